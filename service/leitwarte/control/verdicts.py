"""Which claim on an asset has won, and to which one each loser has lost."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from leitwarte.control.arbiter import clamp
from leitwarte.model.capabilities import NOTHING_KW
from leitwarte.model.setpoints import UNBOUNDED, Claim, Decision

Outcome = Literal["won", "lost", "met", "held_back"]
"""A claim that is met has what it asks for, but another one has settled the setpoint."""

DEVICE = 0


class Verdict(NamedTuple):
    outcome: Outcome
    decides: tuple[str, ...] = ()
    """The quantities that it has settled."""
    lost_to: int | None = None
    """The place of the claim that stood in its way."""


def judge(claims: Sequence[Claim], decision: Decision | None, is_cap: bool) -> list[Verdict]:
    """`claims` are in the arbiter's order, after the device's own limits as the first."""
    if final := next((at for at, claim in enumerate(claims) if claim.final), None):
        before = [Verdict("met")] * final
        after = [Verdict("lost", lost_to=final)] * (len(claims) - final - 1)
        return [*before, Verdict("won", ("p_kw", "q_kvar")), *after]
    p_winner, p_losers = _active(claims, decision.p_kw if decision else None, is_cap)
    q_winner, q_losers = _reactive(claims)
    verdicts = []
    for at in range(len(claims)):
        decides = tuple(name for name, by in (("p_kw", p_winner), ("q_kvar", q_winner)) if by == at)
        lost_to = p_losers.get(at, q_losers.get(at))
        # Active power comes first: an override that gets only its kvar has lost.
        has_won = at == p_winner or (at == q_winner and lost_to is None)
        verdicts.append(
            Verdict("won" if has_won else "met" if lost_to is None else "lost", decides, lost_to)
        )
    return verdicts


def _steers(claim: Claim) -> bool:
    return not claim.passive and (claim.low_kw, claim.high_kw) != UNBOUNDED


def _active(
    claims: Sequence[Claim], p_kw: float | None, is_cap: bool
) -> tuple[int | None, dict[int, int]]:
    """Narrows as the arbiter did, and notes who has set each edge."""
    low_kw, high_kw = claims[DEVICE].low_kw, claims[DEVICE].high_kw
    low_by = high_by = DEVICE
    pinned_by, losers = None, {}
    for at, claim in enumerate(claims[1:], 1):
        least_kw, most_kw = claim.low_kw, claim.high_kw
        if claim.wish_kw is not None and not low_kw <= claim.wish_kw <= high_kw:
            least_kw = most_kw = claim.wish_kw
        was_open = low_kw < high_kw
        if least_kw > high_kw + NOTHING_KW:
            losers[at], low_by = high_by, at if was_open else low_by
        elif most_kw < low_kw - NOTHING_KW:
            losers[at], high_by = low_by, at if was_open else high_by
        else:
            if least_kw > low_kw or (least_kw == low_kw and low_by == DEVICE):
                low_by = at
            if most_kw < high_kw or (most_kw == high_kw and high_by == DEVICE):
                high_by = at
        low_kw, high_kw = clamp(least_kw, low_kw, high_kw), clamp(most_kw, low_kw, high_kw)
        if pinned_by is None and low_kw == high_kw and _steers(claim):
            pinned_by = losers.get(at, at)
    if p_kw is None or pinned_by is not None:
        return None if p_kw is None else pinned_by, losers
    if p_kw == high_kw and not (is_cap and high_by == DEVICE):
        return high_by, losers
    if p_kw == low_kw:
        return low_by, losers
    steering = [at for at, claim in enumerate(claims) if _steers(claim)]
    preferring = [at for at, claim in enumerate(claims) if claim.preferred_kw is not None]
    return (steering if is_cap else preferring or steering)[0], losers


def _reactive(claims: Sequence[Claim]) -> tuple[int | None, dict[int, int]]:
    """The first claim on reactive power gets it, as far as the ranges before it allow."""
    (low_kvar, high_kvar), low_by, high_by = UNBOUNDED, DEVICE, DEVICE
    winner, q_kvar, losers = None, 0.0, {}
    for at, claim in enumerate(claims):
        if claim.range_kvar and winner is None:
            least, most = (clamp(edge, low_kvar, high_kvar) for edge in claim.range_kvar)
            low_by, high_by = (
                at if least > low_kvar else low_by,
                at if most < high_kvar else high_by,
            )
            low_kvar, high_kvar = least, most
        if claim.q_kvar is None:
            continue
        if winner is None:
            q_kvar = clamp(claim.q_kvar, low_kvar, high_kvar)
            winner = high_by if claim.q_kvar > q_kvar else low_by if claim.q_kvar < q_kvar else at
        if claim.q_kvar != q_kvar:
            losers[at] = winner
    return winner, losers
