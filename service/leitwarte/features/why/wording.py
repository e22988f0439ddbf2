"""An explanation in English sentences."""

from leitwarte.model.fields import Json

_WITHOUT_SETPOINT = {
    "free": "No setpoint: the asset runs free, or rests at its fallback.",
    "silent": "No setpoint, and no reading to count on.",
    "not_running": "No cycle is on record: the daemon was not running, or could not write.",
    "beyond_retention": "That is longer ago than decisions are kept.",
    "not_in_site": "The asset was not part of the site.",
}
_HELD_BY = {
    "mode": "the mode is observe",
    "approval": "it is not approved",
    "emergency_stop": "the emergency stop is pulled",
    "local_control": "assets are under local control",
}


def summary(told: Json) -> str:
    state, setpoint, winner = told["state"], told["setpoint"], told["winner"]
    if setpoint is None:
        return _WITHOUT_SETPOINT[state]
    fate = "sent"
    if state == "withheld":
        fate = "not sent, as the asset has no supply"
    elif state == "held_back":
        held_by = next(c["held_by"] for c in (winner, *told["claims"]) if c and c["held_by"])
        fate = f"not sent, as {_HELD_BY[held_by]}"
    cause = f" Decided by {winner['reason']}" if winner else ""
    return f"Setpoint {powers(setpoint['p_kw'], setpoint['q_kvar'])}, {fate}.{cause}"


def powers(p_kw: float | None, q_kvar: float | None) -> str:
    parts = (f"{x:,.1f} {unit}" for x, unit in ((p_kw, "kW"), (q_kvar, "kvar")) if x is not None)
    return " and ".join(parts) or "none"


def asked(claim: Json) -> str:
    low_kw, high_kw, wish_kw = claim["low_kw"], claim["high_kw"], claim["wish_kw"]
    if wish_kw is not None or low_kw == high_kw:
        return powers(low_kw if wish_kw is None else wish_kw, claim["q_kvar"])
    if low_kw is None or high_kw is None:
        bound = f"at most {high_kw:,.1f}" if low_kw is None else f"at least {low_kw:,.1f}"
    else:
        bound = f"{low_kw:,.1f} to {high_kw:,.1f}"
    return f"{bound} kW" + ("" if claim["q_kvar"] is None else f" and {claim['q_kvar']:,.1f} kvar")


def outcome(claim: Json) -> str:
    if claim["outcome"] == "held_back":
        return f"held back: {_HELD_BY[claim['held_by']]}"
    if claim["outcome"] == "lost":
        return f"lost to {claim['lost_to'].replace('_', ' ')}"
    return str(claim["outcome"])
