"""A 220 kV operator without plants above the example, whose 110 kV daemon then buys and sells."""

import asyncio
import secrets
import signal
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import timedelta

import pandapower as pp
import pytest

from leitwarte.bench.field import simulated_field
from leitwarte.bench.grid_field import grid_physics
from leitwarte.bench.surroundings import Surroundings
from leitwarte.kernel.loading import load_site
from leitwarte.model.slots import SLOT, iso, slot_start
from leitwarte.studies.reactive_levels.example import CHILDREN, COMBINED, write_example
from leitwarte.studies.reactive_levels.scenario import SLOTS, STEP, _as_one
from leitwarte_sim.bench.daemon_process import DaemonProcess
from leitwarte_sim.bench.levels import Level, LevelsRig
from leitwarte_sim.bench.servers import BuiltinBroker
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.mqtt_hub import BrokerAddress
from leitwarte_sim.ports import free_port

TOP = """
[reactive]
meters = "border"
contract = "contract.toml"
audit_percent = 0

[[reactive.children]]
id = "hv"
bus = "hub 220"
meter = "to-hv"
rated_kvar = 60_000
secret_file = "hv.secret"

[[meters]]
id = "border"
element = "trafo:border:hv"

[[meters]]
id = "to-hv"
element = "line:to hub:to"
"""
FREE_RATIO, LEAST_KVARH = 0.484322, 0.25 * 0.12 * 100 * 250  # the example's contract


def add_top(net, hub):
    above, busbar = pp.create_bus(net, 380), pp.create_bus(net, 220)
    pp.create_ext_grid(net, above, vm_pu=1.02)
    pp.create_transformer_from_parameters(
        net, above, busbar, 300, 380, 220, 0.2, 12, 50, 0.05, name="border"
    )
    pp.create_line(net, busbar, hub, 5, "490-AL1/64-ST1A 220.0", name="to hub")


def write_three_levels(folder, broker_port):
    ports = {f":{8080 + number}": f":{free_port()}" for number in range(3)}
    files = write_example(folder, {":1883": f":{broker_port}"} | ports)
    combined, own = pp.from_json(str(folder / COMBINED)), pp.create_empty_network()
    combined.ext_grid = combined.ext_grid.iloc[:0]
    add_top(combined, 0)
    add_top(own, pp.create_bus(own, 220, name="hub 220"))
    pp.create_load(own, 0, 16, 12, sn_mva=100)
    pp.to_json(combined, str(folder / COMBINED))
    pp.to_json(own, str(folder / "ehv.json"))
    (folder / "hv.secret").write_text(secrets.token_hex(16))

    middle, contract = files["hv"].read_text(), folder / "contract.toml"
    head = middle.split("[reactive]")[0].replace('hv"', 'ehv"').replace("hv.json", "ehv.json")
    (folder / "ehv.toml").write_text(head.replace(ports[":8080"], f":{free_port()}") + TOP)
    parent = 'parent = { id = "ehv", secret_file = "hv.secret" }'
    files["hv"].write_text(middle.replace('contract = "contract.toml"', parent))
    contract.write_text(
        contract.read_text().replace("hv.toml", "ehv.toml").replace('"coupling"', '"border"')
    )
    return {"ehv": folder / "ehv.toml"} | files


class Chain:
    def __init__(self, levels, rig):
        self.levels, self.rig, self.field = levels, rig, rig.field
        self.border_kvah = defaultdict(complex)
        """Imported in each slot, by pandapower."""

    async def play_until(self, moment):
        while (now := self.field.clock.now) < moment:
            await self.rig.step(STEP.total_seconds())
            kva = self.field.grid.measurement(self.field.grid.meter_places["border"]).power_kva
            self.border_kvah[slot_start(now)] += kva * (STEP / timedelta(hours=1))

    def excess_kvarh(self, slot):
        kvah = self.border_kvah[slot]
        return abs(kvah.imag) - max(FREE_RATIO * abs(kvah.real), LEAST_KVARH)

    async def ask(self, name, route):
        return (
            (await self.levels[name].daemon.api.get(f"/api/v1/{route}")).raise_for_status().json()
        )

    async def amounts(self, name, side, party):
        found = (await self.ask(name, "reactive/payments"))[side]
        return {each["slot"]: each["amount_eur"] for each in found if each["party"] == party}


@asynccontextmanager
async def chain(folder, write=write_three_levels):
    async with AsyncExitStack() as stack:
        broker = stack.enter_context(BuiltinBroker(folder / "broker"))
        files, address = write(folder, broker.port), BrokerAddress("127.0.0.1", broker.port)
        sites = {name: load_site(path) for name, path in files.items()}
        clock, levels = FieldClock(SLOTS.start - timedelta(minutes=8)), {}
        for name, site in sites.items():
            apart = Surroundings(replace(site, grid=None))
            field, _ = await stack.enter_async_context(
                simulated_field(site, clock, address, surroundings=apart)
            )
            for plant in field.plants.values():
                plant.natural_kw = lambda _, p_kw=0.4 * plant.nameplate.rated_kw: p_kw
            url = f"http://{site.http.listen}"
            daemon = DaemonProcess(files[name], url, secrets.token_hex(16))
            levels[name] = Level(name, daemon, list(field.devices.values()), address)
            stack.push_async_callback(levels[name].close)
        whole = _as_one(list(sites.values()), folder / COMBINED)
        rig = LevelsRig(clock, list(levels.values()), grid_physics(whole, {}))
        await asyncio.gather(*(rig.start(level) for level in levels.values()))
        await rig.step(0)
        yield Chain(levels, rig)


@pytest.mark.study
async def test_the_middle_daemon_passes_setpoints_and_payments_on_and_returns_after_a_kill(
    tmp_path,
):
    first, second, _ = SLOTS
    async with chain(tmp_path) as run:
        await run.play_until(first - timedelta(minutes=4))
        assert run.excess_kvarh(first - SLOT) > 0
        await run.play_until(second + timedelta(minutes=1))
        assert -150 < run.excess_kvarh(first) < 0
        bought_kvar = (await run.ask("ehv", "reactive"))["awards"][0]["q_kvar"]

        await run.levels["hv"].daemon.stop(signal.SIGKILL)
        await run.play_until(second + timedelta(minutes=4))
        for name in CHILDREN:
            awards = (await run.ask(name, "reactive"))["awards"]
            assert [each["metered_kvar"] for each in awards] == [0, 0]

        await run.rig.start(run.levels["hv"])
        await run.play_until(second + timedelta(minutes=8))
        (award,) = (await run.ask("ehv", "reactive"))["awards"]
        assert award["metered_kvar"] > bought_kvar  # it makes up for the time away
        await run.play_until(second + SLOT + timedelta(minutes=1))
        assert run.excess_kvarh(second) < 0
        assert run.field.violation_s == 0

        for parent, child in [("ehv", "hv"), *(("hv", name) for name in CHILDREN)]:
            paid = await run.amounts(parent, "paid", child)
            assert paid == await run.amounts(child, "received", parent)
            assert min(paid[iso(first)], paid[iso(second)]) > 0
