"""`backup` and `restore`: a site's state as one file."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from leitwarte.cli.arguments import SitePath
from leitwarte.cli.output import JsonFlag, print_json, tell

Archive = Annotated[Path, typer.Argument(help="The archive, such as backup.tar.gz.")]


def backup(site_file: SitePath, archive: Archive, as_json: JsonFlag = False) -> None:
    """Check a site's ledger and history, and copy them into an archive. The daemon may be running.

    Exits with 1 if the archive had to be written without a damaged part of the history.
    """
    from leitwarte.kernel.backup import back_up
    from leitwarte.kernel.loading import load_site

    site = load_site(site_file, with_connections=False)
    left_out: list[str] = []
    files = back_up(site, archive, datetime.now(UTC), warn=left_out.append)
    if as_json:
        print_json({"archive": str(archive), "files": files})
    else:
        print(f"Wrote {archive}: {', '.join(files)}")
    if left_out:
        tell("\n".join(left_out))
        raise typer.Exit(1)


def restore(site_file: SitePath, archive: Archive, as_json: JsonFlag = False) -> None:
    """Put a backup in place of a stopped site's state, which is set aside."""
    from leitwarte.kernel import backup as archives
    from leitwarte.kernel.loading import load_site

    site = load_site(site_file, with_connections=False)
    aside = archives.restore(site, archive, datetime.now(UTC), warn=tell)
    if as_json:
        print_json({"state_dir": str(site.site.state_dir), "previous_state": aside and str(aside)})
        return
    print(f"Restored {site.site.state_dir}." + (f" What it held is in {aside}." if aside else ""))
    print("Trades made since the backup are not in it: check the position before it trades again.")
