"""Puts a problem together from the site, its situation, its markets and its position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime

import numpy as np

from leitwarte.forecast.outlook import Outlook
from leitwarte.model.book import Book
from leitwarte.model.limits import PowerLimit
from leitwarte.model.market import MARKETS, Market, rules_for
from leitwarte.model.plan import MoneyPart
from leitwarte.model.reserve import Award, Call
from leitwarte.model.settings import Product
from leitwarte.model.site import Site, some_of
from leitwarte.model.slots import SLOT, SLOT_H, SLOT_S, Flags, Floats, Slots
from leitwarte.planning import concepts
from leitwarte.planning.fleet import Caution, FleetInputs, Situation
from leitwarte.planning.money import fixed_cost_eur_per_year
from leitwarte.planning.problem import Problem, ReserveVenue, Venue
from leitwarte.planning.venues import best_price, premium_paid


@dataclass(frozen=True, eq=False)
class Position:
    """What has been traded, and in which slots that binds."""

    kw: Mapping[Market, Floats] = field(default_factory=dict)
    revenue_eur: Floats | float = 0.0
    exists: Flags | bool = False

    @classmethod
    def of_book(cls, book: Book, slots: Slots, now: datetime) -> "Position":
        kw = {market: book.booked_kw(market, slots, now) for market in MARKETS}
        traded = np.array([book.position_kw(start) is not None for start in slots])
        return cls(kw, book.revenue_eur(slots), traded | (kw["intraday"] != 0))


def assemble(
    site: Site,
    day: date,
    outlook: Outlook,
    situation: Situation,
    venues: Sequence[Venue],
    auctions: Sequence[ReserveVenue],
    position: Position,
) -> Problem:
    slots, market, committed = outlook.slots, site.market, bool(np.any(position.exists))
    hours = np.full(slots.count, SLOT_H)
    # A sliver of a slot would cost so little that the solver could put anything there.
    left_s = (slots.start + SLOT - situation.fleet.time).total_seconds()
    hours[0] = np.clip(left_s / 3600, 1 / 60, SLOT_H)

    called_kw = sum((call.p_kw * _cover(call, slots) for call in situation.calls), 0 * hours)
    called_kw = called_kw * position.exists
    # A trade against a call would undo it.
    venues = [replace(venue, open=venue.open & (called_kw == 0)) for venue in venues]
    selling = np.logical_or.reduce([called_kw > np.inf, *(venue.open for venue in venues)])
    factor = market.adherence_factor if market.concept == "adherence" else 1.0
    # The firm share is for making bids; what is only held may use all that is there.
    reliability = market.reserve_reliability_percent if auctions else 0.0
    caution = Caution(np.where(selling, factor, 1.0), reliability)
    assumed = situation.expecting_returns() if committed else situation
    fleet = FleetInputs(site, day, outlook, hours, assumed, caution)
    if situation.absent:
        fleet.notes.append(
            f"planned without {some_of(sorted(situation.absent))}: no usable reading"
        )
    gaps = [gap_in(site, key, "forecast", span) for key, span in fleet.forecast_gaps.items()]
    limits = [replace(limit, slots=slots, most_kw=limit.on(slots)) for limit in situation.limits]
    price = best_price(outlook)
    if market.concept == "regional":
        price = np.full(slots.count, market.local_tariff_eur_per_mwh)
        if market.regional_load:
            limits.append(_regional_limit(site, market.regional_load, outlook, gaps))

    awarded_kw, settled_eur = _awarded(situation.awards, slots)
    day_eur = fixed_cost_eur_per_year(site) / 365
    settled_eur["fixed_cost"] = np.full(slots.count, -day_eur / Slots.of_day(day, site.zone).count)
    settled_eur["booked"] = position.revenue_eur + 0 * hours
    return Problem(
        day=day,
        zone=site.zone,
        slots=slots,
        hours=hours,
        rules=rules_for(market, day),
        concept=market.concept,
        asset_ids=tuple(site.planned_assets),
        units=tuple(fleet.units),
        stores=tuple(fleet.stores),
        venues=tuple(venues),
        reserve_venues=tuple(auctions),
        booked_kw={name: position.kw.get(name, 0 * hours) for name in MARKETS},
        called_kw=called_kw,
        awarded_kw=awarded_kw,
        settled_eur=settled_eur,
        price_eur_per_mwh=price,
        premium_paid=premium_paid(outlook),
        committed=committed,
        limits=tuple(limit for limit in limits if np.isfinite(limit.most_kw).any()),
        goal=concepts.goal_of(market),
        incentive_eur_per_mw_h=concepts.incentives_of(market),
        least_redispatch_kw=concepts.least_redispatch_kw(market),
        absent=frozenset(situation.absent),
        notes=tuple(fleet.notes),
        gaps=tuple(gaps),
        solver=site.planning.solver,
        extension=site.planning.extend,
    )


def gap_in(site: Site, key: str, what: str, span: str) -> str:
    file = site.series[key].file if key in site.series else None
    return f"series.{key}{f' ({file})' if file else ''}: gap, no {what} for {span}"


def _cover(span: Award | Call, slots: Slots) -> Floats:
    """The share of each slot that lies in the span."""
    edges_s = slots.start.timestamp() + SLOT_S * np.arange(slots.count + 1)
    inside_s: Floats = np.diff(np.clip(edges_s, span.start.timestamp(), span.end.timestamp()))
    return inside_s / SLOT_S


def _awarded(
    awards: Sequence[Award], slots: Slots
) -> tuple[dict[Product, Floats], dict[MoneyPart, Floats]]:
    awarded_kw: dict[Product, Floats] = {}
    revenue_eur: dict[MoneyPart, Floats] = {}
    for award in awards:
        if (cover := _cover(award, slots)).any():
            eur = award.kw * award.eur_per_mw_h * cover * SLOT_H / 1000
            awarded_kw[award.product] = awarded_kw.get(award.product, 0.0) + award.kw * (cover > 0)
            revenue_eur[award.product] = revenue_eur.get(award.product, 0.0) + eur
    return awarded_kw, revenue_eur


def _regional_limit(site: Site, key: str, outlook: Outlook, gaps: list[str]) -> PowerLimit:
    """Nothing is sold to a load that is not known; the gap is named instead."""
    load_kw = np.abs(outlook.values(key))
    if (missing := np.isnan(load_kw)).any():
        gaps.append(gap_in(site, key, "forecast", outlook.slots.describe(missing, site.zone)))
    weights = dict.fromkeys(site.planned_assets, 1.0)
    return PowerLimit(concepts.REGIONAL_LOAD, weights, outlook.slots, np.nan_to_num(load_kw))
