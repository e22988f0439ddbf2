"""The flexibility market in the daemon."""

from leitwarte.features.flexibility.service import FlexibilityService

__all__ = ["FlexibilityService"]
