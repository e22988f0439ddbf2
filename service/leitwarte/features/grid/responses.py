"""The answers about the grid. Nothing imported here may load the power flow."""

from typing import Literal

from leitwarte.model.grid_settings import ElementLimits
from leitwarte.model.phases import Kind, Phase
from leitwarte.web.responses import Answer, Blocks, GeneralLimits, Need, Span, Starting, Time


class _Element(Answer):
    id: int
    observed: bool
    phase: Phase


class BusState(_Element):
    """`id` is the model's index. Only `GET /grid` says whether its load is `assumed`."""

    u_pu: float | None
    u_sigma_pu: float | None
    assumed: bool | None = None


class BranchState(_Element):
    """`id` is the model's index."""

    loading_percent: float | None
    loading_sigma_percent: float | None


class _Elements(Answer):
    phase: Phase
    buses: list[BusState]
    lines: list[BranchState]
    trafos: list[BranchState]


class ViolationOfAssets(Span):
    """What the VPP side learns of a violation."""

    id: str
    element: None
    phase: Phase
    blocks: Blocks
    assets: list[str]


class _Stage(Span):
    id: str
    element: str
    kind: Kind
    phase: Phase


class _BlockingStage(_Stage):
    blocks: Blocks
    assets: list[str]
    metering_points: list[str]


class Violation(_BlockingStage):
    """`buses` are its area. `needs` is the relief that it takes at the most effective bus."""

    origin: Literal["measured", "forecast", "reported"]
    present: bool
    value: float | None
    limit: float | None
    contingency: str | None
    buses: list[int]
    needs: list[Need]


class NoViolation(Answer):
    """The answer to a report that is not listed as a violation."""

    id: str
    phase: Literal["green"]


class ViolationChange(_BlockingStage):
    number: int
    time: Time


class Cap(Answer):
    """`reason` is null for the VPP side."""

    asset: str
    violation: str
    reason: str | None
    low_kw: float | None
    high_kw: float | None
    q_kvar: float | None
    since: Time
    held_back: bool


class RejectedMeter(Answer):
    id: str
    cause: str


class GridState(_Elements):
    trafos3w: list[BranchState]
    doubts: list[str]
    topology_version: int
    horizon_end: Time | None
    violations: list[Violation]
    caps: list[Cap]
    rejected_meters: list[RejectedMeter]


class GridOfAssets(_Elements):
    """For the VPP side, with no elements. A site without a grid is `unknown`, and lacks `caps`."""

    violations: list[ViolationOfAssets]
    caps: list[Cap] | None = None


class GridMoment(_Elements):
    """`time` is that of the record or the slot."""

    trafos3w: list[BranchState]
    time: Time
    basis: Literal["history", "look-ahead"]


class PhaseSpan(Span):
    phase: Phase


class ViolationSpan(_Stage):
    due: Time


class InterventionSpan(Span):
    violation: str
    assets: list[str]
    energy_kwh: float


class ContractSpan(Span):
    id: int
    product: str
    point: str
    p_kw: float
    q_kvar: float
    state: str
    stage: str | None
    eur: float


class Timeline(Span):
    phases: list[PhaseSpan]
    violations: list[ViolationSpan]
    interventions: list[InterventionSpan]
    contracts: list[ContractSpan]


class ExpectedSlot(Starting):
    worst_loading_percent: float | None
    lowest_u_pu: float | None
    highest_u_pu: float | None


class LimitSlot(Starting):
    most_kw: float


class PowerLimit(Answer):
    """`weights` are by asset."""

    id: str
    weights: dict[str, float]
    slots: list[LimitSlot]


class Curtailment(Starting):
    """`energy_kwh` was not fed in; if negative, not drawn. `reason` is null for the VPP side."""

    asset: str
    violation: str
    reason: str | None
    basis: Literal["available", "plan", "last_reading"]
    energy_kwh: float


class MeterSuggestion(Answer):
    """Its gains come on top of those of the suggestions before it."""

    place: str
    newly_observed: int
    uncertainty_cut_percent: float
    loading_sigma_percent: float
    loading_sigma_after_percent: float


class Bus(Answer):
    id: int
    name: str
    kv: float
    x: float | None
    y: float | None
    supplied: bool
    min_u_pu: float
    max_u_pu: float


class Coupler(Answer):
    element: str
    buses: list[int]
    closed: bool


class Branch(Coupler):
    name: str
    max_loading_percent: float


class AtBus(Answer):
    id: str
    bus: int


class AtElement(Answer):
    id: str
    element: str


class TopologyTaken(Answer):
    version: int
    warnings: list[str]


class Topology(TopologyTaken):
    """`open` is what is switched off. `couplers` are the switches between two buses."""

    time: Time
    open: list[str]
    buses: list[Bus]
    branches: list[Branch]
    couplers: list[Coupler]
    sources: list[int]
    assets: list[AtBus]
    meters: list[AtElement]


class GridLimits(GeneralLimits):
    limits: list[ElementLimits]


class TopologyVersion(Answer):
    """`model` is the model's digest. `closed` has the reported states, by element."""

    version: int
    time: Time
    actor: str
    model: str
    closed: dict[str, bool]
    limits: GridLimits
