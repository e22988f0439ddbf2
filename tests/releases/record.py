"""Records the Leitwarte on the path as a release: `python -m tests.releases.record COMMIT`.

Unlike the tests, this may use internals: it only ever runs on the release that it records.
"""

import asyncio
import json
import math
import re
import shutil
import sys
import tarfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from leitwarte.bench.example import village
from leitwarte.bench.hil.reading import Options, read_trial
from leitwarte.bench.hil.running import _Run
from leitwarte_sim.bench.player import Player
from leitwarte_sim.bench.result import Result
from tests.releases import surface
from tests.releases.client import command, running, unpack
from tests.releases.stored import sent_to_influxdb

HERE = Path(__file__).parent
USERS = {
    "shift-lead": "--role vpp-operator",
    "grid-desk": "--role grid-operator",
    "cottage-owner": "--role member --party community:cottage",
    "leaver": "--role viewer",
}
# The modules whose tables users write: site file, register map, contract, scenario and messages.
PUBLIC_TABLES = (
    r"leitwarte\.model\.|\.contract(_file)?\.|\.tariffs\.|\.map_schema\.|\.bench\.|\.messages\."
)
READINGS = ("p_kw", "q_kvar", "soc", "available_kw", "u_pu", "i_a")


def write_series(path):
    lines = [
        "time,day_ahead [EUR/MWh],intraday [EUR/MWh],imbalance [EUR/MWh],afrr_up [EUR/MW/h],"
        "sun [kW],sun_early [kW],sun_late [kW],demand [kW]"
    ]
    for hour in range(17 * 24):
        time = datetime(2026, 5, 31, 22, tzinfo=UTC) + timedelta(hours=hour)
        price = 80 + 30 * math.cos(hour * math.pi / 6) + hour // 24 % 5
        sun = [max(0, 800 * math.sin((time.hour - dawn) * math.pi / 14)) for dawn in (4, 3.5, 5)]
        reserve = 200 if 10 <= time.hour < 14 else 0
        values = (price, price + 2, price + 9, reserve, *sun, 500)
        lines.append(",".join([time.isoformat(), *(f"{value:.0f}" for value in values)]))
    path.write_text("\n".join(lines) + "\n")


async def play(scenario):
    """Plays it on the state beside it, and kills the daemon. Returns the last MQTT readings."""
    trial = read_trial(scenario, Options(), scenario.parent)
    result = Result(trial.scenario, trial.start)
    run = _Run(trial, result)
    async with run._stack:
        stage = await run._set_stage()
        await Player(stage, result).play()
        assert result.passed, (result.errors, result.as_json()["expectations"])
        return [
            (f"{kind}/{device['id']}/telemetry", _reading(device))
            for kind in ("assets", "meters")
            for device in (await stage.rig.daemon.api.get(f"/api/v1/{kind}")).json()
            if device["protocol"] == "mqtt"
        ]


def _reading(device):
    return {key: device[key] for key in READINGS if device.get(key) is not None}


async def make_site(folder, scratch):
    """Returns lines that its spool holds."""
    shutil.copytree(HERE / "generated_site", folder)
    shutil.copy(village.GRID_FILE, folder)
    write_series(folder / "generated-series.csv")
    inputs = {path.name for path in folder.iterdir()}
    tokens = {
        name: command(folder, f"user add site.toml {name} {role}")["token"]
        for name, role in USERS.items()
    }
    command(folder, "user revoke site.toml leaver")
    await play(folder / "eve.toml")
    telemetry = await play(folder / "noon.toml")
    command(folder, "backtest battery.toml --from 2026-06-14 --to 2026-06-14 --workers 1")
    for path in folder.iterdir():
        if path.name not in (*inputs, "state"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    (folder / "tokens.json").write_text(json.dumps(tokens))
    (folder / "telemetry.json").write_text(json.dumps(telemetry))
    # A site has a spool or an embedded history. This one gets both, from a copy whose server fails.
    lines = await sent_to_influxdb(shutil.copytree(folder, scratch), 503, later=timedelta(0))
    shutil.copy(scratch / "state" / "history-spool.sqlite", folder / "state")
    return sorted(set(lines))


def pack(folder, archive):
    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(each for each in folder.rglob("*") if each.is_file()):
            assert str(folder.parent).encode() not in path.read_bytes(), f"{path} names its folder"
            tar.add(path, path.relative_to(folder), filter=anonymous)


def write_json(path, sections):
    """One line for each route, command or table, so that a search finds it whole."""
    parts = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(each[key])}" for key in sorted(each))
        + "\n}"
        for name, each in sections.items()
    )
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n")


def unused_routes(offered):
    asked = [re.sub(r" (?!/)", " /api/v1/", each.split(" ->")[0]) for each in offered["answers"]]
    patterns = {route: route.replace("{}", "[^/]+") + r"(\?.*)?" for route in offered["routes"]}
    return [key for key, each in patterns.items() if not any(re.fullmatch(each, a) for a in asked)]


async def record_state(release, scratch):
    spooled = await make_site(site := scratch / "site", scratch / "spooling")
    release.mkdir(exist_ok=True)
    pack(site, release / "generated-site.tar.xz")
    (backup := release / "generated-backup.tar.gz").unlink(missing_ok=True)
    command(site, f"backup site.toml {backup}")
    backup.chmod(0o644)
    audit = command(site, "audit verify site.toml")
    async with running(unpack(release, scratch / "running")) as client:
        answers = await client.stored()
        offered = await surface.of_daemon(client)
    del answers["audit?limit=1000"][0]  # this daemon's own start, which the state does not hold
    facts = {"audit_head": audit["head"], "spooled": spooled}
    write_json(release / "stored.json", {"answers": answers, "facts": facts})
    print("Routes without a recorded answer:", unused_routes(offered))
    return offered


def record(release):
    with TemporaryDirectory() as name:
        scratch = Path(name)
        offered = asyncio.run(record_state(release, scratch))
        for kind in ("commands", "slow_commands"):
            offered[kind] = surface.printed(unpack(release, scratch / kind), kind)
    tables = {key: each for key, each in surface.tables().items() if re.search(PUBLIC_TABLES, key)}
    offered |= {"options": surface.options(), "tables": tables, "names": surface.names()}
    write_json(release / "surface.json", offered)


if __name__ == "__main__":
    record(HERE / sys.argv[1])
