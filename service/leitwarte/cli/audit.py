"""`audit verify`: whether the audit log is as it was written."""

import re
from typing import Annotated

import typer

from leitwarte.cli.arguments import SitePath
from leitwarte.cli.output import JsonFlag, print_json
from leitwarte.model.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Check the audit log.")

HeadOption = Annotated[
    str | None,
    typer.Option(metavar="NUMBER:HASH", help="A head that an earlier check has printed."),
]


@app.command()
def verify(site_file: SitePath, head: HeadOption = None, as_json: JsonFlag = False) -> None:
    """Follow the log's hash chain, and exit with 1 if it is broken. The daemon may be running."""
    from leitwarte.kernel.backup import existing_ledger
    from leitwarte.kernel.ledger import chain
    from leitwarte.kernel.loading import locate_site

    parts = re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", head or "")
    if head is not None and not parts:
        raise InputError("--head: write it as it was printed, NUMBER:HASH")
    ledger = existing_ledger(locate_site(site_file))
    entries, last, faults = chain.verify(ledger, parts and chain.Head(int(parts[1]), parts[2]))
    if as_json:
        print_json({"intact": not faults, "entries": entries, "head": str(last), "faults": faults})
    elif faults:
        print("The audit log is broken:", *faults, sep="\n  ")
    else:
        print(f"The audit log is intact. Entries: {entries}")
        print(f"Keep its head on another machine, and give it to the next check:\n--head {last}")
    raise typer.Exit(1 if faults else 0)
