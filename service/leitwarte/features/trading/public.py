"""What other features may use of planning and trading."""

from leitwarte.features.trading.live import Trading
from leitwarte.features.trading.plans import Plans
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.parts import LiveParts

__all__ = ["Plans", "Trader", "Trading", "trading_of"]


def trading_of(features: LiveParts) -> Trading:
    part = features.get("trading")
    assert isinstance(part, Trading)
    return part
