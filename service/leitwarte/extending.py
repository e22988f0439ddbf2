"""What another package imports to add a driver, a feature or a kind. These names stay stable."""

from leitwarte.kernel.approvals import Proposal
from leitwarte.kernel.checks import Checks
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.driver import Driver, DriverServices, LinkProtocol
from leitwarte.kernel.events import SwitchesReported
from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.metrics import Metric
from leitwarte.kernel.parts import LivePart
from leitwarte.model.assets import Asset, Consumer, Generator
from leitwarte.model.authority import Authority
from leitwarte.model.fields import NonNegative, Positive, Table
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.site import Site
from leitwarte.planning.blocks.spec import Block, BlockSpec, Input, pyo
from leitwarte.planning.blocks.units import define_power, unit_inputs
from leitwarte.planning.fleet import FleetInputs
from leitwarte.planning.problem import Problem, Unit
from leitwarte_adapters.devices import Command, Sample

__all__ = [
    "Asset",
    "Authority",
    "Block",
    "BlockSpec",
    "Checks",
    "Claim",
    "Command",
    "Consumer",
    "Cycle",
    "Driver",
    "DriverServices",
    "Feature",
    "FleetInputs",
    "Generator",
    "Input",
    "LinkProtocol",
    "LivePart",
    "Metric",
    "NonNegative",
    "Positive",
    "Problem",
    "Proposal",
    "Rank",
    "Sample",
    "Services",
    "Site",
    "SwitchesReported",
    "Table",
    "Unit",
    "define_power",
    "every",
    "pyo",
    "unit_inputs",
]
