"""The ledger's users. Each has one token, of which only the hash is kept."""

import re
import secrets
import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import DAEMON, audit_entry
from leitwarte.kernel.secrets import hashed
from leitwarte.kernel.state_dir import TOKEN_FILE, TOKEN_VARIABLE
from leitwarte.model.errors import InputError
from leitwarte.model.site_file import nearest
from leitwarte.web.roles import FIRST_ADMIN, Party, Principal, Role

_SELECT = "SELECT name, role, market, party, token_hash IS NULL, issued FROM users"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}")
_OTHER_ACTORS = (FIRST_ADMIN.name, DAEMON, "mqtt")


class User(NamedTuple):
    principal: Principal
    revoked: bool
    issued: datetime


def _user(row: Any) -> User:
    name, role, market, party, revoked, issued_s = row
    principal = Principal(name, Role(role), Party(market, party) if market else None)
    return User(principal, bool(revoked), datetime.fromtimestamp(issued_s, UTC))


def all_users(ledger: Ledger) -> list[User]:
    return [_user(row) for row in ledger.glance(f"{_SELECT} ORDER BY name")]


def holder_of(ledger: Ledger, token_hash: str) -> Principal | None:
    """Asked anew for each request, so that what another process has changed counts at once."""
    rows = ledger.glance(f"{_SELECT} WHERE token_hash = ?", token_hash)
    return _user(rows[0]).principal if rows else None


@dataclass(frozen=True)
class UserChanges:
    """What `actor` does to users. Each method is one audited transaction, and blocks."""

    ledger: Ledger
    actor: str
    now: datetime

    def add(self, user: Principal) -> str:
        """Returns the token. A name is never given twice, as the audit log knows users by it."""
        if not _NAME.fullmatch(user.name):
            raise InputError(f"{user.name!r} is no name: use up to 64 letters, digits and _ . @ -")
        if user.name.lower() in _OTHER_ACTORS:
            raise InputError(f"the name {user.name} has its own meaning in the audit log")
        with self.ledger.transaction() as sql:
            query = "SELECT name FROM users WHERE name = ? COLLATE NOCASE"
            if taken := sql.execute(query, (user.name,)).fetchall():
                raise InputError(f"there is a user {taken[0][0]} already")
            return self._issue(sql, user, "user added")

    def renew(self, name: str) -> str:
        """A new token, which ends the last one."""
        with self.ledger.transaction() as sql:
            return self._issue(sql, _named(sql, name), "user token")

    def admit(self, party: Party) -> str:
        """A new token for the user that a market keeps for one of its parties."""
        with self.ledger.transaction() as sql:
            return self._issue(sql, party.principal, "user token")

    def set_role(self, name: str, role: Role, party: Party | None) -> None:
        with self.ledger.transaction() as sql:
            user = Principal(_named(sql, name).name, role, party)
            sql.execute(
                "UPDATE users SET role = ?, market = ?, party = ? WHERE name = ?",
                (role, *(party or (None, None)), name),
            )
            self._audit(sql, user, "user role")

    def revoke(self, name: str) -> None:
        with self.ledger.transaction() as sql:
            self._revoke(sql, _named(sql, name))

    def shut_out(self, party: Party) -> None:
        """Revokes every user who stands for it."""
        with self.ledger.transaction() as sql:
            query = f"{_SELECT} WHERE market = ? AND party = ? AND token_hash IS NOT NULL"
            for row in sql.execute(query, party).fetchall():
                self._revoke(sql, _user(row).principal)

    def _issue(self, sql: sqlite3.Connection, user: Principal, action: str) -> str:
        token, party = secrets.token_urlsafe(32), user.party or (None, None)
        sql.execute(
            "REPLACE INTO users VALUES (?, ?, ?, ?, ?, ?)",
            (user.name, user.role, *party, hashed(token), self.now.timestamp()),
        )
        self._audit(sql, user, action)
        return token

    def _revoke(self, sql: sqlite3.Connection, user: Principal) -> None:
        sql.execute("UPDATE users SET token_hash = NULL WHERE name = ?", (user.name,))
        self._audit(sql, user, "user revoked")

    def _audit(self, sql: sqlite3.Connection, user: Principal, action: str) -> None:
        party = {"party": str(user.party)} if user.party else {}
        audit_entry(sql, self.now, self.actor, action, user=user.name, role=user.role, **party)


def _named(sql: sqlite3.Connection, name: str) -> Principal:
    if rows := sql.execute(f"{_SELECT} WHERE name = ?", (name,)).fetchall():
        return _user(rows[0]).principal
    if name == FIRST_ADMIN.name:
        raise InputError(
            f"the first token is no user's: replace it in {TOKEN_VARIABLE} or {TOKEN_FILE}"
        )
    names = [each for (each,) in sql.execute("SELECT name FROM users")]
    raise InputError(f"there is no user {name}{nearest(name, names)}")
