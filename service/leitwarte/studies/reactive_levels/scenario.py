"""Plays three quarter-hours, in which one child is killed and started again."""

import asyncio
import secrets
import signal
from collections import defaultdict
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from leitwarte.bench.field import simulated_field
from leitwarte.bench.grid_field import grid_physics
from leitwarte.bench.surroundings import Surroundings
from leitwarte.billing.contract import Contract
from leitwarte.features.billing.public import load_contract
from leitwarte.kernel.loading import load_site
from leitwarte.model.fields import Json
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, Slots, iso, slot_start
from leitwarte.studies.reactive_levels.example import CHILDREN, COMBINED, TOP, write_example
from leitwarte_sim.bench.daemon_process import DaemonProcess
from leitwarte_sim.bench.levels import Level, LevelsRig
from leitwarte_sim.bench.servers import BuiltinBroker
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.field import Field
from leitwarte_sim.grid.physics import GridPhysics
from leitwarte_sim.mqtt_hub import BrokerAddress
from leitwarte_sim.ports import free_port

SLOTS = Slots(datetime(2026, 6, 15, 10, tzinfo=UTC), 3)
START, END = SLOTS.start - timedelta(minutes=5), SLOTS.end + timedelta(minutes=1)
KILLED, BACK = SLOTS.start + timedelta(minutes=20), SLOTS.start + timedelta(minutes=32)
STEP = timedelta(seconds=30)
STEPS = (END - START) // STEP
_VICTIM = "south"
_OUTPUT_SHARE = 0.4


async def play(folder: Path, advance: Callable[[int], None] = lambda _: None) -> Json:
    """Writes the example into the folder, and runs it there."""
    async with AsyncExitStack() as stack:
        broker = stack.enter_context(BuiltinBroker(folder / "broker"))
        ports = {f":{8080 + number}": f":{free_port()}" for number in range(3)}
        files = write_example(folder, {":1883": f":{broker.port}"} | ports)
        sites = {name: load_site(path) for name, path in files.items()}
        clock, address = FieldClock(START), BrokerAddress("127.0.0.1", broker.port)
        levels = {}
        for (name, site), port in zip(sites.items(), ports.values(), strict=True):
            apart = Surroundings(replace(site, grid=None))
            field, _ = await stack.enter_async_context(
                simulated_field(site, clock, address, surroundings=apart)
            )
            for plant in field.plants.values():
                plant.natural_kw = _steady(_OUTPUT_SHARE * plant.nameplate.rated_kw)
            daemon = DaemonProcess(files[name], f"http://127.0.0.1{port}", secrets.token_hex(16))
            levels[name] = Level(name, daemon, list(field.devices.values()), address)
            stack.push_async_callback(levels[name].close)
        whole = _as_one(list(sites.values()), folder / COMBINED)
        rig = LevelsRig(clock, list(levels.values()), grid_physics(whole, {}))
        truth = _Truth(rig.field, grid_physics(whole, {}))

        await asyncio.gather(*(rig.start(level) for level in levels.values()))
        await rig.step(0)
        while clock.now < END:
            if clock.now == KILLED:
                await levels[_VICTIM].daemon.stop(signal.SIGKILL)
            if clock.now == BACK:
                await rig.start(levels[_VICTIM])
            await rig.step(STEP.total_seconds())
            truth.note()
            advance(1)
        return await _figures(levels, truth, load_contract(folder / "contract.toml"))


class _Truth:
    """The coupling point by pandapower, as it is and as it would be without the market."""

    def __init__(self, field: Field, twin: GridPhysics) -> None:
        self.field, self._twin = field, twin
        self.kvah: dict[tuple[datetime, bool], complex] = defaultdict(complex)
        """Imported, by slot and by whether the market runs."""

    def note(self) -> None:
        field, slot = self.field, slot_start(self.field.clock.now - STEP)
        self._twin.solve(field.clock.now, {k: complex(p.p_kw) for k, p in field.plants.items()})
        for grid in (field.grid, self._twin):
            measured = grid.measurement(grid.meter_places["coupling"]) if grid else None
            assert measured is not None
            self.kvah[slot, grid is field.grid] += measured.power_kva * STEP.total_seconds() / 3600


def _steady(p_kw: float) -> Callable[[datetime], float]:
    return lambda _: p_kw


def _as_one(sites: list[Site], model: Path) -> Site:
    assert sites[0].grid is not None
    return replace(
        sites[0],
        grid=sites[0].grid.model_copy(update={"model": str(model)}),
        assets={key: asset for site in sites for key, asset in site.assets.items()},
        meters={key: meter for site in sites for key, meter in site.meters.items()},
    )


async def _figures(levels: dict[str, Level], truth: _Truth, contract: Contract) -> Json:
    async def ask(name: str, route: str) -> Any:
        answer = await levels[name].daemon.api.get(f"/api/v1/{route}")
        return answer.raise_for_status().json()

    def total(payments: list[Json], party: str | None = None) -> float:
        return round(sum(e["amount_eur"] for e in payments if party in (None, e["party"])), 4)

    books = {name: await ask(name, "reactive/payments") for name in levels}
    paid, slots = books[TOP]["paid"], []
    for start in SLOTS:
        terms = contract.terms(contract.groups[0], start)
        kept, left = (truth.kvah[start, flag] for flag in (True, False))
        billed, unbought = (terms.assess(kvah.real, kvah.imag) for kvah in (kept, left))
        slots.append(
            {
                "start": iso(start),
                "end": iso(start + SLOT),
                "q_kvarh": round(kept.imag, 1),
                "uncontrolled_q_kvarh": round(left.imag, 1),
                "band_kvarh": round(float(billed.band_kvarh), 1),
                "bill_eur": float(billed.amount),
                "uncontrolled_bill_eur": float(unbought.amount),
                "paid_eur": total([each for each in paid if each["slot"] == iso(start)]),
            }
        )
    month = await ask(TOP, "reactive/bill")
    return {
        "slots": slots,
        "violation_s": truth.field.violation_s,
        "children": {
            name: {
                "paid_by_parent_eur": total(paid, name),
                "received_eur": total(books[name]["received"]),
                "paid_to_plants_eur": total(books[name]["paid"]),
            }
            for name in CHILDREN
        },
        "reported": {
            "bill_eur": month["bill"]["total"],
            "uncontrolled_bill_eur": month["uncontrolled_total"],
        },
        "alarms": {name: sorted({a["key"] for a in await ask(name, "alarms")}) for name in levels},
    }
