"""What another package imports to add routes. These names stay stable."""

from typing import Annotated

from fastapi import Depends

from leitwarte.kernel.feature import Services
from leitwarte.web.dependencies import TheDaemon, Who
from leitwarte.web.routing import Routes
from leitwarte.web.rules import INTERVENE, OPERATE_ASSETS, OPERATE_GRID, READ, READ_GRID

__all__ = [
    "INTERVENE",
    "OPERATE_ASSETS",
    "OPERATE_GRID",
    "READ",
    "READ_GRID",
    "Routes",
    "TheServices",
    "Who",
]


async def _services(daemon: TheDaemon) -> Services:
    return daemon.services


TheServices = Annotated[Services, Depends(_services)]
