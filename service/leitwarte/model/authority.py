"""On whose behalf something is sent, and what that allows."""

from typing import Literal, NamedTuple


class Authority(NamedTuple):
    """Every claim and order carries one. Safety and access are decided on its fields alone."""

    mandate: str
    """What an operator approves, in `advise` mode, to let it be sent. It is only a name."""
    side: Literal["vpp", "grid"] = "vpp"
    """Whose operator sees and approves it."""
    is_protective: bool = False
    """Whether its claims stay in force when their source fails."""
    passes_stop: bool = False
    """Whether it may be sent during an emergency stop and under local control."""
    needs_approval: bool = True

    @classmethod
    def protective(cls, mandate: str, side: Literal["vpp", "grid"]) -> "Authority":
        """For a limit, an order or a cap that protects plant or grid."""
        return cls(mandate, side, is_protective=True, passes_stop=True)


NO_AUTHORITY = Authority("")
"""For what sends nothing by itself, such as a device's own limits."""
