"""The peak market's route."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from leitwarte.web.extending import READ, Routes, TheServices

router = APIRouter(prefix="/api/v1")


class PeakState(BaseModel):
    asset: str
    is_called: bool


@router.get("/peak")
async def peak(services: TheServices) -> PeakState:
    """Whether the peak contract's limit is in force."""
    if (market := services.features.get("peak")) is None:
        raise HTTPException(404, "the site has no [peak] table")
    return PeakState(asset=market.settings.asset, is_called=market.is_called)


ROUTES = Routes(routers=[router], rules={"GET peak": READ})
