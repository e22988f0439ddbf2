"""From a token or a session to a principal: the one way in, for every role."""

import hmac
import math
import secrets
import time
import zlib
from contextlib import suppress
from typing import NamedTuple, cast

from starlette.exceptions import HTTPException
from starlette.requests import Request

from leitwarte.kernel.daemon import Daemon
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.secrets import hashed
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.web import users
from leitwarte.web.attempts import MOST_FAILURES, Attempts
from leitwarte.web.roles import FIRST_ADMIN, Market, Party, Principal

SESSION_S = 12 * 3600
UNGUESSABLE_CHARACTERS = 20
_MOST_SESSIONS_OF_A_TOKEN = 100
_STRANGER = "(unknown)"


class _Session(NamedTuple):
    token_hash: str
    ends_s: float


def bearer_token(request: Request) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else None


class Access:
    """A session stands for the token that opened it, and ends with it."""

    def __init__(self, first_token: str, site: str) -> None:
        self._first_hash = hashed(first_token)
        self._sessions: dict[str, _Session] = {}
        self._attempts = Attempts()
        self._proven: set[tuple[str, str]] = set()
        """Addresses, each with the hash of a short token that it has got right."""
        # Browsers share cookies between ports, and one host may run several sites.
        self.cookie = f"leitwarte-{zlib.crc32(site.encode()):08x}"

    async def identify(self, request: Request) -> Principal | None:
        if token := bearer_token(request):
            return await self._try(request, token, is_typed=False)
        return self.recognise(request)

    def recognise(self, request: Request) -> Principal | None:
        """Who it is by now. It counts no attempt, so a bearer must have passed `identify`."""
        if (token := bearer_token(request)) is not None:
            return self._holder(request, hashed(token)) if token else None
        session = self._sessions.get(request.cookies.get(self.cookie, ""))
        is_live = session is not None and time.monotonic() < session.ends_s
        return self._holder(request, session.token_hash) if session and is_live else None

    async def sign_in(self, request: Request, token: str) -> str | None:
        """The key of a new session, if the token is valid."""
        if (who := await self._try(request, token, is_typed=True)) is None:
            return None
        await _audit(request, who.name, "sign-in")
        now_s, token_hash, key = time.monotonic(), hashed(token), secrets.token_urlsafe(32)
        self._sessions.pop(request.cookies.get(self.cookie, ""), None)
        self._sessions = {k: each for k, each in self._sessions.items() if now_s < each.ends_s}
        # Only its own sessions make room, so nobody can sign anyone else out.
        own = [k for k, each in self._sessions.items() if each.token_hash == token_hash]
        if len(own) >= _MOST_SESSIONS_OF_A_TOKEN:
            del self._sessions[own[0]]
        self._sessions[key] = _Session(token_hash, now_s + SESSION_S)
        return key

    async def sign_out(self, request: Request, who: Principal) -> None:
        if self._sessions.pop(request.cookies.get(self.cookie, ""), None):
            await _audit(request, who.name, "sign-out")

    async def _try(self, request: Request, token: str, is_typed: bool) -> Principal | None:
        """Past the limit, only what cannot be a lucky guess is still looked at."""
        address, token_hash = _address(request), hashed(token)
        wait_s = self._attempts.wait_s(address)
        is_short = len(token.strip()) < UNGUESSABLE_CHARACTERS
        is_heard = not wait_s or not is_short or (address, token_hash) in self._proven
        if is_heard and (who := self._holder(request, token_hash)):
            if is_short:
                self._proven.add((address, token_hash))
            return who
        if wait_s:
            seconds = str(math.ceil(wait_s))
            detail = f"too many wrong tokens from this address; try again in {seconds} s"
            raise HTTPException(429, detail, {"retry-after": seconds})
        # A program that repeats one revoked token is not guessing.
        failure = self._attempts.fail(address, None if is_typed else token_hash)
        if failure == MOST_FAILURES:
            await _audit(request, _STRANGER, "sign-in limit")
        elif failure == 1:
            await _audit(request, _STRANGER, "sign-in failed")
        return None

    def _holder(self, request: Request, token_hash: str) -> Principal | None:
        if hmac.compare_digest(token_hash, self._first_hash):
            return FIRST_ADMIN
        daemon: Daemon = request.app.state.host.daemon
        who = users.holder_of(daemon.ledger, token_hash) or _party_with_token(daemon, token_hash)
        return who if who and (who.party is None or _takes_part(daemon, who.party)) else None


def _party_with_token(daemon: Daemon, token_hash: str) -> Principal | None:
    for market, feature in daemon.features.items():
        if party_id := feature.party_with_token(token_hash):
            return Party(cast(Market, market), party_id).principal
    return None


def _takes_part(daemon: Daemon, party: Party) -> bool:
    """One that has left the site file has no access, whatever token it still holds."""
    market = daemon.features.get(party.market)
    return market is not None and market.has_party(party.id)


def _address(request: Request) -> str:
    return request.client.host[:64] if request.client else ""


async def _audit(request: Request, actor: str, action: str) -> None:
    daemon: Daemon = request.app.state.host.daemon
    with suppress(LedgerError):  # an operator must get in to see that the disk is full
        now, address = daemon.clock.now(), _address(request)
        await LEDGER_THREAD.run(daemon.ledger.note, now, actor, action, address=address)
