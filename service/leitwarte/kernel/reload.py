"""Takes up an edited site file while the site runs.

A new daemon is built beside the old one, from the same ledger. Only when that has worked does it
take over readings, setpoints and the broker's connection, so no device goes to its fallback.
"""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.driver import all_protocols
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.host import Host
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.ledger.holds import Hold
from leitwarte.kernel.loading import load_site
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site, some_of

PATIENCE_S = 10  # for jobs, for requests, and for the last writes to devices that have left
URGENT_PATIENCE_S = 1  # no cycle runs meanwhile

# What the process has opened once. None stands for the whole table.
_FIXED: dict[str, tuple[str, ...] | None] = {
    "site": ("name", "state_dir"),
    "http": ("listen", "cert_file", "key_file"),
    "influxdb": None,
    "history": ("retention_days", "spool_limit_mb"),
}


async def reload(host: Host, actor: str) -> dict[str, list[str]]:
    """Returns the devices that have come, gone and changed. If it raises, the old site runs on."""
    async with host.reloading:
        old = host.daemon
        try:
            site = await _edited_site(host)
            changes = _changes(old.site, site)
            let_go = await _replace(host, site, actor, changes)
        except (*BAD_INPUT, LedgerError) as error:
            old.alarms.report("reload", "; ".join(str(error).splitlines()))
            with suppress(LedgerError):
                await LEDGER_THREAD.run(old.ledger.note, old.clock.now(), actor, "reload refused")
            raise
        old.alarms.report("reload", None)
        await _retire(old, host, let_go)
    return changes


async def _edited_site(host: Host) -> Site:
    if host.site_file is None:
        raise InputError("this daemon was not started from a site file")
    site = await asyncio.to_thread(load_site, host.site_file)
    if fixed := list(_fixed_yet_changed(host.daemon.site, site)):
        raise InputError(*(f"{host.site_file}: {key}: a change needs a restart" for key in fixed))
    return site


def _fixed_yet_changed(before: Site, after: Site) -> Iterator[str]:
    of_protocols = (table for protocol in all_protocols() for table in protocol.fixed_tables)
    for table, keys in (_FIXED | dict.fromkeys(of_protocols)).items():
        was, now = getattr(before, table), getattr(after, table)
        if keys:
            yield from (f"{table}.{key}" for key in keys if getattr(was, key) != getattr(now, key))
        elif (was and was.model_dump()) != (now and now.model_dump()):
            yield f"[{table}]"


def _changes(before: Site, after: Site) -> dict[str, list[str]]:
    was, now = before.devices, after.devices
    return {
        "added": [key for key in now if key not in was],
        "removed": [key for key in was if key not in now],
        "changed": [k for k in now if k in was and now[k].model_dump() != was[k].model_dump()],
    }


async def _replace(host: Host, site: Site, actor: str, changes: dict[str, Any]) -> set[str]:
    """Returns the steered assets that the old daemon has let go of."""
    old = host.daemon
    try:
        await old.jobs.stop(PATIENCE_S, keep_urgent=True)
        try:
            async with asyncio.timeout(PATIENCE_S):
                await host.until_unused()
        except TimeoutError:
            raise InputError("a request is still being worked on; reload again") from None
        with host.changing(), old.links.bus.holding_messages():
            await old.jobs.stop(URGENT_PATIENCE_S)
            await old.save_state()
            new = Daemon(site, old.clock, old.ledger, old.history, before=old)
            mode_before = old.interlocks.mode
            await _commit(old, new, actor, changes)
            let_go = new.succeed(old)
            host.daemon = new
            await new.begin()
            new.warn_if_raised_from(mode_before)
    finally:
        host.daemon.jobs.resume()
        old.urgent.set()  # the loop of cycles may be waiting on it
    return let_go


async def _commit(old: Daemon, new: Daemon, actor: str, changes: dict[str, Any]) -> None:
    """What the old daemon could not save would be lost, so a failing ledger ends the reload."""
    if fault := old.ledger.fault:
        raise LedgerError(fault)
    now, mode = old.clock.now(), new.site.site.mode
    assets = {
        name: [k for k in keys if k in old.site.assets or k in new.site.assets]
        for name, keys in changes.items()
    }
    await LEDGER_THREAD.run(old.ledger.note, now, actor, "reload", **assets)
    if mode != old.site.site.mode:
        await new.set_mode(mode, Hold(actor, now, "the site file's mode was edited"), mode)


async def _retire(old: Daemon, host: Host, let_go: set[str]) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(old.links.drain(), PATIENCE_S)
    await old.links.close()
    await host.connect()
    await old.close_features()
    now, commands = old.clock.now(), old.gate.commands
    if out_of_reach := sorted(
        key
        for key in let_go.intersection(commands.unsettled)
        if key in commands.lost or old.readings.quality(key, now) != "good"
    ):
        fault = "these were out of reach as they left the site file, and may keep their setpoints"
        host.daemon.alarms.report_passing(
            "unconfirmed:removed", f"{fault}: {some_of(out_of_reach)}"
        )
