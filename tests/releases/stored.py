"""What a site's state holds, as the recorder stores it and the tests compare it."""

import gzip
import sqlite3
from contextlib import closing

from tests.releases.client import running
from tests.support.servers import ScriptedHttp


def rows(database, like=None):
    """By table: its columns and rows. With `like`, only the tables and columns that it has."""
    with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as sql:
        tables = like or {
            name: ([column for _, column, *_ in sql.execute(f'PRAGMA table_info("{name}")')], None)
            for (name,) in sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        }
        return {
            name: (columns, set(sql.execute(f"SELECT [{'], ['.join(columns)}] FROM [{name}]")))
            for name, (columns, _) in tables.items()
        }


async def sent_to_influxdb(folder, status, later):
    """The lines that a daemon writes in a cycle `later`, to a server that answers with `status`."""

    def answer(request):
        return 204 if request.path == "/ping" else status, b"", {"X-Influxdb-Version": "1.6.7"}

    with ScriptedHttp(answer) as server:
        async with running(folder, influxdb={"url": server.url, "bucket": "village"}) as client:
            client.now += later
            await client.cycle()
    bodies = (each.body for each in server.requests if each.path == "/write")
    texts = (gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body for body in bodies)
    return [line for text in texts for line in text.decode().splitlines()]
