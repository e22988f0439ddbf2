"""Turns the state of devices, links and storage into alarms."""

from collections.abc import Collection, Container, Mapping

from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.links import Links
from leitwarte.kernel.readings import Readings
from leitwarte.model.readings import FleetState
from leitwarte.model.site import Site, some_of
from leitwarte_adapters.history import History


class Health:
    """One alarm for each cause, however many devices it touches."""

    def __init__(
        self,
        site: Site,
        clock: Clock,
        alarms: Alarms,
        readings: Readings,
        links: Links,
        history: History,
        ledger: Ledger,
    ) -> None:
        self._site, self._clock, self._alarms, self._readings = site, clock, alarms, readings
        self._links, self._history, self._ledger = links, history, ledger
        self._cut_off_s = dict.fromkeys(links.drivers.values(), clock.elapsed_s())
        """When each driver has last been without its server, or else the start."""
        self._grid_meters = site.meters.keys() if site.grid else set()

    def succeed(self, earlier: "Health") -> None:
        """After a reload, devices get no new grace."""
        for name, driver in self._links.drivers.items():
            self._cut_off_s[driver] = earlier._cut_off_s[earlier._links.drivers[name]]

    def check(self, fleet: FleetState) -> None:
        alarms, stored, fault = self._alarms, self._history.status(), self._ledger.fault
        for driver in self._links.drivers.values():
            driver.report_health(alarms)
            if driver.is_cut_off:
                self._cut_off_s[driver] = self._clock.elapsed_s()
        alarms.report("ledger", fault and f"{fault}; nothing new is committed")
        alarms.report("history", stored.fault)
        self._check_devices(fleet)
        lost = stored.dropped + stored.refused
        alarms.report_rise("history-loss", lost, f"{lost} points did not reach the history")
        alarms.end_passing()

    def is_excused(self, device_id: str) -> bool:
        """Whether it has not had its chance since the start, or since its driver was cut off."""
        cut_off_s = self._cut_off_s[self._links.driver_of[device_id]]
        return self._clock.elapsed_s() - cut_off_s <= self._site.site.stale_after_s

    def report_lost_messages(self, counts: Mapping[str, int]) -> None:
        """`counts` are those that the inbox had no room for, by kind."""
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        message = f"more came at once than can wait, and these are lost: {kinds}"
        self._alarms.report_rise("message-loss", sum(counts.values()), message)

    def report_unconfirmed(self, causes: Mapping[str, str]) -> None:
        message = _listed("a command is not confirmed by", causes)
        self._alarms.report("unconfirmed", message, causes.keys())

    def report_left_behind(self, asset_ids: Collection[str]) -> None:
        opening = "observe mode sends no release, so a setpoint, stop or cap may still hold at"
        self._alarms.report("left-behind", _listed(opening, dict.fromkeys(asset_ids)), asset_ids)

    def _check_devices(self, fleet: FleetState) -> None:
        """An asset that is out of service matters only if it is seen to run all the same."""

        def report(
            key: str,
            opening: str,
            causes: Mapping[str, str | None],
            excused: Container[str] = fleet.out_of_service,
        ) -> None:
            at_fault = {each: cause for each, cause in causes.items() if each not in excused}
            self._alarms.report(key, _listed(opening, at_fault), at_fault.keys())

        silent = self._silent(fleet)
        meters = {key: silent.pop(key) for key in silent.keys() & self._grid_meters}
        report("silent", "no fresh reading from", silent)
        report("silent:meters", "no fresh reading from", meters)
        # A write that fails because the device is out of reach is no refusal.
        unreachable = set(self._readings.link_faults)
        unreachable.update(key for key in fleet.out_of_service if key not in fleet.p_kw)
        report("disobedient", "cannot be steered:", fleet.disobedient, unreachable)
        report("implausible", "impossible power from", dict.fromkeys(fleet.implausible))
        report("weak", "less power than due from", dict.fromkeys(fleet.weak))
        report("no-charge", "estimating the charge of", dict.fromkeys(fleet.soc_estimated))
        report("no-fallback", "no safe fallback at", self._readings.caveats)

    def _silent(self, fleet: FleetState) -> dict[str, str | None]:
        return {
            key: self._readings.link_faults.get(key)
            for key in self._site.devices.keys() - fleet.p_kw.keys()
            if not self.is_excused(key)
            if self._readings.quality(key, fleet.time) != "good"
        }


def _listed(opening: str, causes: Mapping[str, str | None]) -> str | None:
    if not causes:
        return None
    named = [f"{key} ({cause})" if cause else key for key, cause in sorted(causes.items())]
    return f"{opening} {some_of(named)}"
