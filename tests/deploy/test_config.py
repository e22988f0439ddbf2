"""The site file, the systemd unit and the compose file are valid, and agree with each other."""

import configparser
import getpass
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import paho.mqtt.publish
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from leitwarte.kernel.service import LAST_WRITES_S
from tests.support.basics import ROOT, free_port, leitwarte, wait_for
from tests.support.servers import InfluxDB, require_program

CONFIG = ROOT / "config"
UNIT, COMPOSE = CONFIG / "leitwarte.service", CONFIG / "compose"
SITE = tomllib.loads((CONFIG / "site.toml").read_text())
COMPOSE_SITE = tomllib.loads((COMPOSE / "site" / "site.toml").read_text())
SERVICES = yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]


def test_the_production_site_is_valid(tmp_path):
    for name in ("site.toml", "register-map.toml"):
        shutil.copy(CONFIG / name, tmp_path)
    for folder in ("secrets", "series"):
        (tmp_path / folder).mkdir()
    for name in re.findall(r'"(secrets/.+?)"', (CONFIG / "site.toml").read_text()):
        (tmp_path / name).write_text("a-secret\n")
    prices = "time,price [EUR/MWh]\n2026-01-01T00:00Z,80\n2026-01-01T00:15Z,81\n"
    (tmp_path / "series" / "intraday.csv").write_text(prices)

    checked = leitwarte("check", tmp_path / "site.toml", "--json")

    assert checked.returncode == 0, checked.stderr
    site = json.loads(checked.stdout)
    assert site["mode"] == "observe"
    assert {asset["kind"] for asset in site["assets"]} == {
        "pv",
        "wind",
        "biomass",
        "battery",
        "load",
    }


@pytest.mark.parametrize("site", [SITE, COMPOSE_SITE], ids=["production", "compose"])
def test_the_access_rules_know_the_site(site):
    rules = (CONFIG / "mosquitto" / "acl").read_text()
    own = rules.split(f"user {site['mqtt']['username']}\n")[1].split("\nuser ")[0]
    name = site["site"]["name"]
    elsewhere = re.findall(rf" leitwarte/(?!{name}/)[^/]+/(.+)", rules)
    assert f" leitwarte/{name}/" in own
    assert set(elsewhere) == {f"reactive/from/{name}"}  # its messages to other daemons
    for asset in site["assets"]:
        for key, right in (("telemetry", "read"), ("setpoint", "write")):
            assert key not in asset or f"topic {right} {asset[key]['topic']}\n" in own


def test_the_unit_agrees_with_the_site():
    unit = configparser.ConfigParser()
    unit.read(UNIT)
    service = unit["Service"]
    assert f"/var/lib/{service['StateDirectory']}" == SITE["site"]["state_dir"]
    assert service["ReadWritePaths"].lstrip("-") == SITE["market"]["exchange_dir"]
    assert int(service["TimeoutStopSec"]) > 2 * LAST_WRITES_S
    # A hung daemon is replaced before its devices fall back.
    replaced_after_s = int(service["WatchdogSec"]) + int(service["RestartSec"])
    assert 5 * SITE["site"]["cycle_s"] < replaced_after_s < SITE["site"]["setpoint_ttl_s"]
    refused = leitwarte("run", CONFIG / "no-such-site.toml")
    assert refused.returncode == int(service["RestartPreventExitStatus"])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/leitwarte", sys.prefix))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and UNIT.name not in verified.stderr, verified.stderr


def mounts(service):
    """Each place in the container, with the host's path or the volume's name."""
    return {each.split(":")[1]: each.split(":")[0] for each in SERVICES[service]["volumes"]}


def test_compose_agrees_with_its_site_and_the_image():
    dockerfile = (COMPOSE / SERVICES["leitwarte"]["build"] / "Dockerfile").read_text()
    site_file = Path(json.loads(re.findall(r"^CMD (.*)", dockerfile, re.MULTILINE)[0])[-1])
    assert (COMPOSE / mounts("leitwarte")[str(site_file.parent)] / site_file.name).is_file()
    state_dir, listen = COMPOSE_SITE["site"]["state_dir"], COMPOSE_SITE["http"]["listen"]
    assert mounts("leitwarte")[state_dir] == "state"
    assert f"VOLUME {state_dir}\nEXPOSE {listen.split(':')[1]}\n" in dockerfile
    assert SERVICES["leitwarte"]["ports"] == [f"127.0.0.1:8080:{listen.split(':')[1]}"]
    hosts = [urlsplit(COMPOSE_SITE[table]["url"]).hostname for table in ("mqtt", "influxdb")]
    assert hosts == SERVICES["leitwarte"]["depends_on"] and set(hosts) < SERVICES.keys()


