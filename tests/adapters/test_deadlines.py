"""Servers that send a byte now and then: each client gives up on the whole attempt."""

import ssl
from contextlib import closing
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from leitwarte_adapters.feeds import download
from leitwarte_adapters.history import HistoryUnavailableError, InfluxSettings, influx_server
from leitwarte_adapters.notify import DeliveryError, Mailer, Notice, Webhook, mail, webhook
from tests.support.dripping import (
    HTTP_BODY,
    HTTP_HEADER,
    SMTP_GREETING,
    TLS_RECORD,
    answer_once,
    dripping,
)
from tests.support.servers import self_signed

NOTICE = Notice("subject", "text", {})
NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
NO_CONTENT = b"HTTP/1.1 204 No Content\r\n\r\n"
WAYS = [("http", HTTP_HEADER), ("http", HTTP_BODY), ("https", TLS_RECORD)]


@pytest.fixture(autouse=True)
def short_deadlines(monkeypatch):
    monkeypatch.setattr(webhook, "ATTEMPT_S", 0.3)
    monkeypatch.setattr(mail, "ATTEMPT_S", 0.3)
    monkeypatch.setattr(download, "MAX_FETCH_S", 0.5)
    monkeypatch.setattr(influx_server, "CONNECT_TIMEOUT_S", 0.3)
    monkeypatch.setattr(influx_server, "WRITE_TIMEOUT_S", 0.3)
    monkeypatch.setattr(influx_server, "QUERY_TIMEOUT_S", 0.3)


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    certificate, key = self_signed(tmp_path_factory.mktemp("tls"))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    return certificate, tls


def mailer(url):
    return Mailer(url, starttls=False, login=None, ca_file=None, sender="a@test", to=["b@test"])


@pytest.mark.parametrize(("scheme", "opening"), [("http", HTTP_HEADER), ("https", TLS_RECORD)])
def test_a_webhook_is_given_up(scheme, opening):
    with dripping(opening) as server, pytest.raises(DeliveryError, match="not answer in time"):
        Webhook(f"{scheme}://{server.address}/", token=None, ca_file=None).send(NOTICE)


def test_a_webhook_is_given_up_after_the_handshake_too(certified):
    ca_file, tls = certified
    with dripping(HTTP_HEADER, tls=tls) as server, pytest.raises(DeliveryError, match="in time"):
        Webhook(f"https://{server.address}/", token=None, ca_file=ca_file).send(NOTICE)


@pytest.mark.parametrize(("scheme", "opening"), [("smtp", SMTP_GREETING), ("smtps", TLS_RECORD)])
def test_a_mail_server_is_given_up(scheme, opening):
    with dripping(opening) as server, pytest.raises(DeliveryError, match="not answer in time"):
        mailer(f"{scheme}://{server.address}").send(NOTICE)


def test_a_mail_that_was_accepted_is_delivered_however_slow_the_goodbye(monkeypatch):
    def accept_mail(stream):
        stream.write(b"220 hello\r\n")
        for reply in (b"250 hello", b"250 sender", b"250 recipient", b"354 go on"):
            stream.readline()
            stream.write(reply + b"\r\n")
        while stream.readline() not in (b".\r\n", b""):
            pass
        stream.write(b"250 queued\r\n")

    monkeypatch.setattr(mail, "ATTEMPT_S", 2.0)
    with dripping(b"221 ", accept_mail) as server:
        assert mailer(f"smtp://{server.address}").send(NOTICE) is None


@pytest.mark.parametrize(("scheme", "opening"), WAYS)
def test_a_feed_is_given_up(scheme, opening):
    download._tls_context()  # loading it must not be what uses up the time
    with dripping(opening) as server, pytest.raises(download.FeedError, match=r"more than|in time"):
        url = httpx.URL(f"{scheme}://{server.address}/")
        with closing(download.Downloader(url)) as web:
            web.get(url)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_feed_is_given_up_on_a_connection_that_has_served_a_page(scheme, certified, monkeypatch):
    ca_file, tls = certified
    monkeypatch.setattr(download, "MAX_FETCH_S", 2.0)
    monkeypatch.setattr(
        download, "_tls_context", lambda: ssl.create_default_context(cafile=ca_file)
    )
    with dripping(
        HTTP_HEADER, answer_once(NO_CONTENT), tls if scheme == "https" else None
    ) as server:
        url = httpx.URL(f"{scheme}://{server.address}/")
        with closing(download.Downloader(url)) as web:
            assert web.get(url).status == 204
            with pytest.raises(download.FeedError, match=r"more than|in time"):
                web.get(url)
    assert len(server.connections) == 1


def influx_at(url):
    return closing(influx_server.InfluxServer("test", InfluxSettings(url, "test")))


@pytest.mark.parametrize(("scheme", "opening"), WAYS)
def test_a_read_of_influxdb_is_given_up(scheme, opening):
    with (
        dripping(opening) as server,
        influx_at(f"{scheme}://{server.address}") as influx,
        pytest.raises(HistoryUnavailableError, match="cannot be reached"),
    ):
        influx.read("asset", "pv", NOON, NOON + timedelta(hours=1))


@pytest.mark.parametrize("version", ["1.6", "2.7"])
def test_a_write_to_influxdb_is_given_up(version):
    def answer_pings(stream):
        while stream.readline().startswith(b"GET /ping"):
            while stream.readline().strip():
                pass
            stream.write(f"HTTP/1.1 204 OK\r\nX-Influxdb-Version: {version}\r\n\r\n".encode())

    with (
        dripping(HTTP_HEADER, answer_pings) as server,
        influx_at(f"http://{server.address}") as influx,
        pytest.raises(HistoryUnavailableError, match="cannot be reached"),
    ):
        influx.write(b"asset p_kw=1 0")
