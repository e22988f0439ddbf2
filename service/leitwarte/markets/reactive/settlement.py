"""Pay as bid, for what the meter shows."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

from pydantic import Field

from leitwarte.markets.reactive.curves import Curve
from leitwarte.model.fields import Table
from leitwarte.model.money import money
from leitwarte.model.slots import SLOT_H

_LEAST_AUDITED_H = 5 / 60

Money = Annotated[Decimal, Field(gt=-(10**15), lt=10**15)]


class Statement(Table):
    """One provider's quarter-hour. The powers are means over the time that was metered."""

    amount_eur: Money
    """From the operator to the provider, less the penalty. It may be negative."""
    penalty_eur: Money
    ordered_kvar: float | None
    metered_kvar: float | None
    metered_s: float
    unmetered_s: float
    base_error_kvar: float | None = None
    """While it was left to itself, how far it was from its declared base case."""


def amount_eur(eur_per_h: float) -> Decimal:
    """For a whole slot."""
    return money(eur_per_h * SLOT_H)


@dataclass(slots=True)
class Tally:
    """One provider's running quarter-hour."""

    metered_h: float = 0.0
    unmetered_h: float = 0.0
    ordered_kvarh: float = 0.0
    metered_kvarh: float = 0.0
    asked_kvarh: float = 0.0
    """The way from the base case to the setpoint."""
    missed_kvarh: float = 0.0
    earned_eur: float = 0.0
    missed_eur: float = 0.0
    free_h: float = 0.0
    base_error_kvarh: float = 0.0

    def add(
        self,
        curve: Curve,
        base_kvar: float,
        ordered_kvar: float | None,
        metered_kvar: float | None,
        hours: float,
    ) -> None:
        """Only the way from the base case to the setpoint is paid: nothing beyond or backwards.

        Time without a reading is neither paid nor penalised.
        """
        if metered_kvar is None:
            self.unmetered_h += hours
        elif ordered_kvar is None:
            self.free_h += hours
            self.base_error_kvarh += (metered_kvar - base_kvar) * hours
        else:
            low_kvar, high_kvar = sorted((base_kvar, ordered_kvar))
            paid_kvar = min(max(metered_kvar, low_kvar), high_kvar)
            self.metered_h += hours
            self.ordered_kvarh += ordered_kvar * hours
            self.metered_kvarh += metered_kvar * hours
            self.asked_kvarh += (high_kvar - low_kvar) * hours
            self.missed_kvarh += abs(ordered_kvar - paid_kvar) * hours
            paid_eur_per_h = curve.at(paid_kvar)
            self.earned_eur += paid_eur_per_h * hours
            self.missed_eur += abs(curve.at(ordered_kvar) - paid_eur_per_h) * hours

    def settled(self, tolerance: float, penalty_share: float) -> Statement:
        """A shortfall beyond `tolerance` of what was asked costs a share of its worth."""
        is_short = self.missed_kvarh > tolerance * self.asked_kvarh
        penalty, hours = money(is_short * penalty_share * self.missed_eur), self.metered_h
        is_audited = self.free_h >= _LEAST_AUDITED_H
        return Statement(
            amount_eur=money(self.earned_eur) - penalty,
            penalty_eur=penalty,
            ordered_kvar=round(self.ordered_kvarh / hours, 3) if hours else None,
            metered_kvar=round(self.metered_kvarh / hours, 3) if hours else None,
            metered_s=round(3600 * hours, 3),
            unmetered_s=round(3600 * self.unmetered_h, 3),
            base_error_kvar=round(self.base_error_kvarh / self.free_h, 3) if is_audited else None,
        )
