"""A site's `[reactive]` table, checked against its grid, its meters and its contract."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta

from leitwarte.billing.contract import Contract
from leitwarte.drivers.mqtt.settings import broker_settings
from leitwarte.features.billing.public import load_contract
from leitwarte.features.grid.public import load_network
from leitwarte.grid.network import Network
from leitwarte.grid.placement import Placement
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.secrets import read_secret
from leitwarte.markets.reactive.curves import Curve
from leitwarte.markets.reactive.offers import Piecewise, Plant
from leitwarte.model.authority import Authority
from leitwarte.model.errors import InputError
from leitwarte.model.reactive_settings import AssetBid, Peer
from leitwarte.model.site import Site
from leitwarte.model.site_file import nearest
from leitwarte_adapters.mqtt import BrokerSettings

_SHORTEST_SECRET = 16
_NIGHT_SHARE = 0.02  # of the rating


def check_reactive(site: Site, with_secrets: bool) -> None:
    """Raises an `InputError` with all that does not fit."""
    if site.grid is None:
        raise InputError("reactive: needs a [grid] table with the site's grid model")
    Setup(site, load_network(site.grid.source), with_secrets)


class Setup:
    def __init__(self, site: Site, network: Network, with_secrets: bool = True) -> None:
        assert site.reactive is not None
        self.site, self._faults = site, list[str]()
        self.settings = settings = site.reactive
        digest = zlib.crc32(settings.model_dump_json().encode())
        self.authority = Authority(f"reactive-{digest:08x}", side="grid")
        self.clear_s = max(settings.clear_s, site.site.cycle_s)
        self.response = timedelta(seconds=max(settings.response_s, 3 * self.clear_s))
        self.children = {each.id: each for each in settings.children}
        self.providers = {each.id: each for each in settings.providers}
        self.sellers = self.children | self.providers
        self.signs: dict[str, int] = {}
        """For each meter, what turns its reading into power towards the level above."""
        self.secrets: dict[str, str] = {}
        self.uplink: BrokerSettings | None = None
        self.asset_bids: dict[str, Plant | Piecewise] = {}
        self._terms: dict[str, AssetBid] = {}
        self.contract: Contract | None = None

        self._read_meters(network)
        placed = Placement(site, network).bus_of
        for terms in settings.bids:
            for key in terms.assets:
                with self._noting(f"bids[{key}]"):
                    self._read_bid(key, terms, key in placed)
        with self._noting("contract"):
            self._read_contract()
        if with_secrets:
            self._read_secrets()
        if self._faults:
            raise InputError(*self._faults)

    def capable(self, key: str, curve: Curve, p_kw: float) -> Curve | None:
        """What an asset can give at this active power."""
        asset, terms = self.site.assets[key], self._terms[key]
        at_night = bool(asset.storage) if terms.at_night is None else terms.at_night
        if not at_night and abs(p_kw) < _NIGHT_SHARE * asset.rated_kw:
            return None
        if terms.rated_kva is None:
            return curve
        room_kvar = math.sqrt(max(terms.rated_kva**2 - p_kw**2, 0))
        return curve.within(-room_kvar, room_kvar)

    def _read_meters(self, network: Network) -> None:
        for name in self.settings.meters:
            with self._noting("meters"):
                bus = self._bus_of_meter(name, network)
                is_above = (
                    bus is None or network.circuit.node_of[bus] in network.circuit.slack_nodes
                )
                is_above |= (self.site.meters[name].element or "").endswith(":hv")
                self.signs[name] = -1 if is_above else 1
        for key, seller in self.sellers.items():
            with self._noting(f"{self._table_of(key)}[{key}]"):
                own, bus = (
                    network.bus_position(seller.bus),
                    self._bus_of_meter(seller.meter, network),
                )
                nodes = network.circuit.node_of
                self.signs[seller.meter] = 1 if bus is None or nodes[bus] == nodes[own] else -1
                if key in self.site.assets or key == self.site.name:
                    raise InputError("the site or one of its assets has this id")

    def _bus_of_meter(self, name: str, network: Network) -> int | None:
        if name not in self.site.meters:
            raise InputError(f"there is no meter {name}{nearest(name, self.site.meters)}")
        if (element := self.site.meters[name].element) is None:
            return None
        if element.startswith("bus:"):
            return network.bus_position(element)
        branch, side = element.rsplit(":", 1)
        return int(
            network.branch_buses[network.branch_position(branch), int(side not in ("from", "hv"))]
        )

    def _read_bid(self, key: str, terms: AssetBid, is_placed: bool) -> None:
        if (asset := self.site.assets.get(key)) is None:
            raise InputError(f"there is no such asset{nearest(key, self.site.assets)}")
        if not is_placed:
            raise InputError("the asset has no bus in the grid model")
        bid: Plant | Piecewise
        if terms.points is None:
            bid = Plant(
                low_kvar=-asset.limit_kvar,
                high_kvar=asset.limit_kvar,
                loss_eur_per_mvar2h=terms.loss_eur_per_mvar2h or 0.0,
                fee_eur_per_h=terms.fee_eur_per_h,
                mandatory_kvar=terms.mandatory_kvar,
            )
        else:
            bid = Piecewise.model_construct(points=terms.points)
        curve = bid.curve()
        if not -asset.limit_kvar <= curve.low_kvar <= 0 <= curve.high_kvar <= asset.limit_kvar:
            raise InputError(f"points must include 0 and stay within ±{asset.limit_kvar:g} kvar")
        self.asset_bids[key], self._terms[key] = bid, terms

    def _read_contract(self) -> None:
        if (path := self.settings.contract) is None:
            return
        contract, meters = load_contract(path), set(self.settings.meters)
        groups = [g for g in contract.groups if {c.meter for c in g.connections} == meters]
        if not groups:
            raise InputError(f"no group's connections have just the meters {', '.join(meters)}")
        if contract.currency != "EUR" and self.settings.eur_per_currency_unit is None:
            raise InputError(f"it is in {contract.currency}, so give eur_per_currency_unit")
        self.contract = contract.for_group(groups[0])
        for connection in groups[0].connections:
            if connection.meter and connection.positive:
                self.signs[connection.meter] = 1 if connection.positive == "export" else -1

    def _read_secrets(self) -> None:
        parent = self.settings.parent
        peers: list[Peer] = [*self.sellers.values(), *([parent] if parent else [])]
        for peer in peers:
            with self._noting(f"{self._table_of(peer.id)}[{peer.id}]"):
                secret = read_secret("secret", peer.secret_env, peer.secret_file)
                if secret is None and peer.id in self.providers:
                    continue  # the operator enters its offers
                if secret is None or len(secret) < _SHORTEST_SECRET:
                    least = f"{_SHORTEST_SECRET} characters or more"
                    raise InputError(f"needs a secret_env or secret_file with {least}")
                if secret in self.secrets.values():
                    raise InputError("another peer has the same secret, and could speak for it")
                self.secrets[peer.id] = secret
        if parent and parent.mqtt:
            with self._noting("parent"):
                self.uplink = replace(
                    broker_settings(replace(self.site, mqtt=parent.mqtt)), embedded=False
                )

    def _table_of(self, key: str) -> str:
        return (
            "children" if key in self.children else "providers" if key in self.sellers else "parent"
        )

    @contextmanager
    def _noting(self, place: str) -> Iterator[None]:
        try:
            yield
        except BAD_INPUT as error:
            self._faults += [f"reactive.{place}: {line}" for line in str(error).splitlines()]
