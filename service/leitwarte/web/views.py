"""The daemon's state as JSON."""

from collections import Counter
from collections.abc import Iterable

from leitwarte.kernel.alarms import views as alarm_views
from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.driver import protocol_of
from leitwarte.kernel.feature import all_features
from leitwarte.kernel.ledger.holds import Hold
from leitwarte.model.fields import Json
from leitwarte.model.setpoints import Override
from leitwarte.model.slots import iso

_LATE_CYCLES, _LATE_S = 5, 10


def readiness(daemon: Daemon, sees_grid: bool = False) -> Json:
    """Ready while cycles run and the ledger can be written; degraded while all else is not well."""
    active = alarm_views.visible(daemon.alarms.active.values(), sees_grid)
    problems = {each.key.partition(":")[0] for each in active if each.degrading}
    ended_s, patience_s = daemon.stats.ended_s, _LATE_CYCLES * daemon.site.site.cycle_s + _LATE_S
    if ended_s is None or daemon.clock.elapsed_s() - ended_s > patience_s:
        problems.add("cycle")
    if daemon.ledger.fault:
        problems.add("ledger")
    status = "failing" if problems & {"cycle", "ledger"} else "degraded" if problems else "ready"
    return {"status": status, "problems": sorted(problems)}


def qualities(daemon: Daemon) -> dict[str, int]:
    now = daemon.clock.now()
    counts = Counter(daemon.readings.quality(key, now) for key in daemon.site.assets)
    return {"good": counts["good"], "stale": counts["stale"], "missing": counts["missing"]}


def status(daemon: Daemon, sees_grid: bool) -> Json:
    site, now, p_kw = daemon.site, daemon.clock.now(), daemon.last_cycle.fleet.p_kw
    of_features: Json = {}
    for feature in all_features():
        part = daemon.features.get(feature.name)
        of_features |= part.status(sees_grid) if part else feature.status_if_unused
    return {
        "site": site.name,
        "timezone": site.site.timezone,
        "mode": daemon.interlocks.mode,
        "emergency_stop": _hold(daemon.interlocks.stop),
        "local_control": _hold(daemon.interlocks.local),
        "out_of_service": len(daemon.interlocks.out_of_service.keys() & site.assets.keys()),
        "notice": site.http.notice,
        "announcement": daemon.announcement,
        "time": iso(now),
        **readiness(daemon, sees_grid),
        "assets": qualities(daemon),
        "net_kw": sum(p_kw.values()) if p_kw else None,
        **of_features,
        **alarm_views.status(daemon.alarms, sees_grid),
        "proposals": len(daemon.approvals.pending(sees_grid)),
    }


def interlocks(daemon: Daemon) -> Json:
    held, site = daemon.interlocks, daemon.site
    return {
        "mode": held.mode,
        "file_mode": site.site.mode,
        "mode_set": _hold(held.chosen and held.chosen.hold),
        "emergency_stop": _hold(held.stop),
        "local_control": _hold(held.local),
        "out_of_service": {
            key: _hold(hold) for key, hold in held.out_of_service.items() if key in site.assets
        },
    }


def _hold(hold: Hold | None) -> Json | None:
    return hold._asdict() | {"since": iso(hold.since)} if hold else None


def assets(daemon: Daemon, asset_ids: Iterable[str]) -> list[Json]:
    overrides = daemon.overrides.in_force(daemon.clock.now())
    return [
        _device(daemon, key, ("p_kw", "q_kvar", "soc", "available_kw"))
        | {
            "kind": daemon.site.assets[key].kind,
            "rated_kw": daemon.site.assets[key].rated_kw,
            "range_kw": daemon.site.assets[key].range_kw,
            "is_capped": key in daemon.site.renewables,
            "setpoint": _setpoint(daemon, key),
            "wanted": _wanted(daemon, key),
            "override": override_json(overrides[key]) if key in overrides else None,
            "out_of_service": _hold(daemon.interlocks.out_of_service.get(key)),
        }
        for key in asset_ids
    ]


def meters(daemon: Daemon) -> list[Json]:
    return [_device(daemon, key, ("p_kw", "q_kvar", "u_pu", "i_a")) for key in daemon.site.meters]


def _device(daemon: Daemon, key: str, quantities: Iterable[str]) -> Json:
    readings, fleet = daemon.readings, daemon.last_cycle.fleet
    sample = readings.latest.get(key)
    implausible = "its power is impossible for its kind and rating"
    return {
        "id": key,
        "protocol": protocol_of(daemon.site.devices[key].link).name,
        "quality": readings.quality(key, daemon.clock.now()),
        "time": iso(sample.time) if sample else None,
        **{name: getattr(sample, name, None) for name in quantities},
        "fault": readings.link_faults.get(key)
        or (implausible if key in fleet.implausible else fleet.disobedient.get(key))
        or daemon.links.driver_of[key].fault_of(key),
        "caveat": readings.caveats.get(key),
    }


def _setpoint(daemon: Daemon, key: str) -> Json | None:
    command = daemon.gate.last_sent.get(key)
    if command is None:
        return None
    state, since, detail = daemon.gate.commands.status(key, daemon.last_cycle.fleet)
    times = {"time": iso(command.time), "expires": iso(command.expires), "since": iso(since)}
    return command._asdict() | times | {"state": state, "detail": detail}


def _wanted(daemon: Daemon, key: str) -> Json | None:
    """What the arbiter has decided, whether or not the mode lets it out."""
    decision = daemon.last_cycle.decisions.get(key)
    if decision is None:
        return None
    return {
        "p_kw": decision.p_kw,
        "q_kvar": decision.q_kvar,
        "reason": decision.reason,
        "held_back": not daemon.approvals.allows(decision.authority),
    }


def override_json(override: Override) -> Json:
    return {
        "id": override.mandate,
        "asset": override.asset_id,
        "p_kw": override.p_kw,
        "q_kvar": override.q_kvar,
        "start": iso(override.start),
        "end": iso(override.end),
        "reason": override.reason,
    }
