"""The write route of InfluxDB 2 and 3, through influxdb-client."""

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from .pools import obey_deadlines
from .settings import InfluxSettings


class V2Writer:
    """Sends each batch once and waits for the answer: retries are the spool's business."""

    def __init__(
        self,
        settings: InfluxSettings,
        authorization: str | None,
        connect_timeout_s: float,
        read_timeout_s: float,
    ) -> None:
        self._bucket = settings.bucket
        self._client = InfluxDBClient(
            url=settings.url,
            org=settings.org or "-",  # the client insists on one, though version 3 has none
            timeout=(connect_timeout_s * 1000, read_timeout_s * 1000),
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
        )
        obey_deadlines(self._client.api_client.rest_client.pool_manager)
        if authorization:
            self._client.api_client.default_headers["Authorization"] = authorization
        self._write_api = self._client.write_api(write_options=SYNCHRONOUS)

    def write(self, lines: bytes) -> tuple[int, bytes]:
        """The answer's status and body."""
        try:
            self._write_api.write(self._bucket, record=lines)
        except ApiException as error:
            if not error.status:  # how the client reports a failed TLS handshake
                raise ConnectionError(error.reason) from error
            body = error.body or b""
            return error.status, body.encode() if isinstance(body, str) else body
        return 204, b""

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
