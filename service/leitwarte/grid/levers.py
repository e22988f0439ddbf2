"""The names that the community feature imports from here."""

from leitwarte.grid.resources import GUARANTEED_KW, guaranteed_kw

__all__ = ["GUARANTEED_KW", "guaranteed_kw"]
