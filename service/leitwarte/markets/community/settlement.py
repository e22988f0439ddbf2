"""Trades as exact money. A positive amount is received, and a negative one paid."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

from leitwarte.markets.community.terms import KWH_PER_MWH, Trade
from leitwarte.model.money import money

STEP_EUR = Decimal("0.000001")  # a fee on a small lot is far less than a cent


class Cash(NamedTuple):
    """The three add up to exactly zero."""

    buyer_eur: Decimal
    seller_eur: Decimal
    account_eur: Decimal


def cash_flows(trades: Iterable[Trade]) -> list[Cash]:
    """Of one interval's trades, in their order.

    The account's balance is rounded, not each fee, so that rounding cannot take it below zero.
    """
    flows, balance_eur, booked_eur = [], 0.0, Decimal(0)
    for trade in trades:
        mwh = trade.energy_kwh / KWH_PER_MWH
        balance_eur += trade.charge_eur_per_mwh * mwh
        fee_eur = money(balance_eur, STEP_EUR) - booked_eur
        booked_eur += fee_eur
        price_eur = money(trade.buyer_eur_per_mwh * mwh, STEP_EUR)
        flows.append(Cash(-price_eur, price_eur - fee_eur, fee_eur))
    return flows


def balances(trades: Iterable[Trade]) -> tuple[dict[str, Decimal], Decimal]:
    """One interval's money by member, with the aggregator's, and that of the fee account."""
    trades = list(trades)
    found: dict[str, Decimal] = defaultdict(Decimal)
    account_eur = Decimal(0)
    for trade, cash in zip(trades, cash_flows(trades), strict=True):
        found[trade.buyer] += cash.buyer_eur
        found[trade.seller] += cash.seller_eur
        account_eur += cash.account_eur
    return dict(found), account_eur


def refunds(account_eur: Decimal, gross_kwh: Mapping[str, float]) -> dict[str, Decimal]:
    """The whole account, shared by gross energy, so that no trade changes its own refund much.

    Steps left over go to the largest remainders. Without any energy nothing is refunded.
    """
    weights = {member: Decimal(kwh) for member, kwh in gross_kwh.items()}
    if not (total := sum(weights.values())):
        return dict.fromkeys(weights, Decimal(0))
    exact = {member: account_eur * weight / total for member, weight in weights.items()}
    shares = {member: eur.quantize(STEP_EUR, ROUND_FLOOR) for member, eur in exact.items()}
    left = int((account_eur - sum(shares.values())) / STEP_EUR)
    for member in sorted(shares, key=lambda key: (shares[key] - exact[key], key))[:left]:
        shares[member] += STEP_EUR
    return shares
