"""The example site in advise mode: a real daemon and its simulated devices, each a process."""

import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import httpx
import pytest

from leitwarte.bench.demo import site as demo_site
from tests.support.basics import free_port, leitwarte, wait_for

MARKUP = '<img src="x" onerror="document.body.remove()"><b>works</b>'
TOKEN = "a token & more"
REACTIVE = """
[reactive]
meters = ["connection"]
contract = "contract.toml"
eur_per_currency_unit = 1.0
bids = [{assets = ["wind-1"], loss_eur_per_mvar2h = 2}]
"""
CONTRACT = """
timezone = "Europe/Berlin"
tariff = "swissgrid"

[[connections]]
id = "A"
user = "Riverside"
substation = "North"
kv = 110
rated_mva = 10
uk_percent = 12
meter = "connection"
"""


class Plant(NamedTuple):
    url: str
    api: httpx.Client
    daemon: subprocess.Popen
    field: subprocess.Popen
    site_file: Path


@contextmanager
def running(command, site_file):
    arguments = [sys.executable, "-m", "leitwarte", command, site_file]
    with subprocess.Popen(arguments) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def frozen(process):
    """Its sockets stay open and fall silent, as when a cable is pulled."""
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def write_site(folder, http_port, with_village):
    leitwarte("init", folder, check=True)
    if with_village:
        demo_site.write_sites(folder, datetime.now(UTC).date(), None)
    site_file = folder / "site.toml"
    text = re.sub(r":502\d/", lambda _: f":{free_port()}/", site_file.read_text())
    text = text.replace('"observe"', '"advise"').replace(":8080", f":{http_port}")
    text = text.replace("stale_after_s = 30", "stale_after_s = 3")
    text = text.replace("[http]", f"[http]\nnotice = '{MARKUP}'")
    broker = f'\n[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\nembedded = true\n'
    text = text.replace('forecast = "wind"', 'forecast = "wind"\nmax_kvar = 1000')
    if not with_village:
        text += REACTIVE
        (folder / "contract.toml").write_text(CONTRACT)
    site_file.write_text(text + broker)
    grid_file = folder / "generated-grid.json"
    grid_file.write_text(grid_file.read_text().replace("Tie", "<b>Tie<b>"))
    return site_file


@contextmanager
def running_plant(folder, with_village=False):
    port = free_port()
    site_file, url = write_site(folder, port, with_village), f"http://127.0.0.1:{port}"
    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("LEITWARTE_ADMIN_TOKEN", TOKEN)
        field, daemon = (stack.enter_context(running(c, site_file)) for c in ("simulate", "run"))
        headers = {"authorization": f"Bearer {TOKEN}"}
        api = stack.enter_context(httpx.Client(base_url=url, headers=headers, trust_env=False))

        def answers():
            with suppress(httpx.TransportError):
                return api.get("/readyz").is_success

        wait_for(answers, 60)
        yield Plant(url, api, daemon, field, site_file)
