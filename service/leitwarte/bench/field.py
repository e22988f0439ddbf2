"""A simulated field for any site, and the site file that reaches it."""

import math
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import asynccontextmanager
from dataclasses import fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from pydantic import BaseModel

from leitwarte.bench.modbus_field import serve_modbus
from leitwarte.bench.surroundings import Surroundings
from leitwarte.drivers.mqtt.settings import mqtt_device
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.links import MessageFormat, PowerField
from leitwarte.model.site import Site
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.device import Nameplate, Port
from leitwarte_sim.field import Device, Field
from leitwarte_sim.habits import SETPOINT_IS_LIMIT
from leitwarte_sim.modbus.sunspec import Generation
from leitwarte_sim.mqtt_hub import NEWS_ROOTS, BrokerAddress, MqttHub
from leitwarte_sim.mqtt_port import Channel, MqttPort
from leitwarte_sim.plant import Plant
from leitwarte_sim.sensor import Sensor


class Topics(NamedTuple):
    telemetry: str
    setpoint: str | None = None
    ack: str | None = None


@asynccontextmanager
async def simulated_field(
    site: Site,
    clock: FieldClock,
    broker: BrokerAddress,
    keep_loopback_ports: bool = False,
    sunspec_models: Generation = "classic",
    seed: int = 0,
    surroundings: Surroundings | None = None,
) -> AsyncIterator[tuple[Field, dict[str, str]]]:
    """The site's devices, and the link under which each Modbus device is served."""
    around = surroundings or Surroundings(site, seed)
    nameplates = {key: _nameplate(site, device) for key, device in site.devices.items()}
    modbus = await serve_modbus(
        [
            (nameplates[d.id], d.link, d.register_map)
            for d in site.devices.values()
            if not d.on_mqtt
        ],
        clock.elapsed_s,
        keep_loopback_ports,
        sunspec_models,
        {key: meter.nominal_v for key, meter in site.meters.items() if meter.nominal_v},
    )
    on_mqtt = {d.id: _mqtt_port(site, d, clock) for d in site.devices.values() if d.on_mqtt}
    ports: dict[str, Port] = {**modbus.ports, **on_mqtt}
    news = [f"leitwarte/{site.name}/{root}/#" for root in NEWS_ROOTS]
    hub = MqttHub(broker, list(on_mqtt.values()), news)
    plants = {
        key: _plant(asset, nameplates[key], around.natural_kw(asset), seed)
        for key, asset in site.assets.items()
    }
    devices = [Device(key, ports[key], Sensor(f"{seed}/{key}"), plants.get(key)) for key in ports]
    try:
        yield Field(clock, devices, hub, around.grid, around.surprises), modbus.links
    finally:
        await hub.disconnect()
        await modbus.stop()


def mqtt_topics(site: Site, device: Asset | Meter) -> Topics:
    is_meter = isinstance(device, Meter)
    stem = f"leitwarte/{site.name}/{'meters' if is_meter else 'assets'}/{device.id}"
    telemetry = device.telemetry.topic if device.telemetry else f"{stem}/telemetry"
    if isinstance(device, Meter):
        return Topics(telemetry)
    setpoint = device.setpoint.topic if device.setpoint else f"{stem}/setpoint"
    return Topics(telemetry, setpoint, f"{stem}/ack")


def with_only(site: Site, device_ids: Collection[str]) -> Site:
    return replace(
        site,
        assets={key: asset for key, asset in site.assets.items() if key in device_ids},
        meters={key: meter for key, meter in site.meters.items() if key in device_ids},
    )


def in_site_zone(moment: datetime, site: Site) -> datetime:
    """In UTC. A time without an offset is the site's local time."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=site.zone)).astimezone(UTC)


def site_document(site: Site, links: Mapping[str, str]) -> dict[str, Any]:
    """The tables of a site file that says the same from any folder, but for these links."""

    def table(model: BaseModel) -> dict[str, Any]:
        return model.model_dump(mode="json", exclude_none=True, exclude={"inventory"})

    sections = {field.name: getattr(site, field.name) for field in fields(site)}
    document: dict[str, Any] = {
        name: table(section) for name, section in sections.items() if isinstance(section, BaseModel)
    }
    document["series"] = {name: table(series) for name, series in site.series.items()}
    for name in ("assets", "meters"):
        document[name] = [
            table(device) | {"link": links.get(key, device.link)}
            for key, device in sections[name].items()
        ]
    return document


def without_real_effects(document: Mapping[str, Any], state_dir: Path) -> dict[str, Any]:
    """The site with a state, a history and an exchange of its own, apart from the real ones."""
    apart = {key: table for key, table in document.items() if key != "influxdb"}
    apart["site"] = document["site"] | {"state_dir": str(state_dir)}
    apart["market"] = document["market"] | {"exchange_dir": str(state_dir / "exchange")}
    return apart


def write_site(document: Mapping[str, Any], path: Path) -> Path:
    path.write_text(f"# Generated, for a simulated field.\n{tomli_w.dumps(document)}", "utf-8")
    return path


def _nameplate(site: Site, device: Asset | Meter) -> Nameplate:
    if isinstance(device, Meter):
        return Nameplate(device.id, "meter", sum(a.rated_kw for a in site.assets.values()) or 100.0)
    capacity_kwh = device.storage.capacity_kwh if device.storage else None
    return Nameplate(device.id, device.device_profile, device.rated_kw, capacity_kwh)


def _mqtt_port(site: Site, device: Asset | Meter, clock: FieldClock) -> MqttPort:
    def channel(topic: str, own: MessageFormat | None) -> Channel:
        paths = own.fields.items() if own else ()
        released = {
            name: at.released
            for name, at in paths
            if isinstance(at, PowerField) and at.released not in (None, "null")
        }
        return Channel(topic, {name: (at.path, at.scale) for name, at in paths}, released)

    topics = mqtt_topics(site, device)
    telemetry = channel(topics.telemetry, device.telemetry)
    if isinstance(device, Meter) or topics.setpoint is None:
        return MqttPort(clock, telemetry)
    port = MqttPort(clock, telemetry, channel(topics.setpoint, device.setpoint), topics.ack)
    own = mqtt_device(device).setpoint
    if device.is_consumer and own and own.released_is_limit and "is_limit" not in own.paths:
        port.habits.add(SETPOINT_IS_LIMIT)  # as the daemon presumes
    return port


def _plant(
    asset: Asset, nameplate: Nameplate, natural_kw: Callable[[datetime], float], seed: int
) -> Plant:
    plant = Plant(nameplate, natural_kw, seed=seed)
    if store := asset.storage:
        plant.soc = store.soc
        plant.charge_efficiency = store.charge_efficiency
        plant.discharge_efficiency = store.discharge_efficiency
    if asset.max_ramp_kw_per_min < math.inf:
        plant.ramp_kw_per_s = asset.max_ramp_kw_per_min / 60
    elif not (asset.weather or asset.storage or asset.is_consumer):  # an engine takes a minute
        plant.ramp_kw_per_s = asset.rated_kw / 60
    return plant
