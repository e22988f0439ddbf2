"""The site file's `[community]` table."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

from pydantic import Field

from leitwarte.model.assets import Asset, Meter
from leitwarte.model.fields import Name, NonNegative, Number, Positive, Share, Table

Price = Annotated[NonNegative, Field(le=100_000)]
PriceSeries = Literal["day_ahead", "intraday"]

# For each role, the `device_profile` of an asset that can fill it
_PROFILES = {"household": "load", "controllable": "load", "pv": "pv", "battery": "battery"}


class MemberSettings(Table):
    id: Name
    bus: int | str
    connection_kw: Positive
    meter: str | None = None
    """Positive is feed-in. Without one, the sum of the member's assets counts."""
    household: str | None = None
    pv: str | None = None
    battery: str | None = None
    controllable: tuple[str, ...] = ()
    agent: str | None = None
    attitude: Share = 0.5

    @property
    def roles(self) -> list[tuple[str, str]]:
        """Each key that names an asset, with that asset's id."""
        single = {"household": self.household, "pv": self.pv, "battery": self.battery}
        named = [(role, key) for role, key in single.items() if key is not None]
        return named + [("controllable", key) for key in self.controllable]

    @property
    def assets(self) -> list[str]:
        return [key for _, key in self.roles]


class CommunitySettings(Table):
    members: Annotated[tuple[MemberSettings, ...], Field(min_length=1)]
    gate_minutes: Annotated[Number, Field(ge=0.5, le=15)] = 2.0
    price: PriceSeries = "day_ahead"

    margin_eur_per_mwh: Price = 20.0
    max_fee_eur_per_mwh: Annotated[Price, Field(gt=0)] = 100.0
    limit_cost_eur: Positive | None = None
    lot_kwh: Annotated[Number, Field(ge=0.1)] = 2.5
    rounds: Annotated[int, Field(ge=1, le=20, strict=True)] = 5
    lot_halvings: Annotated[int, Field(ge=0, le=8, strict=True)] = 3
    two_sided: bool = True
    positional_fee: bool = False
    power_factor: Annotated[Number, Field(ge=0.5, le=1)] = 0.97
    safety_margin_percent: Annotated[NonNegative, Field(le=50)] = 10.0

    imbalance_price: PriceSeries | Literal["imbalance"] | None = None
    imbalance_fee_eur_per_mwh: Price = 20.0
    loss_percent: Annotated[NonNegative, Field(le=50)] = 0.0
    levy_eur_per_kwh: Annotated[NonNegative, Field(le=10)] = 0.0
    metering_hours: Annotated[Number, Field(ge=0.25, le=24 * 31)] = 72.0

    def misfits(self, assets: Mapping[str, Asset], meters: Mapping[str, Meter]) -> Iterator[str]:
        """Where the members do not fit the site's devices."""
        ids: set[str] = set()
        owners: dict[str, str] = {}
        for member in self.members:
            place = f"community.members[{member.id}]"
            if member.id in ids:
                yield f"{place}.id: another member has this id"
            ids.add(member.id)
            if member.meter is None and not member.roles:
                yield f"{place}: it needs a meter or an asset, or nothing can be settled"
            if member.agent and not member.roles:
                yield f"{place}.agent: an agent needs assets to trade for"
            for role, key in member.roles:
                profile = _PROFILES[role]
                if key not in assets or assets[key].device_profile != profile:
                    yield f"{place}.{role}: there is no asset {key!r} of the kind {profile}"
            metered = [] if member.meter is None else [("meter", member.meter)]
            if metered and member.meter not in meters:
                yield f"{place}.meter: there is no meter {member.meter!r}"
            for role, key in (*member.roles, *metered):
                if key in owners:
                    yield f"{place}.{role}: {key} is already used by {owners[key]}"
                owners.setdefault(key, member.id)
