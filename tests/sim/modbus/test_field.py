"""A site's Modbus devices, served on loopback."""

import pytest
from pytest import approx

from leitwarte.bench.modbus_field import serve_modbus
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.modbus import ModbusDevice, load_register_map, parse_link
from leitwarte_sim.device import Demand, Measurement, Nameplate
from tests.support.basics import ROOT, free_port

EXAMPLE = ROOT / "config" / "register-map.toml"


def inverter(id, link):
    return Nameplate(id, "pv", 100), link, None


async def test_every_link_is_served_on_loopback_and_endpoints_stay_shared(rig):
    site = [
        inverter("a", "sunspec://192.0.2.1/1"),
        inverter("b", "sunspec://192.0.2.1/2?base=100"),
        inverter("c", "sunspec+rtu:///dev/ttyUSB0?unit=3&baud=19200"),
        inverter("d", f"sunspec://127.0.0.1:{(fixed := free_port())}/4"),
    ]
    served = await serve_modbus(site, rig.elapsed_s, keep_loopback_ports=True)
    try:
        links = {id: parse_link(text) for id, text in served.links.items()}
        assert {link.host for link in links.values()} == {"127.0.0.1"}
        assert links["a"].port == links["b"].port != links["c"].port
        assert (links["c"].transport, links["d"].port) == ("rtutcp", fixed)
        for id, port in served.ports.items():
            port.show(Measurement(links[id].unit))
        await rig.start_fleet([ModbusDevice(id, "pv", links[id], 100) for id in links]).poll_once()
    finally:
        await served.stop()
    assert {id: s.p_kw for id, s in rig.samples} == approx({"a": 1, "b": 2, "c": 3, "d": 4})


async def test_a_taken_port_is_an_error_only_where_it_must_be_kept(rig):
    taken = (await rig.serve({})).port
    site = [inverter("a", f"sunspec://127.0.0.1:{taken}")]
    with pytest.raises(BadInputError, match=f"cannot serve 127.0.0.1:{taken}"):
        await serve_modbus(site, rig.elapsed_s, keep_loopback_ports=True)
    served = await serve_modbus(site, rig.elapsed_s, keep_loopback_ports=False)
    await served.stop()
    assert parse_link(served.links["a"]).port != taken


async def test_two_devices_cannot_be_the_same_unit(rig):
    site = [inverter(id, "sunspec://192.0.2.1/1") for id in "ab"]
    with pytest.raises(BadInputError, match=r"b: at 192\.0\.2\.1:502, unit 1 is already served"):
        await serve_modbus(site, rig.elapsed_s, keep_loopback_ports=False)


async def test_a_mapped_battery_is_read_controlled_and_reverts(rig):
    site = [(Nameplate("dut", "battery", 200, 400), "modbus://192.0.2.1/5", EXAMPLE)]
    served = await serve_modbus(site, rig.elapsed_s, False, nominal_v={"dut": 690})
    try:
        port, link = served.ports["dut"], parse_link(served.links["dut"])
        layout = load_register_map(EXAMPLE)
        rig.start_fleet([ModbusDevice("dut", "battery", link, 200, layout, 690)])
        assert await rig.poll() is None  # Nothing was shown yet.
        port.show(Measurement(-70, 5, soc=0.55, u_pu=1.02))
        assert (await rig.poll())[1:] == approx((-70, 5, 0.55, None, 1.02, None))
        assert await rig.send(120, -30, fallback_kw=-10) is None
        assert port.demand() == approx(Demand(120, -30))
        rig.seconds = 60
        assert port.demand() == approx(Demand(-10, None))
        assert await rig.send() is None
        assert port.demand() == Demand()
    finally:
        await served.stop()