def environment(service):
    """As compose would fill it in, if each variable in .env had its own name as its value."""
    given = SERVICES[service]["environment"]
    return {key: re.sub(r"\$\{(\w+):.*\}", r"\1", value) for key, value in given.items()}


def start(stack, command, variables):
    process = stack.enter_context(subprocess.Popen(command, env=os.environ | variables))
    stack.callback(process.terminate)


def start_compose_broker(stack, folder, port):
    """The container's own command and files, moved to a folder, a port and a user of ours."""

    def moved(text):
        text = text.replace("/etc/mosquitto", str(folder))
        text = text.replace("listener 1883", f"user {getpass.getuser()}\nlistener {port} 127.0.0.1")
        text = text.replace("mosquitto:mosquitto", getpass.getuser()).replace("$$", "$")
        return text.replace("exec mosquitto", f"exec {require_program('mosquitto')}")

    (folder / "conf.d").mkdir(parents=True)
    for place, source in mounts("mosquitto").items():
        if source.startswith("."):
            Path(moved(place)).write_text(moved((COMPOSE / source).read_text()))
    (folder / "passwd").write_text("wind-1:its password\n")
    subprocess.run([require_program("mosquitto_passwd"), "-U", folder / "passwd"], check=True)
    start(stack, list(map(moved, SERVICES["mosquitto"]["command"])), environment("mosquitto"))


def start_compose_database(stack, folder):
    """With the database and the users that the image makes from its environment."""
    influx = stack.enter_context(InfluxDB(folder, "auth-enabled = true"))
    given = {key.removeprefix("INFLUXDB_"): value for key, value in environment("influxdb").items()}
    admin = (given["ADMIN_USER"], given["ADMIN_PASSWORD"])
    for statement in (
        """CREATE USER "{ADMIN_USER}" WITH PASSWORD '{ADMIN_PASSWORD}' WITH ALL PRIVILEGES""",
        "CREATE DATABASE {DB}",
        """CREATE USER "{USER}" WITH PASSWORD '{USER_PASSWORD}'""",
        'GRANT ALL ON {DB} TO "{USER}"',
    ):
        query = {"q": statement.format(**given)}
        httpx.post(f"{influx.url}/query", data=query, auth=admin).raise_for_status()
    return influx


def test_a_reading_passes_through_the_services_of_the_compose_file(tmp_path):
    mqtt_port, address = free_port(), f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        start_compose_broker(stack, tmp_path / "etc", mqtt_port)
        influx = start_compose_database(stack, tmp_path)
        site = (COMPOSE / "site" / "site.toml").read_text().replace("0.0.0.0:8080", address)
        site = site.replace("mosquitto:1883", f"127.0.0.1:{mqtt_port}")
        site = site.replace("http://influxdb:8086", influx.url).replace("/var/lib/", "")
        (tmp_path / "site.toml").write_text(site)
        command = [sys.executable, "-m", "leitwarte", "run", tmp_path / "site.toml"]
        start(stack, command, environment("leitwarte"))

        def stored():
            reading = json.dumps({"time": datetime.now(UTC).isoformat(), "p_kw": 1234.5})
            paho.mqtt.publish.single(
                *("leitwarte/riverside/assets/wind-1/telemetry", reading),
                hostname="127.0.0.1",
                port=mqtt_port,
                auth={"username": "wind-1", "password": "its password"},
            )
            with suppress(httpx.TransportError):
                url = f"http://{address}/api/v1/assets/wind-1/history"
                answer = httpx.get(url, headers={"authorization": "Bearer ADMIN_TOKEN"})
                return answer.is_success and answer.json()

        assert wait_for(stored, 60)[0]["p_kw"] == 1234.5


def test_every_dependency_is_pinned_within_its_range():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lists = [project["dependencies"], *project["optional-dependencies"].values()]
    for wanted in (Requirement(line) for lines in lists for line in lines):
        if wanted.name == "leitwarte":
            continue
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"{wanted}: run `make constraints`"
