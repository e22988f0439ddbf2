"""Acknowledging, shelving and grouping, and sending on to a real mail server and a webhook."""

import json
import re
import ssl
from contextlib import asynccontextmanager
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from leitwarte.kernel.alarms.catalogue import all_kinds, kind_name
from tests.support.api import answer_to, app_of, client_as, client_of
from tests.support.basics import ROOT, free_port
from tests.support.manual import page
from tests.support.servers import ScriptedHttp, self_signed
from tests.support.sites import BATTERY, local, make_site, series_of
from tests.support.stepped import stepped

ALARM_KEY = re.compile(r"""(?:report|event|_on_rise)\(\s*f?"([a-z][a-z:-]+)(?:"|:\{)""")


@asynccontextmanager
async def running(folder, minute=0, **alarms):
    site = make_site(BATTERY, folder=folder, series=["day_ahead"], alarms=alarms)
    async with stepped(site, local(12, minute), day_ahead=series_of(50)) as day:
        day.api, day.report = client_of(app_of(day.daemon)), day.daemon.alarms.report
        await day.step()
        yield day


async def open_keys(api):
    groups = (await answer_to(api.get("alarms/open")))["groups"]
    return [[alarm["key"] for alarm in group] for group in groups]


def number(day, key):
    return day.daemon.alarms.latest[key].id


def test_every_alarm_that_the_source_raises_has_a_kind_in_the_manual():
    sources = (path.read_text() for path in (ROOT / "service").rglob("*.py"))
    keys = {key for source in sources for key in ALARM_KEY.findall(source)}
    assert len(keys) > 25
    assert {key for key in keys if kind_name(key) == "other"} == {"flexibility"}  # named in full
    assert {
        cause for kind in all_kinds().values() for cause in kind.caused_by
    } <= all_kinds().keys()
    assert [name for name in all_kinds() if f"`{name}`" not in page("alarms")] == []


async def test_an_alarm_stays_listed_until_it_is_both_gone_and_acknowledged(tmp_path):
    async with running(tmp_path) as day:
        day.report("series:a", "down")
        day.report("series:b", "missed")
        wish = {"ids": [number(day, "series:a")], "note": "called them"}
        await answer_to(client_as("viewer", day.daemon).post("alarms/acknowledge", json=wish), 403)
        (seen,) = await answer_to(day.api.post("alarms/acknowledge", json=wish))
        assert (seen["acknowledged"]["by"], seen["active"]) == ("admin", True)
        assert (await answer_to(day.api.get("audit")))[0]["note"] == "called them"
    async with running(tmp_path, minute=1) as day:
        day.report("series:a", "down")
        assert day.daemon.alarms.active["series:a"].acknowledgement.note == "called them"
        for key in ("series:a", "series:b"):
            day.report(key, None)
        await day.step(20, times=5)
        assert await open_keys(day.api) == [["series:b"]]


async def test_alarms_of_what_has_left_the_site_file_are_cleared_at_once(tmp_path):
    async with running(tmp_path) as day:
        for key in ("grid", "reactive-child:a", "series:a"):
            day.report(key, "fault")
    async with running(tmp_path, minute=1) as day:
        assert [key for key, each in day.daemon.alarms.latest.items() if each.unconfirmed] == [
            "series:a"
        ]


async def test_an_acknowledged_alarm_that_spreads_needs_acknowledging_again(tmp_path):
    async with running(tmp_path) as day:
        day.report("weak", "less from a", {"a"})
        await answer_to(day.api.post("alarms/acknowledge", json={"ids": [number(day, "weak")]}))
        day.report("weak", "less from a, b", {"a", "b"})
        assert day.daemon.alarms.active["weak"].acknowledgement is None


async def test_consequences_are_grouped_under_their_cause_and_sides_kept_apart(tmp_path):
    async with running(tmp_path) as day:
        for key in ("grid-unknown", "silent:meters", "series:a", "silent", "broker"):
            day.report(key, "fault")
        groups = {group[0]: set(group[1:]) for group in await open_keys(day.api)}
        assert groups == {"broker": {"silent", "silent:meters", "grid-unknown"}, "series:a": set()}
        vpp = client_as("vpp-operator", day.daemon)
        assert not any("silent:meters" in group for group in await open_keys(vpp))
        wish = {"ids": [number(day, "silent:meters")]}
        await answer_to(vpp.post("alarms/acknowledge", json=wish), 404)


