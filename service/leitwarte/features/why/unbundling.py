"""What is left of an explanation for a reader who may not know the grid."""

from leitwarte.features.why.answer import winner_of
from leitwarte.model.fields import Json

_OWN = ("device", "setting", "lever", "override", "plan", "position", "trade", "award", "call")
"""The kinds of evidence that are the plant's own business. Any other shows only these fields:"""
_FIELDS = {
    "violation": ("phase", "start", "end"),
    "contract": (
        *("id", "product", "quantity", "baseline", "called", "price_eur_per_mwh"),
        *("start", "end"),
    ),
}
_REASONS = {"grid_relief": "grid limit", "grid_block": "grid block"}


def without_grid(told: Json) -> Json:
    """That a grid limit has won, its size and its phase stay. Where and what it is do not."""
    claims = [
        claim
        | {"reason": _REASONS.get(claim["source"], claim["reason"])}
        | {"evidence": [kept for each in claim["evidence"] if (kept := _reduced(each))]}
        for claim in told["claims"]
    ]
    return told | {"claims": claims, "winner": winner_of(claims)}


def _reduced(reference: Json) -> Json | None:
    if (kind := reference["kind"]) in _FIELDS:
        return {name: reference.get(name) for name in ("kind", *_FIELDS[kind])}
    return reference if kind in _OWN else None
