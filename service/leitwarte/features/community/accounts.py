"""From trades and metered energy to money, and the refund of each day's fee account."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from leitwarte.features.community.metering import as_metered
from leitwarte.features.community.records import Metered, Outcome, Refund, Settled, Tally
from leitwarte.features.community.setup import Setup, price_at
from leitwarte.features.community.store import REFUND, Due, Store
from leitwarte.markets.community.settlement import STEP_EUR, cash_flows, refunds
from leitwarte.markets.community.terms import KWH_PER_MWH
from leitwarte.model.community_settings import CommunitySettings
from leitwarte.model.money import money
from leitwarte.model.series import Series
from leitwarte.model.site import some_of
from leitwarte.model.slots import SLOT, Slots, iso, local_day

ZERO = money(0, STEP_EUR)


class TradeMoney(NamedTuple):
    energy_eur: Decimal = ZERO
    fees_eur: Decimal = ZERO


def trade_money(outcome: Outcome) -> dict[str, TradeMoney]:
    """By member, with the aggregator's. Buyer and seller each bear half of a fee."""
    found: dict[str, TradeMoney] = defaultdict(TradeMoney)
    for trade, cash in zip(outcome.trades, cash_flows(outcome.trades), strict=True):
        half_eur = money(cash.account_eur / 2, STEP_EUR)
        for party, eur, fee_eur in (
            (trade.buyer, cash.buyer_eur, half_eur),
            (trade.seller, cash.seller_eur, cash.account_eur - half_eur),
        ):
            energy_eur, fees_eur = found[party]
            found[party] = TradeMoney(energy_eur + eur + fee_eur, fees_eur - fee_eur)
    return found


def fees_eur(outcomes: Iterable[Outcome]) -> Decimal:
    """What their trades put into the fee account."""
    return sum((cash.account_eur for each in outcomes for cash in cash_flows(each.trades)), ZERO)


def settled(
    settings: CommunitySettings,
    outcome: Outcome,
    member: str,
    metered: Metered | None,
    spot_eur_per_mwh: float,
    imbalance_eur_per_mwh: float,
) -> Settled:
    traded_kwh = outcome.traded_kwh(member)
    fed_kwh, drawn_kwh = max(traded_kwh, 0), max(-traded_kwh, 0)
    if metered:
        fed_kwh, drawn_kwh = metered.fed_kwh, metered.drawn_kwh
    surplus_kwh, gross_kwh = fed_kwh - drawn_kwh - traded_kwh, fed_kwh + drawn_kwh
    spread = settings.margin_eur_per_mwh
    if not outcome.cause:  # without a market, nobody could have traded
        spread += settings.imbalance_fee_eur_per_mwh
    imbalance = surplus_kwh * imbalance_eur_per_mwh - abs(surplus_kwh) * spread
    return Settled(
        start=outcome.start,
        member=member,
        metered_kwh=fed_kwh - drawn_kwh if metered else None,
        gross_kwh=gross_kwh,
        imbalance_eur=money(imbalance / KWH_PER_MWH, STEP_EUR),
        losses_eur=money(
            -gross_kwh * settings.loss_percent / 100 * spot_eur_per_mwh / KWH_PER_MWH, STEP_EUR
        ),
        levies_eur=money(-drawn_kwh * settings.levy_eur_per_kwh, STEP_EUR),
    )


class Accounts:
    """Its methods block."""

    def __init__(self, setup: Setup, store: Store) -> None:
        self._settings, self._zone, self._store = setup.settings, setup.site.zone, store

    def day_of(self, start: datetime) -> Slots:
        return Slots.of_day(local_day(start, self._zone), self._zone)

    def due_for(self, outcome: Outcome) -> list[Due]:
        if not outcome.binding:
            return []
        refund = [] if outcome.cause else [Due(self.day_of(outcome.start).start, REFUND)]
        return [*(Due(outcome.start, member) for member in outcome.nodes), *refund]

    def account_eur(self, start: datetime, binding: bool) -> Decimal:
        """The fees of that day so far, which rebates may spend."""
        earlier = self._store.read(Outcome, Slots.between(self.day_of(start).start, start))
        return max(fees_eur(each for each in earlier if each.binding == binding), ZERO)

    def settle(self, now: datetime, series: Mapping[str, Series]) -> str | None:
        """Settles all that can be. Returns what the oldest of the rest waits for."""
        due, waits = self._store.due(), {}
        ended = (each for each in due if each.member != REFUND and each.start + SLOT <= now)
        for start, entries in groupby(ended, lambda each: each.start):
            if wait := self._settle_slot(start, [each.member for each in entries], now, series):
                waits[start] = wait
        for day in (self.day_of(each.start) for each in due if each.member == REFUND):
            if day.end <= now and not any(day.start <= start < day.end for start in waits):
                self._refund(day)
        if not waits:
            return None
        first = min(waits)
        return f"{len(waits)} quarter-hours are not settled; {iso(first)} lacks {waits[first]}"

    def _settle_slot(
        self, start: datetime, members: list[str], now: datetime, series: Mapping[str, Series]
    ) -> str | None:
        store, settings = self._store, self._settings
        (outcome,) = store.at(Outcome, start).values()
        spot = outcome.spot_eur_per_mwh
        if spot is None and (spot := price_at(series, settings.price, start)) is None:
            return f"its {settings.price} price"
        name = settings.imbalance_price
        if (imbalance := price_at(series, name, start) if name else spot) is None:
            return f"its {name} price"
        handed_in, tallies = store.at(Metered, start), store.at(Tally, start)
        is_overdue = now - start - SLOT >= timedelta(hours=settings.metering_hours)
        records, missing = [], []
        for member in members:
            metered = handed_in.get(member) or as_metered(tallies.get(member))
            if metered or (is_overdue and not outcome.cause):
                records.append(settled(settings, outcome, member, metered, spot, imbalance))
            else:
                missing.append(member)
        # Without a market no trade can stand in, so such a line stays open for late values.
        done = members if is_overdue else [each.member for each in records]
        if done:
            store.write(records, done=[Due(start, member) for member in done])
        return f"the metering of {some_of(missing)}" if missing and not is_overdue else None

    def _refund(self, day: Slots) -> None:
        outcomes = [each for each in self._store.read(Outcome, day) if each.binding]
        gross_kwh = {member: 0.0 for each in outcomes for member in each.nodes}
        for each in self._store.read(Settled, day):
            gross_kwh[each.member] += each.gross_kwh
        weights = gross_kwh if any(gross_kwh.values()) else dict.fromkeys(gross_kwh, 1.0)
        refund = Refund(start=outcomes[-1].start, eur=refunds(fees_eur(outcomes), weights))
        self._store.write([refund], done=[Due(day.start, REFUND)])
