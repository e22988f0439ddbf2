"""The example's driver and market, in a real daemon that has not been edited for them."""

import json
import os
import socket
from contextlib import contextmanager

from tests.support.basics import leitwarte, wait_for
from tests.support.grids import area_net, write_json
from tests.support.running import RunningSite
from tests.support.sites import write_site

PEAK = {"asset": "pv", "limit_kw": 400, "hours": list(range(24))}


def plant(link):
    return {"id": "pv", "kind": "pv", "rated_kw": 1000, "link": link}


@contextmanager
def accepted(server):
    """Yields what sends a message, and what receives the next."""
    server.settimeout(30)
    connection, _ = server.accept()
    connection.settimeout(30)
    with connection, connection.makefile("rw", buffering=1) as lines:
        yield (
            lambda **message: print(json.dumps(message), file=lines, flush=True),
            lambda: json.loads(lines.readline()),
        )


def test_a_foreign_market_steers_a_plant_over_a_foreign_protocol(tmp_path, with_example):
    write_json(area_net(), tmp_path / "grid.json")
    with socket.create_server(("127.0.0.1", 0)) as server:
        pv = plant(f"lines://127.0.0.1:{server.getsockname()[1]}") | {"bus": 5}
        tables = {"site": {"mode": "automatic"}, "grid": {"model": "grid.json"}, "peak": PEAK}
        with RunningSite(tmp_path, pv, environment=with_example, series=(), **tables) as site:
            with accepted(server) as (send, receive):
                send(p_kw=800)
                command = receive()
                assert command["p_kw"] == 400
                assert "400 kW" in wait_for(lambda: site.alarms().get("peak"))
                send(holds=command["id"], p_kw=400)
                wait_for(lambda: "peak" not in site.alarms())
                assert site.get("peak") == {"asset": "pv", "is_called": True}
                wait_for(lambda: site.asset("pv")["setpoint"]["state"] == "confirmed")
                assert site.asset("pv")["protocol"] == "lines"
                assert site.get("assets/pv/why")["winner"]["source"] == "peak"

                write_site(tmp_path, pv, **site.tables | {"peak": PEAK | {"limit_kw": 300}})
                site.api.post("/api/v1/reload").raise_for_status()
            with accepted(server) as (send, receive):
                send(p_kw=400)
                assert receive()["p_kw"] == 300
                send(closed={"line:3": False})
                wait_for(lambda: site.get("grid/topology/versions")[0]["actor"] == "pv")
                assert site.get("grid/topology/versions")[0]["closed"] == {"line:3": False}
            assert [key for key in site.alarms() if key.startswith("function")] == []


def test_check_names_the_faults_of_a_foreign_table_and_link(tmp_path, with_example):
    faulty = write_site(tmp_path, plant("lines://nowhere"), peak=PEAK | {"limit_kv": 1}, series=())
    answer = leitwarte("check", faulty, env=os.environ | with_example)
    assert answer.returncode == 2
    assert "peak.limit_kv: unknown key; did you mean limit_kw?" in answer.stderr
    assert "assets[pv].link: must be lines://HOST:PORT" in answer.stderr
    lacking = write_site(tmp_path, peak=PEAK, series=())
    answer = leitwarte("check", lacking, env=os.environ | with_example)
    assert "peak.asset: there is no asset 'pv'" in answer.stderr
