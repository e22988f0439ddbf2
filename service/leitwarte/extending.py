"""What another package imports to add a driver or a feature. These names stay stable."""

from leitwarte.kernel.approvals import Proposal
from leitwarte.kernel.checks import Checks
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.driver import Driver, DriverServices, LinkProtocol
from leitwarte.kernel.events import SwitchesReported
from leitwarte.kernel.feature import Feature, Services
from leitwarte.kernel.jobs import every
from leitwarte.kernel.metrics import Metric
from leitwarte.kernel.parts import LivePart
from leitwarte.model.authority import Authority
from leitwarte.model.fields import Table
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command, Sample

__all__ = [
    "Authority",
    "Checks",
    "Claim",
    "Command",
    "Cycle",
    "Driver",
    "DriverServices",
    "Feature",
    "LinkProtocol",
    "LivePart",
    "Metric",
    "Proposal",
    "Rank",
    "Sample",
    "Services",
    "Site",
    "SwitchesReported",
    "Table",
    "every",
]
