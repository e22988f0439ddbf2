"""From one cycle's readings to the state of the grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from leitwarte.grid.circuit import Complexes
from leitwarte.grid.estimation.coverage import Coverage
from leitwarte.grid.estimation.equations import Equations
from leitwarte.grid.estimation.junctions import imbalances
from leitwarte.grid.estimation.kept import Sigmas, Standing, differ, input_sigmas
from leitwarte.grid.estimation.places import Places
from leitwarte.grid.estimation.prior import Leeway, Powers, Prior
from leitwarte.grid.estimation.readings import CURRENT, Table, U, tabulate
from leitwarte.grid.estimation.rejections import causes, in_doubt
from leitwarte.grid.estimation.solver import Fit, NotPreparedError, Solver
from leitwarte.grid.estimation.suggestions import Suggestion, suggest_meters
from leitwarte.grid.estimation.uncertainty import Uncertainty
from leitwarte.grid.estimation.verdict import Hearing, Setup, Verdict
from leitwarte.grid.estimation.wiring import Wiring
from leitwarte.grid.flow import Flow, FlowError, flow_at
from leitwarte.grid.network import Network
from leitwarte.model.grid_settings import GridSettings
from leitwarte.model.readings import MeterReading
from leitwarte.model.slots import Flags, Floats

SET_VOLTAGE_SIGMA_PU = 0.01
"""Of a source's set voltage, where no voltage is read."""

_READ_VOLTAGE_SIGMA_PU = 0.05  # loose enough for any voltage meter to overrule it
_KEPT_SETUPS = 4
_WORSE = 1.5  # times a misfit that nothing could mend


@dataclass(frozen=True, eq=False)
class Estimate:
    flow: Flow
    injection_kva: Complexes
    """By bus, without the exchange of the sources. With `source_pu` it reproduces `flow`."""
    source_pu: Floats
    u_sigma_pu: Floats
    loading_sigma_percent: Floats
    observed_buses: Flags
    observed_branches: Flags
    assumed_buses: Flags
    """The injection there rests on a pseudo-measurement."""
    assumed_voltage: bool
    """Some island has no voltage reading, so its source's set voltage stands in."""
    rejected: Mapping[str, str]
    """The meters that are not believed, with the cause."""
    imbalances: Mapping[str, list[str]]
    """The empty buses at which these meters do not add up, though none can be singled out."""
    fit: Fit = field(repr=False)


