"""The daemon's counters and gauges, read at each scrape."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.registry import Collector

from leitwarte.kernel.alarms import views as alarm_views
from leitwarte.kernel.daemon import Daemon
from leitwarte.model.settings import Mode
from leitwarte.web import views


def registry_for(daemon: Callable[[], Daemon]) -> CollectorRegistry:
    """The daemon is asked for at each scrape, because a reload replaces it."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_DaemonCollector(daemon))
    return registry


def _metric(
    name: str, meaning: str, values: float | Mapping[Any, float], label: str = ""
) -> Metric:
    """A counter if its name ends in `_total`, else a gauge."""
    kind = "counter" if name.endswith("_total") else "gauge"
    metric = Metric(f"leitwarte_{name.removesuffix('_total')}", meaning, kind)
    for key, value in values.items() if isinstance(values, Mapping) else [("", values)]:
        metric.add_sample(f"leitwarte_{name}", {label: key} if label else {}, value)
    return metric


class _DaemonCollector(Collector):
    def __init__(self, daemon: Callable[[], Daemon]) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        daemon = self._daemon()
        stats, history = daemon.stats, daemon.history.status()
        points = {name: getattr(history, name) for name in ("written", "dropped", "refused")}
        ready = views.readiness(daemon)["status"] != "failing"
        modes = {mode: mode == daemon.interlocks.mode for mode in get_args(Mode)}
        alarms = alarm_views.counts(daemon.alarms)
        yield _metric("ready", "1 while cycles run and the ledger can be written", ready)
        yield _metric("alarm", "Active alarms", dict.fromkeys(daemon.alarms.active, 1), "key")
        yield _metric("alarms", "How many are active", alarms["active"], "priority")
        yield _metric("alarms_unacknowledged", "How many", alarms["unacknowledged"], "priority")
        yield _metric("mode", "1 for the present mode", modes, "mode")
        yield _metric("emergency_stop", "1 while it holds", daemon.interlocks.stop is not None)
        yield _metric("local_control", "1 while it holds", daemon.interlocks.local is not None)
        yield _metric("assets", "Assets by their readings' age", views.qualities(daemon), "quality")
        yield _metric("cycles_total", "Cycles run", stats.count)
        yield _metric("cycle_seconds_total", "Time spent in cycles", stats.total_s)
        yield _metric("cycle_overruns_total", "Cycles that ran into the next", stats.overruns)
        yield _metric("readings_total", "Readings taken in", daemon.readings.counts, "protocol")
        yield _metric("setpoints_total", "Setpoints sent", daemon.gate.counts, "protocol")
        yield _metric("commands_overdue", "Unconfirmed for too long", len(daemon.unconfirmed()))
        yield _metric("history_points_total", "Points by their fate", points, "outcome")
        yield _metric("history_points_pending", "Points waiting to be stored", history.pending)
        for source in (*daemon.links.drivers.values(), *daemon.features):
            yield from (_metric(*each) for each in source.metrics())
