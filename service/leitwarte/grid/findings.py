"""What an estimate shows to be violated, and what it shows to be clear again."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from leitwarte.grid.areas import Area
from leitwarte.grid.bounds import Spot
from leitwarte.grid.flow import Flow
from leitwarte.grid.observer import Observation
from leitwarte.grid.steps import Steps, slow
from leitwarte.grid.violations import Finding, Violation
from leitwarte.model.slots import Floats


def find_violations(
    seen: Observation, flow: Flow, stress: Floats, now: datetime
) -> Steps[dict[Spot, Finding]]:
    """The worst element of each violated spot. Forming a new area is slow."""
    model, bounds = seen.model, seen.model.bounds
    rows = bounds.worst_rows(stress - bounds.breach, seen.violated(stress), flow)

    def form_areas() -> dict[Spot, Area]:
        return {spot: model.area(row, flow) for spot, row in rows.items()}

    are_known = all(model.has_area(row, flow) for row in rows.values())
    areas = form_areas() if are_known else (yield from slow(form_areas))
    return {
        spot: Finding(
            spot,
            bounds.elements[row],
            areas[spot],
            value=abs(float(stress[row])),
            limit=abs(float(bounds.limit[row])),
            start=now,
            end=now,
        )
        for spot, row in rows.items()
    }


def is_calm(seen: Observation, stresses: Mapping[Flow, Floats], violation: Violation) -> bool:
    """Whether meters show it well inside its limit, with and without the caps.

    Flexibility is bought only down to the aim, so where that cures it, inside the limit will do.
    """
    bounds, spot, expected = seen.model.bounds, violation.finding.spot, violation.expected
    rows = bounds.rows_at(spot)
    rows = rows[~np.isnan(seen.stress[rows])]
    if not seen.observed[rows].all():
        return False
    most = bounds.breach if expected and expected.breach_at is None else bounds.clear
    return all(
        (stress[rows] < most[rows]).all() or (bounds.spot_of(int(rows[0]), flow.flow_kva) != spot)
        for flow, stress in stresses.items()
    )
