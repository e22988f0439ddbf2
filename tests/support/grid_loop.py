"""A stepped daemon whose devices sit in a pandapower grid, without sockets."""

import copy
from contextlib import asynccontextmanager
from datetime import timedelta

import pandapower as pp

from leitwarte.features.grid import views as grid_views
from leitwarte_adapters.devices import Sample
from tests.support.grids import run_pandapower, write_json
from tests.support.sites import local, make_site
from tests.support.stepped import stepped

AREA_METERS = ("trafo:0:lv", "line:0:from", "line:2:from", "bus:5")


def plant(key, bus, rated_kw=8000, **keys):
    return {"id": key, "kind": "pv", "bus": bus, "rated_kw": rated_kw, **keys}


def grid_site(folder, net, *assets, meters=AREA_METERS, mode="automatic", series=(), **tables):
    write_json(net, folder / "grid.json")
    tables["grid"] = {"model": "grid.json", **tables.get("grid", {})}
    tables["site"] = {"mode": mode, **tables.get("site", {})}
    meters = [{"id": place.replace(":", "-"), "element": place} for place in meters]
    return make_site(*assets, folder=folder, series=series, meters=meters, **tables)


class Physics:
    """Each asset does what it wants, as far as its last setpoint lets it."""

    def __init__(self, net, site):
        self.net, self.site = copy.deepcopy(net), site
        self.rows = {
            key: pp.create_sgen(self.net, asset.bus, 0)
            for key, asset in site.assets.items()
            if isinstance(asset.bus, int)
        }
        self.wants_kw = dict.fromkeys(site.assets, 0.0)
        self.setpoints = {}
        self.deaf, self.deaf_to_q, self.silent = set(), set(), set()
        self.tells_available = True
        self._solved_for = None

    def power(self, key):
        wanted_kw, command = self.wants_kw[key], self.setpoints.get(key)
        if command is None or key in self.deaf:
            return wanted_kw, 0.0
        p_kw = wanted_kw if command.p_kw is None else command.p_kw
        q_kvar = 0.0 if key in self.deaf_to_q else command.q_kvar or 0.0
        return min(p_kw, wanted_kw) if key in self.site.renewables else p_kw, q_kvar

    def solve(self):
        net = self.net
        for key, row in self.rows.items():
            net.sgen.loc[row, ["p_mw", "q_mvar"]] = [value / 1000 for value in self.power(key)]
        tables = (net.sgen.p_mw, net.sgen.q_mvar, net.load.p_mw, net.switch.closed)
        state = [each.tolist() for each in (*tables, net.line.in_service, net.ext_grid.vm_pu)]
        if state != self._solved_for:
            run_pandapower(net)
            self._solved_for = state
        return net

    def loading(self, line):
        return self.solve().res_line.loading_percent[line]

    def samples(self, time):
        net = self.solve()
        for key, asset in self.site.assets.items():
            dead = key in self.rows and not net.res_bus.vm_pu[asset.bus] > 0
            tells = self.tells_available and key in self.site.renewables
            if key not in self.silent and not dead:
                soc = 0.5 if asset.kind == "battery" else None
                yield (
                    key,
                    Sample(time, *self.power(key), soc, self.wants_kw[key] if tells else None),
                )
        for key, meter in self.site.meters.items():
            if key not in self.silent:
                yield key, self._metered(meter.element, time)

    def _metered(self, place, time):
        table, index, *side = place.split(":")
        row = self.net[f"res_{table}"].loc[int(index)].fillna(0)
        if not side:
            return Sample(time, u_pu=row.vm_pu)
        p_mw, q_mvar = row[f"p_{side[0]}_mw"], row[f"q_{side[0]}_mvar"]
        return Sample(time, 1000 * p_mw, 1000 * q_mvar, u_pu=row[f"vm_{side[0]}_pu"])


class GridLoop:
    def __init__(self, stepper, physics):
        self.daemon, self.physics, self.stepper = stepper.daemon, physics, stepper
        self.side, self.operator = (
            stepper.daemon.features.get("grid").side,
            stepper.daemon.features.get("grid").operator,
        )
        stepper.fields = {}

    async def step(self, seconds=1, times=1):
        for _ in range(times):
            self.daemon.clock.time += timedelta(seconds=seconds)
            self.daemon.clock.seconds += seconds
            for key, sample in self.physics.samples(self.daemon.clock.time):
                self.daemon.readings.on_sample(key, sample)
            await self.stepper.step(0)
            self.physics.setpoints |= dict(self.stepper.commands)
            assert [key for key in self.alarms if key.startswith("function")] == [], self.alarms

    @property
    def alarms(self):
        return self.stepper.alarms()

    @property
    def state(self):
        return grid_views.state(self.side)

    @property
    def phase(self):
        return self.side.light.phase

    def violation(self, element):
        (found,) = (each for each in self.state["violations"] if each["element"] == element)
        return found


@asynccontextmanager
async def grid_loop(site, physics, now=None, **series):
    async with stepped(site, now or local(12), **series) as stepper:
        loop = GridLoop(stepper, physics)
        await loop.step()
        yield loop
