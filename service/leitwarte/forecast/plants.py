"""Reactive power, inverter losses and home storage, after Richter (2023). Positive is injection."""

from itertools import accumulate

import numpy as np

from leitwarte.model.assets import Asset
from leitwarte.model.capabilities import PUBLISHED_LOSS_CURVE, LossCurve
from leitwarte.model.slots import SLOT_H, Floats

KVA_PER_KW = 1.1
LOAD_COS_PHI = 0.969
HOME_SOC_RANGE = (0.20, 0.98)


def reactive_kvar(mode: str, p_kw: Floats | float, rated_kw: Floats | float) -> Floats:
    """The reactive power that goes with an active power. All modes but `max-inject` absorb."""
    active_kw = np.abs(p_kw)
    if mode in ("max-inject", "max-absorb"):
        rated_kva = KVA_PER_KW * rated_kw
        spare_kvar = np.sqrt(np.maximum(rated_kva**2 - active_kw**2, 0))
        spare_kvar = np.where(active_kw < 0.2 * rated_kva, 0.0, spare_kvar)
        return spare_kvar if mode == "max-inject" else 0.0 - spare_kvar
    cos_phi = _cos_phi(mode, np.minimum(active_kw / rated_kw, 1))
    return np.asarray(0.0 - active_kw * np.tan(np.arccos(cos_phi)))


def _cos_phi(mode: str, share: Floats) -> Floats | float:
    match mode:
        case "load":
            return LOAD_COS_PHI
        case "lv":
            return np.minimum(1.05 - 0.1 * share, 1)
        case "mv":
            return np.minimum(1.1 - 0.2 * share, 1)
        case "hv-mv":
            return np.where(share < 0.1, 1.0, 0.9)
    raise ValueError(f"there is no reactive power mode {mode!r}")


def loss_percent(s_percent: Floats | float, curve: LossCurve = PUBLISHED_LOSS_CURVE) -> Floats:
    """Both the loss and the apparent power are in percent of the inverter's rating."""
    return np.asarray(np.polyval(curve, s_percent))


def inverter_loss_kw(
    p_kw: Floats | float,
    q_kvar: Floats | float,
    rated_kw: Floats | float,
    curve: LossCurve = PUBLISHED_LOSS_CURVE,
) -> Floats:
    one_percent_kva = KVA_PER_KW * rated_kw / 100
    return loss_percent(np.hypot(p_kw, q_kvar) / one_percent_kva, curve) * one_percent_kva


def home_storage(pv_kw: Floats, load_kw: Floats, peak_kw: float) -> tuple[Floats, Floats]:
    """What homes exchange with the grid in each slot, and their batteries' charge at its end.

    They have 1 kW and 1 kWh for each kW of PV, lose nothing, start empty, and serve only their own
    load. A slot without a value leaves the charge as it is.
    """
    empty, full = HOME_SOC_RANGE
    wishes = np.clip(np.nan_to_num(pv_kw - load_kw) / peak_kw, -1, 1) * SLOT_H
    charges = accumulate(
        wishes.tolist(), lambda soc, wish: min(max(soc + wish, empty), full), initial=empty
    )
    soc = np.fromiter(charges, float)
    return pv_kw - load_kw - np.diff(soc) * peak_kw / SLOT_H, soc[1:]


def after_losses_kw(plant: Asset, p_kw: Floats) -> Floats:
    """What is left of a plant's power, with the reactive power of its mode."""
    curve = plant.loss_curve
    return np.maximum(p_kw - _loss_kw(plant, p_kw, curve), 0) if curve else p_kw


def before_losses_kw(plant: Asset, measured_kw: float) -> float:
    """The reverse. Losses grow far slower than power, so a few rounds settle it."""
    p_kw = measured_kw
    if (curve := plant.loss_curve) and measured_kw > 0:
        for _ in range(5):
            p_kw = measured_kw + float(_loss_kw(plant, p_kw, curve))
    return p_kw


def _loss_kw(plant: Asset, p_kw: Floats | float, curve: LossCurve) -> Floats:
    q_kvar = reactive_kvar(plant.q_mode, p_kw, plant.rated_kw) if plant.q_mode else 0.0
    q_kvar = np.minimum(np.abs(q_kvar), plant.limit_kvar)
    return inverter_loss_kw(p_kw, q_kvar, plant.rated_kw, curve)
