"""Grid caps on consumers: eight wallboxes behind a small transformer, judged by pandapower."""

from contextlib import asynccontextmanager

import pandapower as pp
import pytest

from tests.support.api import answer_to, app_of, client_of
from tests.support.grid_loop import Physics, grid_loop, grid_site

BOXES = [f"box-{number}" for number in range(8)]


def street():
    net = pp.create_empty_network()
    medium, station, feeder = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, medium)
    pp.create_transformer_from_parameters(net, medium, station, 0.07, 20, 0.4, 1, 4, 0, 0)
    pp.create_line(net, station, feeder, 0.05, "NAYY 4x150 SE")
    pp.create_load(net, station, 0.004)
    return net


class Wallboxes(Physics):
    """They take every setpoint as an upper limit, but for those that take it as a target."""

    following_targets = frozenset()

    def power(self, key):
        p_kw, q_kvar = super().power(key)
        return p_kw if key in self.following_targets else max(p_kw, self.wants_kw[key]), q_kvar

    def charge(self, p_kw, keys=BOXES):
        self.wants_kw |= dict.fromkeys(keys, -p_kw)

    @property
    def transformer_percent(self):
        return self.solve().res_trafo.loading_percent[0]


@asynccontextmanager
async def charging(folder):
    boxes = [{"id": key, "kind": "load", "bus": 2, "rated_kw": 11} for key in BOXES]
    site = grid_site(folder, street(), *boxes, meters=("trafo:0:lv", "bus:2"))
    async with grid_loop(site, Wallboxes(street(), site)) as loop:
        yield loop, loop.physics


@pytest.mark.parametrize("pause_s", [40, 1800])
async def test_cars_that_pause_are_obedient_and_are_capped_when_they_return(tmp_path, pause_s):
    async with charging(tmp_path) as (loop, cars):
        cars.charge(11)
        assert cars.transformer_percent > 130
        await loop.step(times=4)
        assert cars.transformer_percent < 100
        assert {command.is_limit for command in cars.setpoints.values()} == {True}
        cars.charge(0)
        await loop.step(pause_s / 40, times=40)
        assert "disobedient" not in loop.alarms
        assert (loop.phase == "red") == (pause_s == 40)
        cars.charge(11)
        await loop.step(times=0 if pause_s == 40 else 2)
        assert 85 < cars.transformer_percent < 100


async def test_a_suspect_consumer_still_gets_its_cap(tmp_path):
    async with charging(tmp_path) as (loop, cars):
        api, wish = client_of(app_of(loop.daemon)), {"p_kw": -11, "minutes": 1, "reason": "test"}
        for key in BOXES:  # a target, which an empty wallbox cannot follow
            await answer_to(api.post(f"assets/{key}/override", json=wish))
        await loop.step(10, times=8)
        assert loop.daemon.last_cycle.fleet.disobedient.keys() == set(BOXES)
        cars.charge(11)
        await loop.step(times=4)
        assert cars.transformer_percent < 100
        await loop.step(10, times=6)
        assert 85 < cars.transformer_percent < 100
        assert "disobedient" not in loop.alarms


async def test_no_cap_or_fallback_tells_a_consumer_to_draw_more(tmp_path):
    async with charging(tmp_path) as (loop, cars):
        cars.following_targets = set(BOXES)
        cars.charge(11)
        cars.charge(3, BOXES[:1])
        cars.charge(0, BOXES[1:2])
        await loop.step(times=4)
        wish = {"p_kw": -2, "minutes": 60, "reason": "test"}
        await answer_to(client_of(app_of(loop.daemon)).post("assets/box-7/override", json=wish))
        await loop.step()
        assert cars.setpoints["box-7"].fallback_kw == -2 and not cars.setpoints["box-7"].is_limit
        cars.charge(5, BOXES[2:4])
        cars.following_targets -= set(BOXES[2:4])
        await loop.step(20, times=40)
        for key, command in loop.stepper.commands:
            most_kw = {"box-0": 3, "box-1": 0}.get(key, 11)
            assert all(-kw <= most_kw for kw in (command.p_kw, command.fallback_kw) if kw)
