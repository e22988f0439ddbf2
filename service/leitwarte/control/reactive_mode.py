"""Reactive power that follows an asset's active power along its `q_mode`."""

import zlib

import numpy as np

from leitwarte.control.arbiter import Arbiter
from leitwarte.forecast.plants import reactive_kvar
from leitwarte.model.authority import Authority
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import UNBOUNDED, Claim, Rank
from leitwarte.model.site import Site, some_of


class ReactiveModes:
    """It yields to every other claim on reactive power, and leaves active power alone."""

    rank = Rank.SCHEDULE

    def __init__(self, site: Site) -> None:
        modes = {asset.id: asset.q_mode for asset in site.assets.values() if asset.q_mode}
        self.authority = Authority(f"q-modes-{zlib.crc32(repr(modes).encode()):08x}")
        self.summary = f"the reactive power modes of {some_of(list(modes))}"
        self.rated_kw: dict[str, dict[str, float]] = {}
        """By mode and asset."""
        for key, mode in modes.items():
            self.rated_kw.setdefault(mode, {})[key] = site.assets[key].rated_kw

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> list[Claim]:
        claims = []
        for mode, rated_kw in self.rated_kw.items():
            heard = [key for key in rated_kw if key in fleet.p_kw]
            p_kw = np.array([fleet.p_kw[key] for key in heard])
            q_kvar = reactive_kvar(mode, p_kw, np.array([rated_kw[key] for key in heard]))
            reason = f"reactive power mode {mode}"
            claims += [
                Claim(key, *UNBOUNDED, reason, self.authority, q_kvar=wanted_kvar)
                for key, wanted_kvar in zip(heard, q_kvar.tolist(), strict=True)
            ]
        return claims
