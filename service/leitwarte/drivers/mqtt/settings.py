"""The MQTT adapter's settings, from the site's."""

from typing import Any

from leitwarte.kernel.secrets import read_secret
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.links import MessageFormat, PowerField
from leitwarte.model.site import Site
from leitwarte_adapters.mqtt import BrokerSettings, JsonPath, Layout, MqttDevice, tls_context


def broker_settings(site: Site) -> BrokerSettings:
    mqtt = site.mqtt
    host, port = mqtt.address
    return BrokerSettings(
        host=host,
        port=port,
        embedded=mqtt.embedded,
        username=mqtt.username,
        password=read_secret("mqtt.password", mqtt.password_env, mqtt.password_file),
        tls=tls_context(mqtt.ca_file, mqtt.cert_file, mqtt.key_file) if mqtt.tls else None,
    )


def mqtt_device(device: Asset | Meter) -> MqttDevice:
    if isinstance(device, Meter):
        return MqttDevice(device.id, True, _layout(device.telemetry))
    return MqttDevice(device.id, False, _layout(device.telemetry), _setpoint_layout(device))


def _setpoint_layout(asset: Asset) -> Layout | None:
    """With what releases each power: the site file's `released`, or else the nearest number.

    A limit is released by the rating. A target has no such number but the asset's safe power:
    a load that took its rating as a target would run at full power.
    """
    own, layout = asset.setpoint, _layout(asset.setpoint)
    if own is None or own.p_kw is None or layout is None:
        return layout
    rating_kw = -asset.rated_kw if asset.is_consumer else asset.rated_kw
    is_only_capped = bool(asset.weather)
    by_limit = is_only_capped or (own.is_limit is not None and not asset.storage)
    numbers = {
        "p_kw": rating_kw if by_limit else asset.safe_kw,
        "fallback_kw": rating_kw if is_only_capped else None,
    }
    released: dict[str, Any] = {
        name: layout.paths[name].device_number(number)
        for name, number in numbers.items()
        if name in layout.paths and number is not None
    }
    given = {
        name: None if field.released == "null" else field.released
        for name, field in own.fields.items()
        if isinstance(field, PowerField) and field.released is not None
    }
    if "p_kw" in given and own.fallback_kw and own.fallback_kw.scale == own.p_kw.scale:
        given.setdefault("fallback_kw", given["p_kw"])
    return layout._replace(
        released=released | given, released_is_limit=by_limit and "p_kw" not in given
    )


def _layout(message_format: MessageFormat | None) -> Layout | None:
    if message_format is None:
        return None
    fields = message_format.fields
    paths = {name: JsonPath.parse(field.path, field.scale) for name, field in fields.items()}
    return Layout(message_format.topic, paths)
