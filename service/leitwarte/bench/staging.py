"""A site's real daemon and its simulated field, set up on loopback to be stepped together."""

import os
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from leitwarte.bench.field import (
    simulated_field,
    site_document,
    without_real_effects,
    write_site,
)
from leitwarte.kernel.state_dir import TOKEN_VARIABLE
from leitwarte.model.site import Site
from leitwarte_sim.bench.daemon_process import DaemonProcess
from leitwarte_sim.bench.rig import Rig
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.mqtt_hub import BrokerAddress
from leitwarte_sim.ports import claimed_port

Document = dict[str, Any]


class Staged(NamedTuple):
    rig: Rig
    url: str
    token: str


@asynccontextmanager
async def staged(
    site: Site,
    folder: Path,
    start: datetime,
    step_s: float,
    adjust: Callable[[Document], None],
    preferred_ports: tuple[int, int] = (0, 0),
) -> AsyncIterator[Staged]:
    """In automatic mode, with its state in `folder`. `adjust` edits the daemon's site file.

    The preferred ports are those of the page and the broker. The daemon is not started yet.
    """
    with claimed_port(preferred_ports[0]) as http, claimed_port(preferred_ports[1]) as mqtt:
        broker = BrokerAddress("127.0.0.1", mqtt)
        served = simulated_field(site, FieldClock(start), broker, sunspec_models="ieee1547")
        async with served as (field, links):
            document = without_real_effects(site_document(site, links), folder / "state")
            document["site"] |= {"mode": "automatic", "cycle_s": step_s}
            document["site"] |= {"stale_after_s": 3 * step_s, "setpoint_ttl_s": 5 * step_s}
            document["http"] = {"listen": f"127.0.0.1:{http}"}
            document["mqtt"] = {"url": f"mqtt://127.0.0.1:{mqtt}", "embedded": True}
            document["control"]["response_s"] = 3 * step_s
            adjust(document)
            url = f"http://127.0.0.1:{http}"
            token = os.environ.get(TOKEN_VARIABLE) or secrets.token_urlsafe(16)
            daemon = DaemonProcess(write_site(document, folder / "staged.toml"), url, token)
            try:
                yield Staged(Rig(field, daemon, broker_in_daemon=True), url, token)
            finally:
                await daemon.close()
