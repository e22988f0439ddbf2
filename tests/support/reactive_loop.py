"""A daemon in the reactive market on the area grid, with the test as its peer on the broker."""

import json
from contextlib import asynccontextmanager
from datetime import timedelta

import pandapower as pp

from leitwarte.features.reactive import views as reactive_views
from leitwarte.markets.reactive import messages
from leitwarte.markets.reactive.messages import Ack, Header, Offer
from leitwarte.markets.reactive.offers import Quadratic
from leitwarte.model.slots import SLOT, slot_start
from tests.support.grid_loop import AREA_METERS, Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.parts import mqtt_in
from tests.support.sites import local

SECRET = "a secret that both sides hold"
STEP_S = 30
SELLER = {"id": "peer", "bus": 6, "meter": "line-5-to", "rated_kvar": 2000, "secret_file": "secret"}
PARENT = {"id": "peer", "secret_file": "secret"}
BIDS = [{"assets": ["near", "far"], "loss_eur_per_mvar2h": 2}]


def market_net():
    """The area grid, and a spur to bus 6, where the last load stands for a seller."""
    net = area_net()
    spur = pp.create_bus(net, 20, name="spur")
    pp.create_line_from_parameters(net, 1, spur, 1, 0.2, 0.2, 0, 0.3)
    pp.create_load(net, spur, 0, 0, sn_mva=5)
    return net


def market_site(folder, mode="automatic", grid=(), **reactive):
    (folder / "secret").write_text(SECRET)
    return grid_site(
        folder,
        market_net(),
        plant("near", 2, 4000),
        plant("far", 5, 4000),
        meters=("trafo:0:hv", "line:5:to", *AREA_METERS[1:]),
        mode=mode,
        site={"cycle_s": STEP_S, "stale_after_s": 75, "setpoint_ttl_s": 90},
        grid=dict(grid),
        reactive={"meters": "trafo-0-hv", "bids": BIDS, "audit_percent": 0, **reactive},
    )


class MarketPhysics(Physics):
    def __init__(self, site):
        super().__init__(market_net(), site)
        self.wants_kw = {"near": 500.0, "far": 500.0}

    def set_seller(self, q_kvar):
        self.net.load.loc[4, ["p_mw", "q_mvar"]] = 0, -q_kvar / 1000
        self._solved_for = None

    @property
    def coupling_kvar(self):
        return -1000 * self.solve().res_ext_grid.q_mvar[0]


class Market:
    def __init__(self, loop):
        self.loop, self.physics, self.daemon = loop, loop.physics, loop.daemon
        self.desk, self.heard, self._count = loop.daemon.features.get("reactive"), [], 0
        mqtt_in(self.daemon).connection.post = self._hear

    def _hear(self, key, topic, payload, retain=False):
        if "/reactive/" in topic:
            assert topic == f"leitwarte/peer/reactive/from/{self.daemon.site.name}"
            header, body = messages.unseal(payload, SECRET, self.daemon.site.name, "peer")
            self.heard.append((header, messages.read_body(header, body, self.now)))

    @property
    def now(self):
        return self.daemon.clock.time

    @property
    def state(self):
        return json.loads(json.dumps(reactive_views.state(self.desk), allow_nan=False))

    def award(self, key):
        return next(each for each in self.state["awards"] if each["id"] == key)

    def payments(self):
        found = reactive_views.payments(self.desk, self.now - 8 * SLOT, self.now, None)
        return {each["party"]: each for each in found["paid"]}

    def last(self, kind):
        return next((each for each in reversed(self.heard) if each[1].kind == kind), None)

    async def step(self, times=1):
        await self.loop.step(STEP_S, times)

    async def skip_to(self, moment):
        await self.loop.step((moment - self.now).total_seconds())

    async def say(self, body, secret=SECRET, **header):
        """Returns the answer, if there is one."""
        self._count += 1
        header = {
            "id": f"{body.kind}/{self._count}",
            "sender": "peer",
            "receiver": self.daemon.site.name,
            "slot": slot_start(self.now) + SLOT * (body.kind == "offer"),
            "time": self.now,
            "expires": self.now + timedelta(seconds=90),
        } | header
        before, topic = len(self.heard), f"leitwarte/{self.daemon.site.name}/reactive/from/peer"
        mqtt_in(self.daemon)._receive(topic, messages.seal(Header(**header), body, secret), False)
        await self.loop.step(0)
        return next((body for _, body in self.heard[before:] if body.kind == "ack"), None)

    async def obey(self, steps, delivers=True):
        """Play a child that acknowledges each setpoint."""
        for _ in range(steps):
            header, setpoint = self.last("setpoint")
            if delivers:
                self.physics.set_seller(setpoint.q_kvar or 0)
            await self.say(Ack(of=header.id, accepted=True))
            await self.step()


def child_offer(base_kvar=0.0, **bid):
    bid = {"low_kvar": -1500, "high_kvar": 1500, "a": 1} | bid
    return Offer.model_construct(bid=Quadratic.model_construct(**bid), base_kvar=base_kvar, p_kw=0)


@asynccontextmanager
async def market(site, at=None, physics=None):
    """Its first step ends at `at`."""
    start = (at or local(12)) - timedelta(seconds=1)
    async with grid_loop(site, physics or MarketPhysics(site), start) as loop:
        yield Market(loop)
