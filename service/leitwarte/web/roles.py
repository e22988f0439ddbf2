"""Who there is, and what each role may do. What a route needs is in its `Rule`."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple


class Permission(StrEnum):
    READ = "read"
    """Assets, plans, trades, alarms, and the grid's phase, blocks and limits for the assets."""
    READ_GRID = "read_grid"
    """The grid model, all that names or measures its elements, and the markets that it runs."""
    INTERVENE = "intervene"
    """What either operator must be able to do, such as acknowledge an alarm or stop all assets."""
    OPERATE_ASSETS = "operate_assets"
    OPERATE_GRID = "operate_grid"
    ADMINISTER = "administer"


class Role(StrEnum):
    VIEWER = "viewer"
    VPP_OPERATOR = "vpp-operator"
    GRID_OPERATOR = "grid-operator"
    PROVIDER = "provider"
    MEMBER = "member"
    ADMIN = "admin"


PERMISSIONS: dict[Role, tuple[Permission, ...]] = {
    Role.VIEWER: (Permission.READ, Permission.READ_GRID),
    Role.VPP_OPERATOR: (Permission.READ, Permission.INTERVENE, Permission.OPERATE_ASSETS),
    Role.GRID_OPERATOR: (
        Permission.READ,
        Permission.READ_GRID,
        Permission.INTERVENE,
        Permission.OPERATE_GRID,
    ),
    Role.PROVIDER: (),
    Role.MEMBER: (),
    Role.ADMIN: tuple(Permission),
}

Market = Literal["flexibility", "reactive", "community"]


class Party(NamedTuple):
    """A provider or member, by its id in one market."""

    market: Market
    id: str

    def __str__(self) -> str:
        return f"{self.market}:{self.id}"

    @property
    def role(self) -> Role:
        return Role.MEMBER if self.market == "community" else Role.PROVIDER

    @property
    def principal(self) -> "Principal":
        """The holder of the token that its market gives it. No added user's name has a colon."""
        return Principal(str(self), self.role, self)


@dataclass(frozen=True)
class Principal:
    name: str
    """As the audit log has it."""
    role: Role
    party: Party | None = None
    """Whom a provider or member stands for. They have no permission, only their own data."""

    def may(self, permission: Permission) -> bool:
        return permission in PERMISSIONS[self.role]


FIRST_ADMIN = Principal("admin", Role.ADMIN)
"""The holder of the first token, which the ledger does not know."""
