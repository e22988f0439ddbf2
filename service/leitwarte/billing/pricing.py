"""The rule over many quarter-hours at once, with the same result as `Terms.assess` on each."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from leitwarte.billing.tariffs import ENERGY_DIGITS, ZERO, Assessment, Tariff, Terms
from leitwarte.model.money import CENT
from leitwarte.model.slots import Floats, Slots

_FLOAT_DOUBT = 1e-12  # relative; thousands of times what the few operations here can err


@dataclass(frozen=True, eq=False)
class Stretch:
    """A group's net energies while its terms stay the same. Both are NaN where either is."""

    slots: Slots
    terms: Terms
    p_kwh: Floats
    q_kvarh: Floats

    def known(self) -> tuple[Floats, Floats]:
        """The sizes of the energies that are known."""
        is_known = ~np.isnan(self.q_kvarh)
        return np.abs(self.p_kwh[is_known]), np.abs(self.q_kvarh[is_known])


@dataclass(frozen=True)
class Charge:
    """What one tariff costs in one month."""

    tariff: Tariff
    stretches: Sequence[Stretch]
    billed_kvarh: Decimal
    amount: Decimal
    monthly: Assessment | None = None  # the sums, under a tariff that bills by the month


def charge(tariff: Tariff, stretches: Sequence[Stretch]) -> Charge:
    if tariff.period == "month":
        whole = _assess_sums(tariff, stretches)
        return Charge(tariff, stretches, whole.excess_kvarh, whole.amount, whole)
    energies, amounts = zip(*map(_by_quarter_hour, stretches), strict=True)
    return Charge(tariff, stretches, sum(energies, ZERO), sum(amounts, ZERO))


def _assess_sums(tariff: Tariff, stretches: Sequence[Stretch]) -> Assessment:
    active_kwh = reactive_kvarh = band_kvarh = ZERO
    for stretch in stretches:
        p_kwh, q_kvarh = stretch.known()
        active_kwh += _exact_sum(p_kwh)
        reactive_kvarh += _exact_sum(q_kvarh)
        band_kvarh += stretch.terms.transformer_band_kvarh * len(q_kvarh)
    return Terms(tariff, band_kvarh).assess(active_kwh, reactive_kvarh)


def _by_quarter_hour(stretch: Stretch) -> tuple[Decimal, Decimal]:
    """Floats find each amount's cent. Wherever that is near a tie, decimals decide."""
    terms, tariff = stretch.terms, stretch.terms.tariff
    p_kwh, q_kvarh = stretch.known()
    share_kvarh, least_kvarh = float(tariff.kvarh_per_kwh) * p_kwh, terms.transformer_band_kvarh
    excess_kvarh = q_kvarh - np.maximum(share_kvarh, float(least_kvarh))
    is_billed = excess_kvarh > 0
    by_share = is_billed & (share_kvarh > float(least_kvarh))
    billed_kvarh = (
        _exact_sum(q_kvarh[is_billed])
        - tariff.kvarh_per_kwh * _exact_sum(p_kwh[by_share])
        - least_kvarh * int(is_billed.sum() - by_share.sum())
    )

    p_kwh, q_kvarh = p_kwh[is_billed], q_kvarh[is_billed]
    cents_per_kvarh = float(tariff.price_per_kvarh / CENT)
    cents = excess_kvarh[is_billed] * cents_per_kvarh
    nearest = np.rint(cents)
    is_close = 0.5 - np.abs(cents - nearest) <= _FLOAT_DOUBT * q_kvarh * cents_per_kvarh
    close_calls = map(terms.assess, p_kwh[is_close].tolist(), q_kvarh[is_close].tolist())
    amount = int(nearest[~is_close].sum()) * CENT + sum(each.amount for each in close_calls)
    return billed_kvarh, amount


def _exact_sum(energies: Floats) -> Decimal:
    whole = np.rint(energies * 10**ENERGY_DIGITS).astype(np.int64)
    return Decimal(int(whole.sum())).scaleb(-ENERGY_DIGITS)
