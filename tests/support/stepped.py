"""A daemon in the test's own process, on a clock that the test moves."""

from contextlib import asynccontextmanager
from datetime import timedelta

from leitwarte.kernel.clock import SteppedClock
from leitwarte.kernel.service import opened_host
from leitwarte.planning.solve import solve
from leitwarte_adapters.devices import Sample
from tests.support.parts import series_in, trading_in


class InlineSolver:
    async def solve(self, problem, effort):
        return solve(problem, effort, 60)

    async def stop(self):
        """It has no process."""


class Stepper:
    """Plays obedient devices straight into the daemon's readings, and records its commands."""

    def __init__(self, daemon):
        self.daemon = daemon
        self.commands = []
        self.fields = {key: {"p_kw": 0.0} for key in daemon.site.assets}
        if "battery" in self.fields:
            self.fields["battery"]["soc"] = 0.5
        self.deaf = False
        trading_in(daemon).planner.solver = InlineSolver()
        daemon.gate._submit = self._receive

    def _receive(self, key, command):
        self.commands.append((key, command))
        self.daemon.readings.on_answer(key, command.id, None)

    def last(self, asset_id):
        return next((command for key, command in reversed(self.commands) if key == asset_id), None)

    def alarms(self):
        return {key: alarm.message for key, alarm in self.daemon.alarms.active.items()}

    async def step(self, seconds=1, times=1):
        daemon, clock = self.daemon, self.daemon.clock
        for _ in range(times):
            clock.time += timedelta(seconds=seconds)
            clock.seconds += seconds
            for key, fields in self.fields.items():
                command = None if self.deaf or key in daemon.site.renewables else self.last(key)
                if command:
                    fields["p_kw"] = command.p_kw or 0.0
                daemon.readings.on_sample(key, Sample(clock.time, **fields))
            daemon.urgent.set()
            while daemon.urgent.is_set():
                daemon.run_cycle()
                await daemon.jobs.idle()

    async def until(self, moment):
        await self.step((moment - self.daemon.clock.time).total_seconds())


@asynccontextmanager
async def stepped(site, now, **series):
    async with opened_host(site, SteppedClock(now)) as host:
        daemon = host.daemon
        for name, values in series.items():
            await series_in(daemon).arrive(name, values, "file")
        try:
            yield Stepper(daemon)
        finally:
            await daemon.jobs.stop()
            await daemon.save_state()
