"""Commands arrive, or the daemon says that they have not."""

import random

import pytest

from tests.support.api import answer_to
from tests.support.lossy import WHY, Device, lossy_site
from tests.support.parts import mqtt_in
from tests.support.sites import BATTERY

PLANT = {"id": "pv", "kind": "pv", "rated_kw": 1000}

either_device = pytest.mark.parametrize("acknowledges", [True, False])


@either_device
@pytest.mark.parametrize("interruption", ["none", "reload", "restart"])
async def test_a_release_is_owed_until_it_is_confirmed(tmp_path, acknowledges, interruption):
    battery = Device(BATTERY, acknowledges=acknowledges, reverts=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.step()
        await site.override("battery", 700)
        await site.step(2)
        assert (site.p_kw("battery"), (await site.setpoint("battery"))["state"]) == (
            700,
            "confirmed",
        )
        battery.silent = True
        await site.end_override("battery")
        await site.step(7)
        assert (await site.setpoint("battery"))["state"] == "pending"
        if interruption != "none":
            await getattr(site, interruption)()
        battery.silent = False
        await site.step(2)
        assert (site.p_kw("battery"), (await site.setpoint("battery"))["state"]) == (0, "confirmed")
        battery.received.clear()
        await site.step(70)
        await site.restart()
        await site.step(3)
        assert battery.received == []


@either_device
@pytest.mark.parametrize("outage", ["silence", "broker"])
async def test_a_stop_and_its_release_arrive_once_the_plant_is_heard(
    tmp_path, acknowledges, outage
):
    plant = Device(PLANT, free_kw=800, acknowledges=acknowledges)
    async with lossy_site(tmp_path, plant) as site:
        await site.step()
        for route, p_kw in (("emergency-stop", 0), ("emergency-stop/release", 800)):
            plant.silent, site.broker_is_up = True, outage != "broker"
            await site.post(route)
            await site.step(2)
            if outage == "broker":  # the daemon is back before the device
                site.broker_is_up = True
                mqtt_in(site.daemon).connection.on_connect()
            await site.step(2)
            plant.silent = False
            await site.step()
            assert site.p_kw("pv") == p_kw
            await site.step()


@either_device
async def test_a_command_that_stays_pending_is_an_alarm(tmp_path, acknowledges):
    battery = Device(BATTERY, acknowledges=acknowledges, reverts=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.override("battery", 700)
        await site.step(3)
        battery.losing_writes = True
        await site.end_override("battery")
        await site.step(5)
        assert site.alarms() == {}
        await site.step(30)
        assert "battery" in site.alarms()["unconfirmed"]
        assert (await site.get("status"))["status"] == "degraded"
        battery.losing_writes = False
        await site.step(4)
        assert site.alarms() == {}


async def test_a_release_owed_to_a_device_that_stays_silent_after_a_restart_is_an_alarm(tmp_path):
    battery = Device(BATTERY, reverts=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.override("battery", 700, minutes=1)
        await site.step(3)
        battery.silent = True
        await site.kill()
        site.clock.time += 2 * (battery.held.expires - battery.held.time)
        await site.start()
        await site.step(65)
        assert (await site.setpoint("battery"))["state"] == "pending"
        assert "battery" in site.alarms()["unconfirmed"]


async def test_a_refused_command_has_failed_and_names_the_cause(tmp_path):
    battery = Device(BATTERY, acknowledges=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.override("battery", 700)
        await site.step()
        site.daemon.readings.on_answer("battery", battery.held.id, "locked")
        setpoint = await site.setpoint("battery")
        assert (setpoint["state"], setpoint["detail"]) == ("failed", "refused: locked")


async def test_the_answer_to_an_earlier_command_does_not_confirm_a_later_one(tmp_path):
    battery = Device(BATTERY, losing_answers=True)
    async with lossy_site(tmp_path, battery) as site:
        await site.override("battery", 700)
        await site.step()
        battery.losing_writes = True
        await site.override("battery", 200)
        await site.step()
        site.daemon.readings.on_answer("battery", battery.held.id, None)
        assert (await site.setpoint("battery"))["state"] == "pending"


async def test_a_cap_that_the_power_cannot_show_is_neither_confirmed_nor_an_alarm(tmp_path):
    plant = Device(PLANT, free_kw=300, acknowledges=False, tells_available=True)
    async with lossy_site(tmp_path, plant) as site:
        await site.override("pv", 500)
        await site.step(40)
        assert ((await site.setpoint("pv"))["state"], site.alarms()) == ("pending", {})
        plant.received.clear()
        await site.step(60)
        assert len(plant.received) <= 4  # only the refreshes
        plant.free_kw = 900
        await site.step()
        assert (await site.setpoint("pv"))["state"] == "confirmed"


async def test_a_kill_right_after_the_first_setpoint_leaves_it_owed(tmp_path):
    battery = Device(BATTERY, reverts=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.step()
        await site.override("battery", 700, minutes=1 / 30)
        site.cycle()
        await site.restart()
        await site.step(4)
        assert site.p_kw("battery") == 0


async def test_the_fallback_on_going_to_observe_is_repeated_until_it_arrives(tmp_path):
    battery = Device(BATTERY, reverts=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.override("battery", 700)
        await site.step(2)
        battery.silent = True
        await answer_to(site.api.put("mode", json={"mode": "observe", **WHY}))
        await site.step(4)
        battery.silent = False
        await site.step(2)
        assert site.p_kw("battery") == 0
        battery.received.clear()
        await site.step(70)
        assert battery.received == []


async def test_a_start_in_observe_mode_names_what_it_cannot_release(tmp_path):
    battery = Device(BATTERY, reverts=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.override("battery", 700)
        await site.step(2)
        await answer_to(site.api.put("mode", json={"mode": "observe", **WHY}))
        await site.restart()
        await site.step(2)
        assert site.p_kw("battery") == 700
        assert "battery" in site.alarms()["left-behind"]


class Operator:
    """Acts at random, and knows from that alone what each device should hold."""

    def __init__(self, site, chance):
        self.site, self.chance = site, chance
        self.overrides, self.out_of_service, self.stop = {}, set(), False

    async def act(self):
        site, key = self.site, self.chance.choice(list(self.site.devices))
        match self.chance.choice(["override", "override", "end", "end", "stop", "service"]):
            case "override":
                self.overrides[key] = self.chance.choice([0, 100, 400, 700, 950])
                await site.override(key, self.overrides[key])
            case "end":
                self.overrides.pop(key, None)
                await site.end_override(key)
            case "stop":
                self.stop = not self.stop
                await site.post("emergency-stop" + ("" if self.stop else "/release"))
            case "service":
                self.out_of_service ^= {key}
                tail = "" if key in self.out_of_service else "/release"
                await site.post(f"assets/{key}/out-of-service{tail}")

    def wanted(self, key):
        if self.stop or key in self.out_of_service:
            return 0, 0
        rest_kw = 0 if key.startswith("battery") else None
        return self.overrides.get(key, rest_kw), rest_kw


def holds_what_is_wanted(operator, key):
    device = operator.site.devices[key]
    if device.held is None:
        return not (operator.stop or key in operator.overrides or key in operator.out_of_service)
    return device.asked(operator.site.clock.time) == operator.wanted(key)


def every_kind_of_device():
    for acknowledges in (True, False):
        for reverts in (True, False):
            habits, name = (
                {"acknowledges": acknowledges, "reverts": reverts},
                f"{acknowledges}-{reverts}",
            )
            yield Device(BATTERY | {"id": f"battery-{name}"}, **habits)
            yield Device(PLANT | {"id": f"pv-{name}"}, 800, tells_available=reverts, **habits)


async def disturb(site, chance):
    device = chance.choice(list(site.devices.values()))
    match chance.choice(["silent", "losing_writes", "losing_answers"] * 3 + ["other"] * 2):
        case "other":
            await chance.choice([site.reload, site.restart, site.restart])()
        case fault:
            setattr(device, fault, not getattr(device, fault))
    if chance.random() < (0.05 if site.broker_is_up else 0.5):
        site.broker_is_up = not site.broker_is_up
        if site.broker_is_up:
            mqtt_in(site.daemon).connection.on_connect()


async def assert_no_false_confirmation(site):
    for asset in await site.get("assets"):
        if (setpoint := asset["setpoint"]) and setpoint["state"] == "confirmed":
            held = site.devices[asset["id"]].asked(site.clock.time)
            assert held == (setpoint["p_kw"], setpoint["fallback_kw"]), asset


@pytest.mark.parametrize("seed", range(8))
async def test_after_any_faults_each_device_holds_what_is_wanted(tmp_path, seed):
    chance = random.Random(seed)
    async with lossy_site(tmp_path, *every_kind_of_device()) as site:
        operator = Operator(site, chance)
        for _ in range(3):
            for _ in range(chance.randrange(5, 45)):
                await disturb(site, chance)
                if chance.random() < 0.6:
                    await operator.act()
                if chance.random() < 0.03:  # a kill between a cycle and its jobs
                    site.cycle()
                    await site.restart()
                await site.step()
                await assert_no_false_confirmation(site)
            for device in site.devices.values():
                device.silent = device.losing_writes = device.losing_answers = False
            site.broker_is_up = True
            await site.step(3)
            for key, device in site.devices.items():
                assert site.p_kw(key) == device.power_at(operator.wanted(key)[0]), key
                assert holds_what_is_wanted(operator, key) or key not in site.answered, key
        await site.step(60)  # what no reading can show is sent again once in a lifetime
        assert all(holds_what_is_wanted(operator, key) for key in site.devices)
        assert {"unconfirmed", "left-behind"}.isdisjoint(site.alarms())
        assert [key for key in site.alarms() if key.startswith("function")] == []


async def test_a_late_write_that_undoes_a_confirmed_release_is_put_right(tmp_path):
    battery = Device(BATTERY, reverts=False)
    async with lossy_site(tmp_path, battery) as site:
        await site.override("battery", 700)
        await site.step()
        late = battery.held
        await site.end_override("battery")
        await site.step(4)
        battery.held, battery.losing_writes = late, True
        await site.step()
        assert (await site.setpoint("battery"))["state"] == "pending"
        battery.losing_writes = False
        await site.step(2)
        assert site.p_kw("battery") == 0


async def test_a_device_that_forgets_a_confirmed_stop_gets_it_again(tmp_path):
    plant = Device(PLANT, free_kw=800)
    async with lossy_site(tmp_path, plant) as site:
        await site.post("emergency-stop")
        await site.step(3)
        plant.held = None
        await site.step(2)
        assert site.p_kw("pv") == 0


async def test_a_cloud_does_not_confirm_a_lost_stop(tmp_path):
    plant = Device(PLANT, free_kw=800, acknowledges=False, losing_writes=True)
    async with lossy_site(tmp_path, plant) as site:
        await site.step()
        await site.post("emergency-stop")
        await site.step()
        plant.free_kw = 20
        await site.step(3)
        assert (await site.setpoint("pv"))["state"] == "pending"


@pytest.mark.parametrize("free_kw", [800, 0])
async def test_a_plant_that_stays_at_zero_after_a_stop_is_an_alarm_unless_it_is_dark(
    tmp_path, free_kw
):
    plant = Device(PLANT, free_kw=free_kw, acknowledges=False)
    async with lossy_site(tmp_path, plant) as site:
        await site.step()
        await site.post("emergency-stop")
        await site.step(3)
        plant.losing_writes = free_kw > 0
        await site.post("emergency-stop/release")
        await site.step(40)
        plant.received.clear()
        await site.step(60)
        assert ("unconfirmed" in site.alarms()) == (free_kw > 0)
        assert len(plant.received) <= 1
