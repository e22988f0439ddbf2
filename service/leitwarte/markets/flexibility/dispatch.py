"""What contracts ask of the site's own assets, now and in later plans."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from leitwarte.markets.flexibility.baselines import Baselines
from leitwarte.markets.flexibility.book import by_delivery, total
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.terms import DSO
from leitwarte.model.limits import PowerLimit
from leitwarte.model.setpoints import UNBOUNDED, Claim
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, Slots


def claims_for(site: Site, called: Iterable[Contract]) -> Iterator[Claim]:
    """Each asset at its frozen baseline plus all that is called, or further that way."""
    for group in by_delivery(called):
        first, change = group[0], float(total(each.called for each in group))
        key, target = first.point, first.baseline + change
        reason = f"flexibility contract {', '.join(str(each.id) for each in group[:4])}"
        causes = tuple(str(each.id) for each in group)
        claim = Claim(key, *UNBOUNDED, reason, first.authority, causes=causes)
        if first.quantity == "q":
            yield claim._replace(q_kvar=target)
        elif key in site.renewables and change < 0:
            cap_kw = max(target, 0.0)
            lasting_kw = (0.0, cap_kw) if any(each.buyer == DSO for each in group) else None
            yield claim._replace(low_kw=0.0, high_kw=cap_kw, lasting_kw=lasting_kw)
        elif change > 0:
            yield claim._replace(low_kw=target, preferred_kw=target)
        else:
            yield claim._replace(high_kw=target, preferred_kw=target)


def broken_at(contracts: Iterable[Contract], p_kw: float) -> Iterator[Contract]:
    """Those that this power falls short of, if they are called in full."""
    live = (each for each in contracts if each.quantity == "p" and not each.overridden)
    for group in by_delivery(live):
        change_kw = float(total(each.amount for each in group))
        if (group[0].baseline + change_kw - p_kw) * change_kw > 0:
            yield from group


def effective_share(group: Iterable[Contract], expected_kw: float) -> float:
    """How much of the contracted change is left if the asset is now expected elsewhere.

    A cap that was set for a sunnier forecast takes less away.
    """
    live = [each for each in group if not each.overridden]
    change_kw = float(total(each.called for each in live) or total(each.amount for each in live))
    if not change_kw or np.isnan(expected_kw):
        return 1.0
    drift_kw = live[0].baseline - expected_kw
    return 1.0 if abs(drift_kw) < 0.001 else min(max(1 + drift_kw / change_kw, 0.0), 1.0)


def binds_plan(site: Site, contract: Contract) -> bool:
    """A reservation binds too, except that PV and wind need no plan to take a cap."""
    planned = contract.quantity == "p" and contract.point in site.planned_assets
    in_reserve = not contract.overridden and contract.point not in site.renewables
    return planned and (in_reserve or bool(contract.called))


def limits_for(contracts: Iterable[Contract], baselines: Baselines) -> Iterator[PowerLimit]:
    """The plan stays the baseline, so that a call comes on top of it."""
    site, first = baselines.site, baselines.slots.start
    by_asset: dict[str, list[Contract]] = defaultdict(list)
    for each in contracts:
        by_asset[each.point].append(each)
    for key, held in by_asset.items():
        slots = Slots.between(first, max(each.end for each in held))
        most_kw = {sign: np.full(slots.count, np.inf) for sign in (1, -1)}
        if site.assets[key].storage:
            # Until then it must not use up the charge, or the room, that it has sold.
            planned_kw = baselines.p_kw(site.assets[key])[: slots.count]
            for each in held:
                sign, at = (1 if each.amount > 0 else -1), (each.start - first) // SLOT
                most_kw[sign][:at] = sign * planned_kw[:at]
        for each in held:
            at = (each.start - first) // SLOT
            most_kw[1][at] = each.baseline
            if key not in site.renewables:  # the weather keeps no lower bound
                most_kw[-1][at] = -each.baseline
        for sign, name in ((1, "most"), (-1, "least")):
            if np.isfinite(most_kw[sign]).any():
                yield PowerLimit(f"flexibility-{key}-{name}", {key: sign}, slots, most_kw[sign])
