import asyncio
import json
import tomllib

import pytest
from pytest import approx

from leitwarte_sim.device import Measurement
from leitwarte_sim.modbus import RegisterBank
from tests.support.basics import ROOT, free_port, leitwarte
from tests.support.modbus import real_dump, rig, with_meters

__all__ = ["rig"]

SMA_TAIL = [120, 121, 122, 123, 124, 126, 127, 128, 131, 132, 160, 129, 130]


async def probe(rig, port, *options, scheme="sunspec", unit=1, query=""):
    server = await rig.serve({unit: port})
    link = f"{scheme}://127.0.0.1:{server.port}/{unit}{query}"
    done = await asyncio.to_thread(leitwarte, "probe", link, *options)
    assert port.writes == 0
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.parametrize(
    ("name", "names", "models", "readings"),
    [
        (
            "fronius_101.txt",
            ["Fronius", "IG+V11.4", "pv"],
            [1, 101, 120, 121, 122, 123, 126, 131, 132],
            [0.045, 0.053, 60],
        ),
        (
            "fronius_113_float.txt",
            ["Fronius", "Symo 3.0-3-S", "pv"],
            [1, 113, 120, 121, 122, 123, 160],
            [0.07, 0, 50.05],
        ),
        (
            "sma_103.txt",
            ["SMA", "Solar Inverter", "pv"],
            [1, 11, 12, 103, *SMA_TAIL],
            [14.47, 0.91, 49.95],
        ),
        (
            "sma_sb36_2025_day.yaml",
            ["SMA", "SB3.6-1AV-41", "pv"],
            [1, 11, 12, 101, *SMA_TAIL],
            [3.68, 0.08, 49.99],
        ),
        (
            "sma_sb36_2025_night.yaml",
            ["SMA", "SB3.6-1AV-41", "pv"],
            [1, 11, 12, 101, *SMA_TAIL],
            [None, None, None],
        ),
        ("solaredge_103.txt", ["SolarEdge", "SE33.3K", "pv"], [1, 103], [0, 0, 59.99]),
        (
            "solaredge_se17k.json",
            ["SolarEdge", "SE17K-RW0T0BNN4", "pv"],
            [1, 103],
            [0.865, -0.264, 49.98],
        ),
        (
            "veris_meter_203.txt",
            ["Veris Industries", "E51C2", "meter"],
            [1, 203],
            [-6.54, 0.79, 60.01],
        ),
    ],
)
async def test_real_devices_are_identified(rig, name, names, models, readings):
    found = json.loads((await probe(rig, real_dump(name), "--json", unit=126)).stdout)
    assert [found[key] for key in ("manufacturer", "model", "kind")] == names
    assert found["models"] == models
    assert [found[key] for key in ("p_kw", "q_kvar", "hz")] == readings


async def test_it_shows_controls_and_an_entry_to_paste(rig):
    port = rig.sunspec("battery", 250, "ieee1547", base=77)
    port.show(Measurement(-20, soc=0.5))
    port.models[1].set_text(Mn="[bold]Maker\x1b")
    text = (await probe(rig, port, "--base", 77)).stdout
    for part in ("[bold]Maker", "-20 kW", "50 %", "WSet in model 704; revert timer with fallback"):
        assert part in text
    assert "\x1b" not in text
    (asset,) = tomllib.loads(text[text.index("[[assets]]") :])["assets"]
    assert asset.pop("link").endswith("/1?base=77")
    assert asset == {"id": "battery-1", "kind": "battery", "rated_kw": 250, "capacity_kwh": 200}


async def test_it_shows_each_meter_and_the_entry_for_the_chosen_one(rig):
    text = (await probe(rig, with_meters(rig, 8, -1.5), query="?meter=2")).stdout
    for part in ("M1, 8 kW; link option meter=1", "M2, -1.5 kW; link option meter=2"):
        assert part in text
    (meter,) = tomllib.loads(text[text.index("[[meters]]") :])["meters"]
    assert meter["link"].endswith("/1?meter=2")


async def test_it_says_when_there_is_no_revert_timer(rig):
    assert "no revert timer" in (await probe(rig, real_dump("sma_103.txt"))).stdout


async def test_a_register_map_is_tried_out(rig):
    bank = RegisterBank({0: 0x4C57} | dict.fromkeys(range(200, 213), 0))
    bank.input = dict(enumerate([0, 1500, 0, 0, 5500, 0, 0], 100))
    options = ("--map", ROOT / "config" / "register-map.toml", "--json")
    found = json.loads((await probe(rig, bank, *options, scheme="modbus")).stdout)
    assert (found["p_kw"], found["soc"]) == approx((-1.5, 0.55))
    assert found["controls"]["p_kw"]["revert_timer"]


async def test_a_device_without_sunspec_exits_2_and_names_unit_and_addresses(rig):
    done = await probe(rig, RegisterBank({0: 1, 1: 2}), "--json", unit=9)
    assert (done.returncode, done.stdout) == (2, "")
    for part in ("unit 9", "address 40000", "address 50000", "address 0 holds something else"):
        assert part in done.stderr


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("sunspec://127.0.0.1:{port}", "cannot connect"),
        ("modbus://127.0.0.1:{port}", "needs --map"),
        ("127.0.0.1", "expected sunspec://"),
    ],
)
def test_bad_input_exits_2(link, cause):
    done = leitwarte("probe", link.format(port=free_port()))
    assert done.returncode == 2
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1


async def test_a_limit_of_zero_on_a_producing_inverter_is_explained(rig):
    done = await probe(rig, real_dump("sma_sb36_2025_day.yaml"))
    assert "0 %; the device produces all the same" in done.stdout
