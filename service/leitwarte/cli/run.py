"""`run`: the daemon."""

from typing import Annotated, Literal

import typer

from leitwarte.cli.arguments import SitePath
from leitwarte.cli.signals import hold_back_reloads


def run(
    site_file: SitePath,
    log_level: Annotated[Literal["debug", "info", "warning", "error"], typer.Option()] = "info",
    bench_port: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a site until SIGTERM or Ctrl-C; SIGHUP reloads its file. Logs are JSON lines."""
    hold_back_reloads()

    import asyncio

    from leitwarte.kernel.loading import load_site
    from leitwarte.kernel.logs import log_as_json

    log_as_json(log_level)
    site = load_site(site_file)

    from leitwarte.kernel.service import serve
    from leitwarte.web.app import serving

    asyncio.run(serve(site_file, site, serving, bench_port))
