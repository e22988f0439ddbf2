"""What the site file itself asks of assets: fixed limits, fallbacks and reactive power modes."""

from leitwarte.control.arbiter import Claimant
from leitwarte.control.fixed_limits import FixedLimits
from leitwarte.control.reactive_mode import ReactiveModes
from leitwarte.kernel.approvals import Approvals, Proposal
from leitwarte.model.site import Site


class StandingSettings:
    """In `advise` mode they need an approval, like everything else that is sent."""

    def __init__(self, site: Site, approvals: Approvals) -> None:
        limits, modes = FixedLimits(site), ReactiveModes(site)
        self.claimants: list[Claimant] = [limits, modes]
        self.protective_mandates = [limits.authority.mandate] if limits.caps else []
        for standing, is_used in ((limits, limits.caps), (modes, modes.rated_kw)):
            if is_used:
                proposal = Proposal(standing.authority, standing.summary, lapses=None)
                approvals.propose(proposal.mandate, proposal)
