"""From one cycle's readings to the grid's state, and to how far it can be trusted."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from leitwarte.grid.estimation import Estimate
from leitwarte.grid.estimation.solver import NotPreparedError
from leitwarte.grid.model import GridModel
from leitwarte.grid.placement import Factors, Powers
from leitwarte.grid.steps import Steps, slow
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.slots import Flags, Floats

_SILENT_SIGMA = 0.5 + 0.1j  # of the rating
_UNMEASURED_Q_SIGMA = 0.05j
_CERTAIN_SIGMAS = 2
_MOVED = 0.01  # of the rating
_LONGEST_WAIT = timedelta(seconds=10)
_SAME_MOMENT = timedelta(seconds=0.1)


@dataclass(frozen=True, eq=False)
class Observation:
    """Rows are those of `Bounds`."""

    model: GridModel
    estimate: Estimate
    asset_kva: Mapping[str, complex]
    others_kva: Powers
    """By bus, all injection but that of `asset_kva`."""
    stress: Floats
    sigma: Floats
    observed: Flags
    imbalances: Mapping[str, list[str]]
    """Those of the estimate that have lasted."""

    def violated(self, stress: Floats) -> Flags:
        """Where no meter sees, only what lies beyond all doubt counts."""
        doubt = np.where(self.observed, 0.0, _CERTAIN_SIGMAS * self.sigma)
        return stress - doubt >= self.model.bounds.breach

    @property
    def unknown(self) -> Flags:
        """Not observed, or too uncertain to tell which side of its limit it is on."""
        bounds = self.model.bounds
        vague = (self.sigma > bounds.margin) & (self.stress + self.sigma >= bounds.breach)
        return ~np.isnan(self.stress) & (~self.observed | vague)


class Observer:
    def __init__(self, bus_count: int) -> None:
        self.residual_kva: Powers = np.zeros(bus_count, complex)
        """By bus, how far the background was from its assumed value when meters last saw it."""
        self._basis: tuple[GridModel, Factors] | None = None
        self._pseudo_kva = self._sigma_kva = self.residual_kva
        self._last: Observation | None = None
        self._waiting_since: datetime | None = None
        self._unbalanced_since: dict[str, datetime] = {}

    def observe(
        self,
        model: GridModel,
        snapshot: Snapshot,
        fleet: FleetState,
        factors: Factors,
        assumed_kw: Mapping[str, float],
        bought_kva: Powers,
    ) -> Steps[Observation]:
        """`assumed_kw` stands in for silent assets. Raises `FlowError`."""
        placement, supplied = model.placement, model.network.supplied.tolist()
        if self._basis != (model, factors):
            self._basis = model, factors
            self._pseudo_kva = placement.background_kva(factors)
            error_percent = model.settings.background_error_percent
            self._sigma_kva = placement.background_sigma_kva(factors, error_percent)
        measured: dict[str, complex] = {}
        silent, sigma = {}, {}
        for key, bus in placement.bus_of.items():
            if not supplied[bus]:
                continue
            if (p_kw := fleet.p_kw.get(key)) is None:
                silent[key] = complex(assumed_kw.get(key, 0.0))
                sigma[key] = _SILENT_SIGMA * model.site.assets[key].rated_kw
                continue
            q_kvar = snapshot.readings[key].q_kvar
            measured[key] = complex(p_kw, q_kvar or 0.0)
            if q_kvar is None:
                sigma[key] = _UNMEASURED_Q_SIGMA * model.site.assets[key].rated_kw
        measured_kva = placement.at_buses(measured)
        pseudo_kva = self._pseudo_kva + placement.at_buses(silent) + bought_kva
        estimate_state = partial(
            model.estimator.estimate,
            {key: reading for key, reading in snapshot.meters.items() if key in model.meters},
            measured_kva=measured_kva,
            pseudo_kva=pseudo_kva,
            pseudo_sigma_kva=self._sigma_kva + placement.at_buses(sigma),
        )
        estimate = None
        with suppress(NotPreparedError):
            estimate = estimate_state(quickly=True)
        estimate = estimate or (yield from slow(estimate_state))
        others_kva, bounds = estimate.injection_kva - measured_kva, model.bounds
        seen = estimate.observed_buses & model.network.supplied
        self.residual_kva = np.where(seen, others_kva - pseudo_kva, self.residual_kva)
        return Observation(
            model=model,
            estimate=estimate,
            asset_kva=measured,
            others_kva=others_kva,
            stress=bounds.stress(estimate.flow),
            sigma=bounds.by_row(estimate.loading_sigma_percent, estimate.u_sigma_pu),
            observed=bounds.by_row(estimate.observed_branches, estimate.observed_buses) > 0,
            imbalances=self._lasting(estimate.imbalances, snapshot),
        )

    def _lasting(self, found: Mapping[str, list[str]], snapshot: Snapshot) -> dict[str, list[str]]:
        """Meters on either side of a step disagree too, but not once each has been read again."""
        since = {bus: self._unbalanced_since.get(bus, snapshot.time) for bus in found}
        self._unbalanced_since = since
        return {
            bus: meters
            for bus, meters in found.items()
            if all(snapshot.meters[key].time > since[bus] for key in meters)
        }

    def in_step(
        self, seen: Observation, snapshot: Snapshot, steered_at: datetime | None
    ) -> Observation:
        """The last observation whose meters were as new as the assets' moves.

        A meter that lags a cut would make the plant's drop look like a rise of the background.
        """
        last, now, site = self._last, snapshot.time, seen.model.site
        responding = steered_at and (now - steered_at).total_seconds() <= site.control.response_s
        if last is None or last.model is not seen.model or not responding:
            self._last, self._waiting_since = seen, None
            return seen
        moves = [
            snapshot.readings[key].time
            for key, kva in seen.asset_kva.items()
            if abs(kva - last.asset_kva.get(key, kva)) > _MOVED * site.assets[key].rated_kw
        ]
        times = [each.time for key, each in snapshot.meters.items() if key in seen.model.meters]
        if moves and times and min(times) + _SAME_MOMENT < max(moves):
            self._waiting_since = self._waiting_since or now
            waited = now - self._waiting_since
            if waited < _LONGEST_WAIT and seen.asset_kva.keys() == last.asset_kva.keys():
                return last
        self._last, self._waiting_since = seen, None
        return seen
