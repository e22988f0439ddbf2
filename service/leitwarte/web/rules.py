"""Who may use a route, and the rules of the routes that belong to no feature."""

from collections.abc import Mapping
from typing import NamedTuple

from leitwarte.web.roles import Market, Permission, Principal

KIB, MIB = 1024, 1024 * 1024


class Rule(NamedTuple):
    permission: Permission | None = None
    market: Market | None = None
    """Its providers or members may use the route too, for their own data."""
    most_bytes: int = 64 * KIB
    is_open: bool = False

    def admits(self, who: Principal, path_params: Mapping[str, str]) -> bool:
        if self.permission is None and self.market is None:
            return True
        if who.party is None:
            return self.permission is not None and who.may(self.permission)
        named = path_params.get("provider", path_params.get("member", who.party.id))
        return who.party == (self.market, named)


OPEN = Rule(is_open=True)
SIGNED_IN = Rule()
READ = Rule(Permission.READ)
READ_GRID = Rule(Permission.READ_GRID)
INTERVENE = Rule(Permission.INTERVENE)
OPERATE_ASSETS = Rule(Permission.OPERATE_ASSETS)
OPERATE_GRID = Rule(Permission.OPERATE_GRID)
ADMINISTER = Rule(Permission.ADMINISTER)


SHELL_RULES = {
    "GET /healthz": OPEN,
    "GET /readyz": OPEN,
    "GET /login": OPEN,
    "POST /login": OPEN,
    "GET /static/plotly.min.js": OPEN,
    "GET /static/{path}": OPEN,
    "GET /": SIGNED_IN,
    "POST /logout": SIGNED_IN,
    "GET /openapi.json": SIGNED_IN,
    "GET /metrics": READ_GRID,
    "GET me": SIGNED_IN,
    "GET events": SIGNED_IN,
    # The site
    "GET status": READ,
    "GET capabilities": READ,
    "GET audit": READ,
    "PUT announcement": ADMINISTER,
    "GET export/{table}": READ,  # and the rule of the route that the table comes from
    # Alarms. Each is for the operator of its side.
    "GET alarms": READ,
    "GET alarms/open": READ,
    "GET alarms/channels": READ,
    "POST alarms/acknowledge": INTERVENE,
    "POST alarms/{alarm_id}/shelf": INTERVENE,
    "DELETE alarms/{alarm_id}/shelf": INTERVENE,
    "POST alarms/channels/{name}/test": INTERVENE,
    # Intervening
    "GET proposals": READ,
    "POST proposals/{proposal_id}/approve": INTERVENE,
    "GET levers": READ,
    "PUT mode": INTERVENE,
    "POST emergency-stop": INTERVENE,
    "POST emergency-stop/release": INTERVENE,
    "POST local-control": OPERATE_ASSETS,
    "POST local-control/release": OPERATE_ASSETS,
    "POST reload": ADMINISTER,
    # Assets
    "GET assets": READ,
    "GET fleet": READ,
    "GET assets/{asset_id}": READ,
    "GET assets/{asset_id}/history": READ,
    "POST assets/{asset_id}/override": OPERATE_ASSETS,
    "DELETE assets/{asset_id}/override": OPERATE_ASSETS,
    "POST assets/{asset_id}/out-of-service": OPERATE_ASSETS,
    "POST assets/{asset_id}/out-of-service/release": OPERATE_ASSETS,
    "GET meters": READ_GRID,
}
"""In the form of `Routes.rules`."""
