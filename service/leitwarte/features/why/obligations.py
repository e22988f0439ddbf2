"""What an asset owes to others, which an operator should know before stopping it."""

from leitwarte.features.flexibility.public import flexibility_of
from leitwarte.features.trading.public import trading_of
from leitwarte.kernel.feature import Services
from leitwarte.model.reserve import LEGS


def carried_by(services: Services, asset_id: str) -> dict[str, object]:
    """What others must make up for, or what goes undelivered, if this asset stands still."""
    now, trading = services.clock.now(), trading_of(services.features)
    held_kw = {leg: round(trading.reserve.held_kw(leg).get(asset_id, 0.0), 3) for leg in LEGS}
    planned_kw = None
    if (followed := trading.plans.followed(now)) and asset_id in followed[0].rows:
        plan, slot = followed
        planned_kw = round(float(plan.p_kw[plan.rows[asset_id], slot]), 3)
    market = flexibility_of(services.features)
    contracts = market.own_contracts() if market else []
    return {
        "planned_kw": planned_kw,
        "reserve_kw": {leg: kw for leg, kw in held_kw.items() if kw},
        "contracts": [each.id for each in contracts if each.point == asset_id],
        "redispatch": [
            call.id
            for call in trading.calls.calls
            if call.redispatch and now < call.end and asset_id in call.redispatch.bound_kw
        ],
    }
