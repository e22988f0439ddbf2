"""The demo's site: the example, with a weak feeder, a village and a bill for reactive energy."""

import json
import shutil
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandapower as pp

from leitwarte.bench import example
from leitwarte.kernel.loading import load_site
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import Slots
from leitwarte_sim import generated
from leitwarte_sim.grid.elements import Elements

_HERE = Path(__file__).parent
_FLAT_EUR_PER_MWH = 50.0
_SOUTH_FEEDER_KA = 0.054  # 1.9 MVA
_VILLAGE = {"Orchard": (0.2, 3.0), "Cottage": (-0.8, 2.6), "Bakery": (-1.0, 1.6)}


def write_sites(folder: Path, day: date, prices: Series | None) -> tuple[Site, Site]:
    """For the eve and for the day. `prices` replaces the day-ahead ones.

    The additions begin with the day: the eve's afternoon is skipped, and they could not settle it.
    """
    eve = day - timedelta(days=1)
    example.write_series(folder, eve, 3, _with_a_flat_eve(prices, eve), wind_share=_breeze_share)
    _write_grid(folder / example.GRID_FILE.name)
    shutil.copy(_HERE / "contract.toml", folder)
    plain, path = Path(shutil.copy(example.SITE_FILE, folder / "eve.toml")), folder / "site.toml"
    path.write_bytes(plain.read_bytes() + (_HERE / "additions.toml").read_bytes())
    return load_site(plain), load_site(path)


def _with_a_flat_eve(prices: Series | None, eve: date) -> Series:
    """The eve is skipped, so nothing may be planned for it that would change the next morning."""
    slots = Slots.of_day(eve, example.ZONE)
    flat = Series.of_slots(slots, np.full(slots.count, _FLAT_EUR_PER_MWH))
    return prices.overlaid_by(flat) if prices else flat


def _breeze_share(moment: datetime) -> float:
    """About the same on every date, so that the weak feeder carries it."""
    return 0.42 + 0.03 * generated.drift("wind", moment, 3 * 3600)


def _write_grid(path: Path) -> None:
    net = pp.from_json(str(example.GRID_FILE))
    net.line.loc[net.line["name"] == "South feeder", "max_i_ka"] = _SOUTH_FEEDER_KA

    def low_voltage_bus(name: str, place: tuple[float, float]) -> int:
        bus = int(pp.create_bus(net, 0.4, name=name))
        net.bus.at[bus, "geo"] = json.dumps({"coordinates": place, "type": "Point"})
        return bus

    supply, station = Elements(net).bus("Mill Lane"), "Village"
    busbar = low_voltage_bus(station, (0.3, 1.9))
    pp.create_transformer_from_parameters(
        net,
        supply,
        busbar,
        sn_mva=0.05,
        vn_hv_kv=20,
        vn_lv_kv=0.4,
        vk_percent=4,
        vkr_percent=1.5,
        pfe_kw=0.1,
        i0_percent=0.3,
        shift_degree=150,
        vector_group="Dyn",
        name=f"{station} transformer",
    )
    for name, place in _VILLAGE.items():
        cable = {
            "r_ohm_per_km": 0.642,
            "x_ohm_per_km": 0.083,
            "c_nf_per_km": 210,
            "max_i_ka": 0.142,
        }
        bus = low_voltage_bus(name, place)
        pp.create_line_from_parameters(net, busbar, bus, 0.1, **cable, name=f"To {name}")
    pp.to_json(net, str(path))
