"""The `[community]` table, held against the grid model."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from hashlib import sha256
from typing import TYPE_CHECKING

import numpy as np

from leitwarte.features.grid.public import load_network
from leitwarte.markets.community.agents import make_agent
from leitwarte.markets.community.terms import Member, Rules
from leitwarte.model.authority import Authority
from leitwarte.model.errors import InputError
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, Slots, slot_start

if TYPE_CHECKING:
    from leitwarte.grid.model import GridModel


class Setup:
    def __init__(self, site: Site) -> None:
        assert site.community is not None
        self.site = site
        self.settings = settings = site.community
        self.members = {member.id: member for member in settings.members}
        self.lead = timedelta(seconds=max(60 * settings.gate_minutes, site.site.cycle_s))
        """From gate to delivery. A cycle must fall between them."""
        digest = sha256(settings.model_dump_json().encode()).hexdigest()[:8]
        self.authority = Authority(f"community-{digest}", side="grid")
        self.rules = Rules(
            settings.limit_cost_eur or 0.0,
            **settings.model_dump(include=Rules.__dataclass_fields__.keys() - {"limit_cost_eur"}),
        )

    def next_open(self, now: datetime) -> datetime:
        """The first quarter-hour whose gate has not closed."""
        return slot_start(now + self.lead) + SLOT

    def placed(self, model: "GridModel") -> dict[str, Member]:
        """Raises an `InputError` with each member that does not fit the model."""
        found, faults = {}, []
        for key, member in self.members.items():
            place = f"community.members[{key}]"
            try:
                bus = model.network.bus_position(member.bus)
            except InputError as error:
                faults.append(f"{place}.bus: {error}")
                continue
            found[key] = Member(key, bus, member.connection_kw, member.attitude)
            faults += [
                f"{place}.{role}: {asset} is not at the member's bus"
                for role, asset in member.roles
                if model.placement.bus_of.get(asset) != bus
            ]
        if faults:
            raise InputError(*faults)
        return found

    def nodes(self, model: "GridModel") -> dict[str, str]:
        ids = model.network.bus_ids
        return {key: f"bus:{ids[member.bus]}" for key, member in self.placed(model).items()}


def price_at(series: Mapping[str, Series], name: str, start: datetime) -> float | None:
    price = series.get(name, Series.empty()).slot_means(Slots(start, 1)).item()
    return price if np.isfinite(price) else None


def _misplaced_meters(
    setup: Setup, placed: Mapping[str, Member], model: "GridModel"
) -> Iterator[str]:
    """A meter in the grid model shows all that lies behind it, so that must be one member."""
    network = model.network
    for key, member in setup.members.items():
        if member.meter is None or (element := setup.site.meters[member.meter].element) is None:
            continue
        place, bus = f"community.members[{key}].meter: {member.meter}", placed[key].bus
        if element.startswith("bus:"):
            metered = network.bus_position(element)
            seen = {metered}
        else:
            branch, _, side = element.rpartition(":")
            row = network.branch_position(branch)
            metered = network.branch_buses[row][0 if side in ("from", "hv") else 1]
            behind = model.topology.downstream(network.branches[row])
            seen = set() if behind is None else set(np.flatnonzero(behind).tolist())
        if metered != bus:
            yield f"{place} measures {element}, which is not at the member's bus"
        elif bus not in seen:
            yield f"{place} measures {element}, which is not the member's only supply"
        elif others := [each.id for each in placed.values() if each.bus in seen and each.id != key]:
            yield f"{place} would also measure {others[0]}; a meter of one member has no element"


def check_community(site: Site) -> None:
    """Raises an `InputError` with every member whose agent or place is wrong."""
    from leitwarte.grid.model import checked_model  # loads the power flow

    assert site.grid is not None
    setup, faults = Setup(site), []
    for key, member in setup.members.items():
        try:
            if member.agent is not None:
                make_agent(member.agent)
        except InputError as error:
            faults.append(f"community.members[{key}].agent: {error}")
    try:
        model = checked_model(site, load_network(site.grid.source))
        faults += _misplaced_meters(setup, setup.placed(model), model)
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)
