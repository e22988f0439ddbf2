"""What other features may use of the flexibility market."""

from leitwarte.features.flexibility.service import FlexibilityService
from leitwarte.kernel.parts import LiveParts


def flexibility_of(features: LiveParts) -> FlexibilityService | None:
    part = features.get("flexibility")
    return part if isinstance(part, FlexibilityService) else None