class Estimator:
    """For one switching state. It caches, so it makes one estimate at a time."""

    def __init__(self, network: Network, meters: Mapping[str, str], settings: GridSettings) -> None:
        self._wiring, self._settings = Wiring(network), settings
        self._places = Places(self._wiring, meters)
        self._setups: dict[bytes, Setup] = {}
        self._standing: Standing | None = None
        self._last: Fit | None = None
        self._expected: Complexes | None = None
        self._expected_currents: Complexes = np.zeros(0, complex)
        self._sigmas: Sigmas | None = None
        self._observed: tuple[Setup, bytes, tuple[Flags, Flags]] | None = None

    def estimate(
        self,
        readings: Mapping[str, MeterReading],
        measured_kva: Complexes,
        pseudo_kva: Complexes,
        pseudo_sigma_kva: Complexes,
        *,
        quickly: bool = False,
    ) -> Estimate:
        """`readings` are the fresh ones only, and the arrays are by bus. Raises `FlowError`.

        `quickly` allows no factorisation, no search for bad data and no new sigmas. If one is
        needed, it raises `NotPreparedError`, and the next estimate is as it would have been.
        """
        supplied = self._wiring.network.supplied
        given = measured_kva, pseudo_kva, pseudo_sigma_kva
        powers = Powers(*(np.where(supplied, each, 0j) for each in given))
        stated = self._stated(powers)
        table = tabulate(self._places, readings, self._settings)
        self._drop_shared_currents(table, powers)
        if quickly:
            verdict, self._last = self._refit(table, stated)
        else:
            try:
                verdict, self._last = self._fit(table, powers, stated)
            except FlowError:
                self._standing = self._last = None
                raise
        return self._report(verdict, self._last, powers, stated)

    def suggest_meters(self, estimate: Estimate, count: int) -> list[Suggestion]:
        """Where further meters would help most, best first. Any thread may call it."""
        return suggest_meters(estimate.fit, estimate.assumed_buses, self._settings, count)

    def _fit(self, table: Table, powers: Powers, stated: Prior) -> tuple[Verdict, Fit]:
        """Under the standing verdict if that still holds, else under none, else under a new one."""
        standing, sigmas = self._standing, np.sqrt(stated.variance)
        if (
            standing
            and standing.applies_to(table, stated)
            and (fit := self._try(standing.verdict, table, stated, standing.misfit))
            and self._upholds(standing, fit)
        ):
            return standing.verdict, fit
        self._standing = None
        if fit := self._try(self._acquittal, table, stated, 1.0):
            return self._acquittal, fit
        start = self._expected_voltages(table, stated)
        verdict, fit = Hearing(self._wiring, self._setup, table, powers, stated, start).decide()
        misfit = self._setup(fit.equations.used).misfit(fit)
        tolerated = _WORSE * misfit if misfit > 1 else 1.0
        self._standing = Standing(
            verdict, table.usable, sigmas, tolerated, self._lies(fit), self._moved(verdict, fit)
        )
        return verdict, fit

    def _refit(self, table: Table, stated: Prior) -> tuple[Verdict, Fit]:
        """What `_fit` finds, if the last verdict, factors and sigmas all still serve."""
        standing, last = self._standing, self._last
        verdict = standing.verdict if standing else self._acquittal
        if (
            last is None
            or not np.array_equal(last.table.usable, table.usable)
            or (standing and not standing.applies_to(table, stated))
        ):
            raise NotPreparedError
        setup = self._setup(verdict.used(table))
        expected = self._expected
        try:
            if len(setup.equations.currents):
                self._expected = self._reexpected_voltages(table, stated)
                if self._has_turned(setup, self._expected):
                    raise NotPreparedError
            fit = setup.solver.refit(setup.prior(stated, verdict.leeway), table, last.voltages)
            if not (
                setup.misfit(fit) <= (standing.misfit if standing else 1.0)
                and (standing is None or self._upholds(standing, fit))
                and self._sigmas
                and self._sigmas.serve(setup, verdict.leeway, fit)
            ):
                raise NotPreparedError
        except NotPreparedError:
            self._expected = expected
            raise
        return verdict, fit

    def _upholds(self, standing: Standing, fit: Fit) -> bool:
        """Whether the rejected meters still lie, and the zones are still as far off."""
        return not (self._lies(fit) < standing.lies / 2).any() and not differ(
            self._moved(standing.verdict, fit), standing.moved, share=0.5
        )

    def _try(self, verdict: Verdict, table: Table, stated: Prior, tolerated: float) -> Fit | None:
        setup = self._setup(verdict.used(table))
        prior, start = setup.prior(stated, verdict.leeway), self._start(setup, table, stated)
        try:
            fit = setup.solver.fit(prior, table, start, in_haste=True)
        except FlowError:
            return None
        return fit if setup.misfit(fit) <= tolerated else None

    def _moved(self, verdict: Verdict, fit: Fit) -> Floats:
        """How far each zone that has leeway is from its stated P and Q."""
        zone_of = self._setup(fit.equations.used).sight.zone_of
        moved = ((fit.unknowns - fit.prior.mean) * verdict.leeway.eased)[: 2 * len(zone_of)]
        return np.bincount(np.append(2 * zone_of, 2 * zone_of + 1), moved).astype(float)

    def _lies(self, fit: Fit) -> Floats:
        """How far each meter that is left out is from the fit, in sigmas."""
        table = fit.table
        if not (left_out := table.usable & ~fit.equations.used).any():
            return np.zeros(0)
        equations = self._setup(table.usable).equations
        errors = np.zeros(table.values.shape)
        errors[table.usable] = equations.errors(table, fit.voltages, fit.unknowns)
        meters = left_out.any(axis=1)
        sizes: Floats = np.linalg.norm((errors / table.sigmas)[meters], axis=1)
        return sizes

    def _start(self, setup: Setup, table: Table, stated: Prior) -> Complexes:
        """The last state, unless a current has turned whose direction no meter tells."""
        if not len(currents := setup.equations.currents):
            return self._last.voltages if self._last else self._wiring.circuit.start_voltage()
        voltages = self._expected_voltages(table, stated)
        if self._last and not self._has_turned(setup, voltages):
            return self._last.voltages
        self._expected_currents = setup.equations.at(voltages).phasors[currents]
        return voltages

    def _has_turned(self, setup: Setup, expected: Complexes) -> bool:
        now = setup.equations.at(expected).phasors[setup.equations.currents]
        before = self._expected_currents
        return len(now) != len(before) or not ((now * before.conj()).real > 0).all()

    def _reexpected_voltages(self, table: Table, stated: Prior) -> Complexes:
        """As `_expected_voltages`, with the kept factors alone."""
        if self._expected is None:
            raise NotPreparedError
        return (
            self._setup(table.usable & False).solver.refit(stated, table, self._expected).voltages
        )

    def _expected_voltages(self, table: Table, stated: Prior) -> Complexes:
        """As if there were no meters; without load if the stated powers have no power flow."""
        idle, solver = (
            self._wiring.circuit.start_voltage(),
            self._setup(table.usable & False).solver,
        )
        try:
            start = idle if self._expected is None else self._expected
            self._expected = solver.fit(stated, table, start).voltages
        except FlowError:
            self._expected = None
        return idle if self._expected is None else self._expected

    def _stated(self, powers: Powers) -> Prior:
        wiring = self._wiring
        if not wiring.node_count:
            raise FlowError("no bus is supplied")
        kva, sigma = powers.measured_kva + powers.pseudo_kva, powers.pseudo_sigma_kva
        if not (known := np.isfinite(kva + sigma)).all():
            raise FlowError(
                f"the power at bus:{wiring.network.bus_ids[known.argmin()]} is not known"
            )
        read = (abs(powers.measured_kva) * self._settings.meter_error_percent / 100) ** 2
        return Prior(
            np.concatenate([kva.real, kva.imag, wiring.source_pu]),
            np.concatenate([sigma.real**2 + read, sigma.imag**2 + read, 0 * wiring.source_pu]),
            self._acquittal.leeway.modes,
        )

    def _drop_shared_currents(self, table: Table, powers: Powers) -> None:
        """A bus's current is its node's only while no bus that is fused with it has power."""
        places, node_of = self._places, self._wiring.node_of
        if (meters := np.flatnonzero(table.usable[:, CURRENT] & places.at_bus)).size:
            active = (powers.measured_kva != 0) | (powers.background_kva != 0)
            count = np.bincount(node_of[active], minlength=self._wiring.node_count)
            table.usable[meters, CURRENT] = count[places.node[meters]] == active[places.bus[meters]]

    def _setup(self, used: Flags) -> Setup:
        key = used.tobytes()
        if (setup := self._setups.pop(key, None)) is None:
            wiring, places, island = self._wiring, self._places, self._coverage.island
            equations, sources = Equations(wiring, places, used), island[wiring.source_nodes]
            # Sources in one island stay near their set voltages, or power would circle freely.
            is_read = np.isin(sources, island[places.node[used[:, U]]])
            is_alone = np.bincount(sources)[sources] == 1
            sigma_pu = np.where(is_read & is_alone, _READ_VOLTAGE_SIGMA_PU, SET_VOLTAGE_SIGMA_PU)
            sight = self._coverage.sight(places, used)
            setup = Setup(equations, Solver(equations), sight, sigma_pu**2, not is_read.all())
            if len(self._setups) == _KEPT_SETUPS:
                del self._setups[next(iter(self._setups))]
        self._setups[key] = setup
        return setup

    def _report(self, verdict: Verdict, fit: Fit, powers: Powers, stated: Prior) -> Estimate:
        wiring, places, setup = self._wiring, self._places, self._setup(fit.equations.used)
        unknowns, buses = fit.unknowns, wiring.bus_count
        source_pu = wiring.network.source_pu
        nodes = wiring.node_of[wiring.network.source_buses]
        source_pu[nodes >= 0] = abs(fit.voltages[nodes[nodes >= 0]])

        assumed = powers.assumed
        for surprise in verdict.surprises:
            assumed[surprise] = True
        assumed &= wiring.network.supplied & ~setup.sight.metered_buses
        observed_buses, observed_branches = self._observed_in(setup, assumed)
        if rejected := causes(places, fit.table, verdict):
            doubted = in_doubt(self._coverage, fit, verdict, self._settings)
            observed_buses, observed_branches = (
                observed_buses & ~doubted[0],
                observed_branches & ~doubted[1],
            )
        u_sigma_pu, loading_sigma_percent = self._sigmas_of(setup, verdict.leeway, fit)
        return Estimate(
            flow_at(wiring.circuit, fit.voltages),
            unknowns[:buses] + 1j * unknowns[buses : 2 * buses],
            source_pu,
            u_sigma_pu,
            loading_sigma_percent,
            observed_buses,
            observed_branches,
            assumed,
            setup.assumes_voltage,
            rejected,
            imbalances(fit.equations, stated, unknowns) if verdict.surprises else {},
            fit,
        )

    def _observed_in(self, setup: Setup, assumed: Flags) -> tuple[Flags, Flags]:
        key = setup, assumed.tobytes()
        if self._observed is None or self._observed[:2] != key:
            self._observed = *key, self._coverage.observed(setup.sight, assumed)
        return self._observed[2]

    def _sigmas_of(self, setup: Setup, leeway: Leeway, fit: Fit) -> tuple[Floats, Floats]:
        if self._sigmas is None or not self._sigmas.serve(setup, leeway, fit):
            found = Uncertainty(fit)
            self._sigmas = Sigmas(
                setup, leeway, input_sigmas(fit), found.u_sigma_pu, found.loading_sigma_percent
            )
        return self._sigmas.u_pu, self._sigmas.loading_percent

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self._wiring)

    @cached_property
    def _acquittal(self) -> Verdict:
        return Verdict(Leeway.none(self._wiring))
