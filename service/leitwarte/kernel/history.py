"""The settings of a site's history server."""

from leitwarte.kernel.secrets import read_secret
from leitwarte.model.site import Site
from leitwarte_adapters.history import InfluxSettings


def influx_settings(site: Site) -> InfluxSettings | None:
    if (influx := site.influxdb) is None:
        return None
    return InfluxSettings(
        url=influx.url,
        bucket=influx.bucket,
        org=influx.org,
        token=read_secret("influxdb.token", influx.token_env, influx.token_file),
        username=influx.username,
        password=read_secret("influxdb.password", influx.password_env, influx.password_file),
        ca_file=influx.ca_file,
    )
