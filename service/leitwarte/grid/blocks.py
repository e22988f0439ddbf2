"""Yellow and red blocks at dispatch: within a violation's window, nothing may add to it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import combinations

from leitwarte.model.authority import Authority
from leitwarte.model.phases import Stage
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import UNBOUNDED, Claim
from leitwarte.model.site import Site

_BLOCK = Authority.protective("", side="grid")


def block_claims(
    site: Site, stages: Sequence[Stage], fleet: FleetState, planned_kw: Mapping[str, float]
) -> Iterator[Claim]:
    """An asset may do what is planned, and go beyond that only in the direction that helps."""
    for stage in stages:
        if stage.phase not in ("yellow", "red") or not stage.start <= fleet.time < stage.end:
            continue
        blocks, reason = stage.blocks, f"grid block: {stage.phase}"
        for key in sorted(stage.points.keys() & site.assets.keys()):
            effect, p_kw = stage.points[key], planned_kw.get(key)
            if p_kw is None and key not in site.renewables:
                p_kw = fleet.p_kw.get(key)
            range_kw = _up_to(p_kw, effect.per_kw) if blocks.p_up or blocks.p_down else UNBOUNDED
            if key in site.renewables and effect.per_kw < 0:  # as now, but it cannot be curtailed
                range_kw = _up_to(site.assets[key].range_kw[1] if p_kw is None else p_kw, -1)
            range_kvar = _up_to(0.0, effect.per_kvar) if blocks.q_up or blocks.q_down else None
            yield Claim(
                key,
                *range_kw,
                reason,
                _BLOCK,
                range_kvar=range_kvar,
                passive=True,
                causes=(stage.id,),
            )


def _up_to(edge: float | None, effect: float) -> tuple[float, float]:
    if edge is None or not effect:
        return UNBOUNDED
    return (-math.inf, edge) if effect > 0 else (edge, math.inf)


def opposed(stages: Sequence[Stage], now: datetime) -> list[str]:
    """The pairs of violations that block opposite changes of P at the same point and time."""
    active = [each for each in stages if each.phase in ("yellow", "red") and now < each.end]
    ups, downs = ([e for e in active if e.blocks[at]] for at in (0, 1))
    if not (ups and downs):
        return []
    return [
        f"{one.element} and {other.element}"
        for one, other in combinations(active, 2)
        if (one.blocks.p_up and other.blocks.p_down) or (one.blocks.p_down and other.blocks.p_up)
        if one.overlaps(other.start, other.end) and not one.points.keys().isdisjoint(other.points)
    ]
