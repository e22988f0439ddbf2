"""Violations and caps as the JSON in which the ledger holds them."""

import math
from dataclasses import asdict
from datetime import datetime

import numpy as np

from leitwarte.features.grid.publisher import finite
from leitwarte.grid.areas import Area
from leitwarte.grid.bounds import Spot
from leitwarte.grid.caps import Cap
from leitwarte.grid.violations import Finding, Violation
from leitwarte.model.fields import Json
from leitwarte.model.phases import Blocks
from leitwarte.model.slots import iso


def cap_facts(cap: Cap) -> Json:
    ranges = {"range_kw": finite(cap.range_kw), "lasting_kw": finite(cap.lasting_kw)}
    return asdict(cap) | ranges | {"since": iso(cap.since)}


def cap_of(facts: Json) -> Cap:
    for name in ("range_kw", "lasting_kw"):
        low, high = facts[name]
        facts[name] = (-math.inf if low is None else low, math.inf if high is None else high)
    facts["since"] = datetime.fromisoformat(facts["since"])
    return Cap(**facts)


def violation_facts(violation: Violation) -> Json:
    finding, expected = violation.finding, violation.expected
    return {
        **{name: getattr(violation, name) for name in ("origin", "kind", "phase", "present")},
        **{name: getattr(finding, name) for name in ("spot", "element", "limit", "contingency")},
        "value": finding.value and round(finding.value, 3),
        "start": iso(violation.start),
        "end": iso(violation.end),
        "blocks": violation.stated_blocks,
        "breach_at": iso(expected.breach_at) if expected and expected.breach_at else None,
        "need_kw": expected and {iso(start): kw for start, kw in expected.need_kw.items()},
    }


def violation_of(key: str, facts: Json) -> Violation:
    moment = datetime.fromisoformat
    window = moment(facts["start"]), moment(facts["end"])
    finding = Finding(
        Spot(*facts["spot"]),
        facts["element"],
        Area(facts["kind"], np.zeros(0, bool), np.zeros(0), np.zeros(0), 1.0),
        facts["value"],
        facts["limit"],
        *window,
        breach_at=facts["breach_at"] and moment(facts["breach_at"]),
        need_kw={moment(start): kw for start, kw in (facts["need_kw"] or {}).items()},
        contingency=facts["contingency"],
    )
    return Violation(
        key,
        facts["origin"],
        finding,
        *window,
        facts["phase"],
        facts["present"],
        expected=None if facts["need_kw"] is None else finding,
        stated_blocks=facts["blocks"] and Blocks(*facts["blocks"]),
    )