async def test_a_shelved_alarm_is_not_sent_and_comes_back_by_itself(tmp_path):
    with ScriptedHttp(lambda _: (204, b"")) as hook:
        async with running(tmp_path, webhooks=[{"name": "chat", "url": hook.url}]) as day:
            day.report("series:a", "down")
            route = f"alarms/{number(day, 'series:a')}/shelf"
            await answer_to(day.api.post(route, json={"minutes": 1e6, "reason": "ever"}), 422)
            await answer_to(day.api.post(route, json={"minutes": 2, "reason": "known"}))
            await day.step(20, times=5)
            assert (await open_keys(day.api), hook.requests) == ([], [])
            await day.step(20, times=4)
            assert (await open_keys(day.api), len(hook.requests)) == ([["series:a"]], 1)


async def test_a_webhook_gets_one_message_after_its_outage_and_one_all_clear(tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_TOKEN", "abc")
    status = [500]
    with ScriptedHttp(lambda _: (status[0], b"")) as hook:
        webhooks = [{"name": "chat", "url": f"{hook.url}/hidden", "token_env": "HOOK_TOKEN"}]
        async with running(tmp_path, webhooks=webhooks) as day:
            for key in ("series:a", "series:b"):
                day.report(key, "<b>down</b>")
            await day.step(10, times=3)
            assert "status 500" in day.alarms()["notify:chat"]
            assert "hidden" not in (await day.api.get("alarms")).text
        hook.requests.clear()
        status[0] = 200
        async with running(tmp_path, minute=1, webhooks=webhooks) as day:
            for key in ("series:a", "series:b"):
                day.report(key, "<b>down</b>")
            await day.step(20, times=5)
            day.report("series:a", None)
            await day.step(20, times=6)
            assert "notify:chat" not in day.alarms()
    raised, cleared = (json.loads(each.body) for each in hook.requests)
    assert {each["key"] for each in raised["raised"]} >= {"series:a", "series:b"}
    assert [each["key"] for each in cleared["cleared"]] == ["series:a"]
    assert hook.requests[0].headers["authorization"] == "Bearer abc"


class Mailbox(list):
    async def handle_DATA(self, _server, _session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("is_trusted", [True, False])
async def test_mail_goes_out_by_starttls_and_only_to_a_trusted_server(
    tmp_path, monkeypatch, is_trusted
):
    monkeypatch.setenv("MAIL_PASSWORD", "right")
    certificate, key = self_signed(tmp_path)
    tls, mailbox, port = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Mailbox(), free_port()
    tls.load_cert_chain(certificate, key)
    server = Controller(
        mailbox,
        "127.0.0.1",
        port,
        tls_context=tls,
        require_starttls=True,
        auth_required=True,
        authenticator=lambda *given: AuthResult(success=given[-1].password == b"right"),
    )
    channel = {"name": "duty", "url": f"smtp://127.0.0.1:{port}", "language": "de"}
    channel |= {"sender": "site@example.org", "to": "duty@example.org"}
    channel |= {"username": "site", "password_env": "MAIL_PASSWORD"}
    channel |= {"ca_file": str(certificate)} if is_trusted else {}
    server.start()
    try:
        async with running(tmp_path, emails=[channel]) as day:
            day.report("series:a", "down\r\nBcc: other@example.org")
            await day.step(10, times=3)
            tested = await answer_to(day.api.post("alarms/channels/duty/test"))
    finally:
        server.stop()
    assert (tested["delivered"], len(mailbox)) == (is_trusted, 2 * is_trusted)
    if is_trusted:
        assert all_kinds()["series"].title["de"] in mailbox[0]["subject"]
        assert (mailbox[0]["bcc"], "Was zu tun ist" in mailbox[0].get_content()) == (None, True)
    else:
        assert "certificate" in tested["fault"]
