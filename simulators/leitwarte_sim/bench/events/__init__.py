"""What can happen in a scenario. A new kind of event is a class, and its name in this list."""

from typing import get_args

from leitwarte_sim.bench.events import devices, grid, messages, operator, steps, system
from leitwarte_sim.bench.events.base import Event

_CLASSES: tuple[type[Event], ...] = (
    devices.Switch,
    devices.NoisySensor,
    devices.SlowDevice,
    devices.LinkDelay,
    devices.ForecastError,
    devices.CloudFront,
    devices.LinkLoss,
    devices.LyingSensor,
    devices.Habit,
    grid.BackgroundChange,
    grid.SourceVoltage,
    grid.Switching,
    system.BrokerDown,
    system.BrokerFrozen,
    system.DatabaseDown,
    system.DiskFull,
    system.ClockJump,
    system.DaemonDown,
    system.SolverFault,
    system.PricesLate,
    system.PricesFail,
    operator.Override,
    operator.NewForecast,
    steps.Step,
    steps.StopRefreshing,
    messages.Request,
    messages.Publish,
)

EVENT_TYPES = {
    kind: model for model in _CLASSES for kind in get_args(model.model_fields["kind"].annotation)
}

__all__ = ["EVENT_TYPES", "Event"]
