"""Users, sessions and the audit log, on a daemon that runs as an operator starts it."""

import json
import sqlite3
import ssl
from contextlib import closing

import httpx
import pytest

from leitwarte.kernel.ledger import LEDGER_FILE
from tests.support.basics import leitwarte
from tests.support.running import RunningSite
from tests.support.servers import self_signed
from tests.support.sites import BATTERY

WISH = {"p_kw": 100, "minutes": 5, "reason": "test"}
OVERRIDE = "/api/v1/assets/battery/override"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    certificate, key = self_signed(folder)
    http = {"cert_file": str(certificate), "key_file": str(key)}
    with RunningSite(folder, BATTERY, http=http) as running:
        yield running


def user(site, action, *arguments):
    return json.loads(leitwarte("user", action, site.path, *arguments, "--json", check=True).stdout)


def visitor(site, token=None, address="127.0.0.1"):
    trusted = ssl.create_default_context(cafile=site.path.with_name("certificate.pem"))
    transport = httpx.HTTPTransport(verify=trusted, local_address=address)
    headers = {"authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=site.api.base_url, transport=transport, headers=headers)


def test_a_user_works_at_once_is_audited_and_loses_session_and_stream_when_revoked(site):
    token = user(site, "add", "ann", "--role", "vpp-operator")["token"]
    state = site.path.with_name("state")
    assert not any(token.encode() in each.read_bytes() for each in state.glob("*.*"))
    with visitor(site, token) as program, visitor(site) as browser:
        assert program.post(OVERRIDE, json=WISH).is_success
        assert next(e["actor"] for e in site.get("audit") if e["action"] == "override") == "ann"
        cookie = browser.post("/login", data={"token": token}).headers["set-cookie"]
        assert all(flag in cookie for flag in ("HttpOnly", "Secure", "SameSite=strict"))
        user(site, "role", "ann", "--role", "viewer")
        assert program.post(OVERRIDE, json=WISH).status_code == 403
        with browser.stream("GET", "/api/v1/events") as stream:
            lines = stream.iter_lines()
            assert next(lines).startswith("data:")
            user(site, "revoke", "ann")
            assert len(list(lines)) < 60
        assert {each.get("/api/v1/me").status_code for each in (program, browser)} == {401}
    assert [(e["name"], e["revoked"]) for e in user(site, "list")] == [("ann", True)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("add", "admin", "--role", "admin"), "its own meaning"),
        (("add", "<b>", "--role", "viewer"), "is no name"),
        (("add", "bob", "--role", "member"), "--party"),
        (("revoke", "nobody"), "there is no user nobody"),
    ],
)
def test_a_wrong_change_of_users_is_told_why(site, arguments, cause):
    result = leitwarte("user", arguments[0], site.path, *arguments[1:])
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr


def test_a_cookie_serves_only_the_daemons_own_pages(site):
    own = {"x-requested-with": "page"}
    with visitor(site) as browser:
        browser.post("/login", data={"token": "test-token"})
        for headers in ({}, own | {"sec-fetch-site": "cross-site"}, own | {"origin": "https://x"}):
            assert browser.post(OVERRIDE, json=WISH, headers=headers).status_code == 403
        answer = browser.post(OVERRIDE, json=WISH, headers=own)
        assert answer.is_success
        assert "default-src 'self'" in answer.headers["content-security-policy"]


def test_bodies_are_bounded(site):
    assert site.api.post(OVERRIDE, json=WISH | {"reason": "x" * 70_000}).status_code == 413
    assert site.api.post(OVERRIDE, content=iter([b"{}"])).status_code == 411


def test_guessing_is_cut_short_without_locking_out_a_real_token(site):
    token = user(site, "add", "eve", "--role", "viewer")["token"]
    with visitor(site, address="127.0.0.2") as browser:
        tries = [browser.post("/login", data={"token": f"guess {n}"}) for n in range(12)]
        assert [each.status_code for each in tries] == [303] * 10 + [429] * 2
        assert browser.post("/login", data={"token": "test-token"}).status_code == 429
        assert browser.post("/login", data={"token": token}).headers["location"] == "/"
    assert "sign-in limit" in [each["action"] for each in site.get("audit")]


def test_plain_http_is_not_served_beside_tls(site):
    with pytest.raises(httpx.TransportError):
        httpx.get(f"http://127.0.0.1:{site.http_port}/healthz", trust_env=False)


@pytest.mark.parametrize(
    ("forgery", "finding"),
    [
        ("UPDATE audit SET actor = 'someone' WHERE id = 1", "entry 1 does not fit its hash"),
        ("DELETE FROM audit WHERE id = 1", "entry 1 is missing"),
        ("DELETE FROM audit WHERE id > 1; DELETE FROM sqlite_sequence", "its tail was cut"),
    ],
)
def test_the_audit_log_refuses_edits_and_a_forced_one_is_found(site, tmp_path, forgery, finding):
    site.override("battery", 50)
    intact = json.loads(leitwarte("audit", "verify", site.path, "--json", check=True).stdout)
    (tmp_path / "state").mkdir()
    (tmp_path / "site.toml").write_text('[site]\nname = "test"')
    ledger = site.path.with_name("state") / LEDGER_FILE
    with (
        closing(sqlite3.connect(ledger)) as original,
        closing(sqlite3.connect(tmp_path / "state" / ledger.name)) as copy,
    ):
        original.backup(copy)
        with pytest.raises(sqlite3.IntegrityError, match="append-only"):
            copy.executescript(forgery)
        copy.executescript(f"DROP TRIGGER audit_no_update; DROP TRIGGER audit_no_delete; {forgery}")
    result = leitwarte("audit", "verify", tmp_path / "site.toml", "--head", intact["head"])
    assert (result.returncode, finding in result.stdout) == (1, True), result.stdout
