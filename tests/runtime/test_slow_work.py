"""Frozen servers, huge deliveries and many exports leave control alone."""

import asyncio
import gzip
import io
import socket
import threading
import zipfile

import psutil
import pytest

from leitwarte_adapters.notify import webhook
from tests.support.api import answer_to, app_of, client_of
from tests.support.basics import wait_for
from tests.support.dripping import HTTP_HEADER, SMTP_GREETING, dripping
from tests.support.parts import series_in
from tests.support.running import RunningSite
from tests.support.servers import ScriptedHttp
from tests.support.sites import BATTERY, local, make_site, series_csv
from tests.support.stepped import stepped

BOMB = gzip.compress(b'{"data":[' + b"{}," * 7_900_000 + b"{}]}")
WISH = {"p_kw": 100, "minutes": 5, "reason": "test"}


def running(folder, **tables):
    site = make_site(BATTERY, folder=folder, site={"mode": "automatic"}, **tables)
    return stepped(site, local(12))


async def test_requests_to_a_frozen_history_hold_up_neither_control_nor_other_requests(tmp_path):
    thaw = threading.Event()

    def answer(request):
        if request.path == "/query":
            thaw.wait()
        return 200, b'{"results": [{}]}'

    with ScriptedHttp(answer) as influx:
        async with running(tmp_path, influxdb={"url": influx.url, "bucket": "test"}) as day:
            await day.step()
            api = client_of(app_of(day.daemon))
            routes = 30 * ["/assets/battery/history", "/assets/battery/trend"]
            reads = [asyncio.create_task(api.get(route)) for route in routes]
            try:
                async with asyncio.timeout(20):
                    done, waiting = await asyncio.wait(reads, return_when="FIRST_COMPLETED")
                    refused = done.pop().result()
                    (await api.post("/assets/battery/override", json=WISH)).raise_for_status()
                    await day.step()
                    await answer_to(api.get("/audit"))
                assert day.last("battery").p_kw == 100
                assert (refused.status_code, refused.headers["retry-after"]) == (503, "10")
                assert not all(each.done() for each in waiting)
            finally:
                thaw.set()
            assert {each.status_code for each in await asyncio.gather(*reads)} == {200, 503}


def test_sigterm_ends_a_daemon_whose_every_server_drips(tmp_path):
    with (
        dripping(HTTP_HEADER) as influx,
        dripping(HTTP_HEADER) as hook,
        dripping(HTTP_HEADER) as feed,
        dripping(SMTP_GREETING) as mail,
    ):
        email = {"name": "duty", "url": f"smtp://{mail.address}", "starttls": False}
        alarms = {
            "gather_s": 0,
            "webhooks": [{"name": "chat", "url": f"http://{hook.address}/"}],
            "emails": [email | {"sender": "a@example.org", "to": ["b@example.org"]}],
        }
        site = RunningSite(
            tmp_path,
            BATTERY,
            alarms=alarms,
            influxdb={"url": f"http://{influx.address}", "bucket": "test"},
            series={"day_ahead": {"feed": f"http://{feed.address}/"}},
        )
        with site, socket.create_connection(("127.0.0.1", site.http_port)) as reader:
            try:
                reader.sendall(
                    b"GET /api/v1/assets/battery/history HTTP/1.1\r\nHost: test\r\n"
                    b"Authorization: Bearer test-token\r\n\r\n"
                )
                site.api.post("/api/v1/series/day_ahead", content=gzip.compress(b"no table"))
                site.api.post("/api/v1/emergency-stop", json={"reason": "test"}).raise_for_status()
                wait_for(lambda: all(each.connections for each in (influx, hook, feed, mail)))
                children = psutil.Process(site.process.pid).children()
                assert site.stop() == 0
            finally:
                site.process.kill()
    assert children
    assert psutil.wait_procs(children, timeout=10)[1] == []


async def test_a_dripping_webhook_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(webhook, "ATTEMPT_S", 0.3, raising=False)
    with dripping(HTTP_HEADER) as hook:
        alarms = {"gather_s": 0, "webhooks": [{"name": "chat", "url": f"http://{hook.address}/"}]}
        async with running(tmp_path, alarms=alarms) as day:
            day.daemon.alarms.report("solver", "the solver crashed")
            await day.step(times=8)
            assert "does not answer in time" in day.alarms()["notify:chat"]
            assert len(hook.connections) >= 2


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", content)
    return packed.getvalue()


def sparse_json():
    return b"[%b]" % b",".join(b'{"%d":1}' % key for key in range(6000))


@pytest.mark.parametrize(
    "content",
    [
        lambda: BOMB,
        lambda: zipped(b"time,price\n" + b",,,,,,,,,,,,,,,,,,\n" * 1_900_000),
        sparse_json,
    ],
    ids=["gzip", "zip", "json"],
)
async def test_an_upload_that_inflates_is_refused_and_the_next_is_read(tmp_path, content):
    async with running(tmp_path) as day:
        api = client_of(app_of(day.daemon))
        refusal = await answer_to(api.post("/series/day_ahead", content=content()), 422)
        assert "series day_ahead: reading it needs more than 20" in refusal["detail"]
        prices = gzip.compress(series_csv(50).encode())
        assert (await answer_to(api.post("/series/day_ahead", content=prices)))["points"] == 96


async def test_a_watched_file_and_a_feed_that_inflate_are_alarms(tmp_path):
    with ScriptedHttp(lambda _: (200, BOMB)) as feed:
        series = {"day_ahead": {"feed": feed.url}, "intraday": {"file": "prices"}}
        (tmp_path / "prices").write_text(series_csv(50))
        async with running(tmp_path, series=series) as day:
            (tmp_path / "prices").write_bytes(BOMB)
            await day.step(times=2)
            assert "MB of memory" in day.alarms()["feed:day_ahead"]
            assert "MB of memory" in day.alarms()["series:intraday"]
            assert set(series_in(day.daemon).current["intraday"].values) == {50}


async def test_exports_are_written_elsewhere_one_by_one_and_the_surplus_is_refused(
    tmp_path, monkeypatch
):
    async with running(tmp_path) as day:
        await day.step()
        api = client_of(app_of(day.daemon))
        monkeypatch.delattr("openpyxl.Workbook")  # this process cannot write one
        answers = await asyncio.gather(*(api.get("/export/assets?format=xlsx") for _ in range(12)))
    assert [each.status_code for each in answers] == 9 * [200] + 3 * [503]
    assert zipfile.is_zipfile(io.BytesIO(answers[0].content))
    assert answers[-1].headers["retry-after"] == "10"
