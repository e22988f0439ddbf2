"""How amounts of money are rounded."""

from decimal import ROUND_HALF_UP, Decimal

CENT = Decimal("0.01")
LINE = Decimal("0.0001")  # a quarter-hour of a few kW is worth less than a cent


def money(amount: float | Decimal, step: Decimal = LINE) -> Decimal:
    """Halves go away from zero, also where a float falls just short of one. No minus zero."""
    exact = amount if isinstance(amount, Decimal) else Decimal(f"{amount:.9f}")
    return exact.quantize(step, ROUND_HALF_UP) + 0
