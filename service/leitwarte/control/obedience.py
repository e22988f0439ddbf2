"""Finds assets that refuse or ignore their setpoints."""

from collections.abc import Container, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from leitwarte.control.confirmation import RESOLUTION, TOLERANCE, excess_kw
from leitwarte.model.readings import Snapshot
from leitwarte.model.site import Site

SECOND_CHANCE = timedelta(minutes=30)


class _Mark(NamedTuple):
    since: datetime
    p_kw: float
    too_high: bool


class Obedience:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._patience = timedelta(seconds=max(site.control.response_s, site.site.cycle_s))
        self._off_target: dict[str, _Mark] = {}
        self._stuck: dict[str, _Mark] = {}
        self._derated: dict[str, _Mark] = {}

    def offenders(
        self,
        snapshot: Snapshot,
        p_kw: Mapping[str, float],
        asked_kw: Mapping[str, float],
        limited: Container[str],
    ) -> dict[str, str]:
        """The assets that cannot be steered now, with the cause.

        The `limited` have been asked to stay inside a bound, and so obey anywhere inside it.
        """
        marks, self._off_target = self._off_target, {}
        for asset_id, target_kw in asked_kw.items():
            if asset_id in p_kw:
                is_limit = asset_id in limited or asset_id in self._site.renewables
                mark = marks.get(asset_id)
                self._judge(asset_id, p_kw[asset_id], target_kw, is_limit, snapshot, mark)
        for faults in (self._stuck, self._derated):
            for key in [k for k, m in faults.items() if snapshot.time - m.since >= SECOND_CHANCE]:
                del faults[key]
        return dict.fromkeys(self._stuck, "ignores its setpoint") | {
            asset_id: f"refuses its setpoint: {cause}"
            for asset_id, cause in snapshot.refusals.items()
        }

    def derated_kw(self) -> dict[str, float]:
        """Assets that went part of the way to a setpoint, and the most that they showed."""
        return {asset_id: abs(mark.p_kw) for asset_id, mark in self._derated.items()}

    def _judge(
        self,
        asset_id: str,
        p_kw: float,
        target_kw: float,
        is_limit: bool,
        snapshot: Snapshot,
        mark: _Mark | None,
    ) -> None:
        asset = self._site.assets[asset_id]
        rated_kw, error_kw = asset.rated_kw, excess_kw(asset, p_kw, target_kw, is_limit)
        if abs(error_kw) <= TOLERANCE * rated_kw:
            # Standing still where the setpoint happens to be proves nothing.
            stuck = self._stuck.get(asset_id)
            if stuck and abs(p_kw - stuck.p_kw) > TOLERANCE * rated_kw:
                del self._stuck[asset_id]
            return
        too_high = error_kw > 0
        closer_kw = (mark.p_kw - p_kw if too_high else p_kw - mark.p_kw) if mark else 0.0
        if mark is None or mark.too_high != too_high or closer_kw > RESOLUTION * rated_kw:
            mark = _Mark(snapshot.time, p_kw, too_high)
        elif snapshot.readings[asset_id].time - mark.since >= self._patience:
            part_way = p_kw * target_kw > 0 and TOLERANCE * rated_kw < abs(p_kw) < abs(target_kw)
            if part_way and asset_id not in self._stuck:
                self._derated[asset_id] = _Mark(snapshot.time, p_kw, too_high)
            else:
                self._stuck.setdefault(asset_id, _Mark(snapshot.time, p_kw, too_high))
        self._off_target[asset_id] = mark
