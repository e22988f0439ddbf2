"""`user`: who may sign in, and as what. A running daemon obeys each change at once."""

import os
import pwd
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leitwarte.cli.arguments import SitePath
from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError
from leitwarte.web.roles import Party, Principal, Role

if TYPE_CHECKING:
    from leitwarte.kernel.ledger import Ledger
    from leitwarte.model.site import Site
    from leitwarte.web.users import UserChanges

app = typer.Typer(no_args_is_help=True, help="Manage users and their tokens.")

Name = Annotated[str, typer.Argument(help="The user's name, as the audit log shows it.")]
RoleOption = Annotated[Role, typer.Option(help="What the user may do.")]
PartyOption = Annotated[
    str | None,
    typer.Option(
        metavar="MARKET:ID",
        help="Whom a provider or member stands for: flexibility:ID, reactive:ID or community:ID.",
    ),
]


@app.command()
def add(
    site_file: SitePath,
    name: Name,
    role: RoleOption,
    party: PartyOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Add a user and print their token, which is shown this once."""
    with _opened(site_file) as (site, users):
        token = users.add(Principal(name, role, _party(site, users.ledger, role, party)))
    _print_token(name, token, as_json)


@app.command("list")
def list_users(site_file: SitePath, as_json: JsonFlag = False) -> None:
    """List all users, also the revoked ones."""
    from leitwarte.model.slots import iso
    from leitwarte.web.users import all_users

    with _opened(site_file) as (_, users):
        found = all_users(users.ledger)
    if as_json:
        print_json(
            [
                {"name": who.name, "role": who.role, "party": who.party and str(who.party)}
                | {"revoked": revoked, "issued": iso(issued)}
                for who, revoked, issued in found
            ]
        )
        return
    rows = [
        (who.name, who.role, str(who.party or ""), "revoked" if revoked else f"of {iso(issued)}")
        for who, revoked, issued in found
    ]
    print_table(rows, ("User", "Role", "Stands for", "Token"))


@app.command()
def token(site_file: SitePath, name: Name, as_json: JsonFlag = False) -> None:
    """Print a new token for a user. It ends the last one, with its sessions and streams."""
    with _opened(site_file) as (_, users):
        issued = users.renew(name)
    _print_token(name, issued, as_json)


@app.command("role")
def change_role(
    site_file: SitePath,
    name: Name,
    role: RoleOption,
    party: PartyOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a user another role. The token stays."""
    with _opened(site_file) as (site, users):
        users.set_role(name, role, _party(site, users.ledger, role, party))
    if as_json:
        print_json({"name": name, "role": role, "party": party})
    else:
        print(f"{name} now has the role {role}.")


@app.command()
def revoke(site_file: SitePath, name: Name, as_json: JsonFlag = False) -> None:
    """End a user's token, with its sessions and streams."""
    with _opened(site_file) as (_, users):
        users.revoke(name)
    if as_json:
        print_json({"name": name, "revoked": True})
    else:
        print(f"{name} has no access any more.")


def _print_token(name: str, issued: str, as_json: bool) -> None:
    if as_json:
        print_json({"name": name, "token": issued})
    else:
        tell(f"The token of {name}. Only its hash is kept, so it cannot be shown again:")
        print(issued)


@contextmanager
def _opened(site_file: Path) -> Iterator[tuple["Site", "UserChanges"]]:
    from leitwarte.kernel.ledger import LEDGER_FILE, Ledger, LedgerError
    from leitwarte.kernel.loading import locate_site
    from leitwarte.kernel.state_dir import make_state_dir
    from leitwarte.web.users import UserChanges

    site = locate_site(site_file)
    make_state_dir(site.site.state_dir)
    with closing(Ledger(site.site.state_dir / LEDGER_FILE, site.name)) as ledger:
        try:
            yield site, UserChanges(ledger, f"cli:{_account()}", datetime.now(UTC))
        except LedgerError as error:
            raise InputError(f"{site.site.state_dir}: {error}") from None


def _account() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # as in a container that is run under a bare number
        return str(os.getuid())


def _party(site: "Site", ledger: "Ledger", role: Role, text: str | None) -> Party | None:
    from leitwarte.model.site import some_of

    if role not in (Role.PROVIDER, Role.MEMBER):
        if text is not None:
            raise InputError(f"--party: it is for providers and members, not for the role {role}")
        return None
    providers = site.reactive.providers if site.reactive else ()
    members = site.community.members if site.community else ()
    participants = ledger.read("SELECT key FROM flexibility_participants")
    parties = (
        *(Party("flexibility", key) for (key,) in participants),
        *(Party("reactive", each.id) for each in providers),
        *(Party("community", each.id) for each in members),
    )
    known = {str(each): each for each in parties if each.role == role}
    if text not in known:
        choice = f"give one of {some_of(list(known))}" if known else "this site has none"
        raise InputError(f"--party: it must name the {role} whom the user stands for; {choice}")
    return known[text]
