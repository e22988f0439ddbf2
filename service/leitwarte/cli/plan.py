"""`plan`: one day's plan, without running anything."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leitwarte.cli.arguments import SitePath, parse_day
from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.model.plan import Plan
    from leitwarte.model.site import Site
    from leitwarte.planning.problem import Problem

_ASSET_COLUMNS = 6
_PRODUCT_LABELS = {
    "fcr": "FCR",
    "afrr_up": "aFRR +",
    "afrr_down": "aFRR −",
    "mfrr_up": "mFRR +",
    "mfrr_down": "mFRR −",
}


def plan(
    site_file: SitePath,
    day: Annotated[str, typer.Option(help="The local day, as YYYY-MM-DD.")],
    concept: Annotated[
        str | None, typer.Option(help="The operating concept, instead of the site file's.")
    ] = None,
    write_lp: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the model, with its names, as an LP file."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Plan one day against the site's prices and forecasts."""
    import asyncio

    from leitwarte.features.forecasts.sources import load_series
    from leitwarte.features.trading.solver import solve_once
    from leitwarte.kernel.loading import load_site
    from leitwarte.model.slots import Slots
    from leitwarte.planning.concepts import concept_named, with_concept
    from leitwarte.planning.errors import InfeasibleError, NoPlanError, SetupError
    from leitwarte.planning.prepare import study_problem
    from leitwarte.planning.problem import THOROUGH

    chosen = None if concept is None else concept_named(concept, "--concept")
    wanted = parse_day(day)
    site = load_site(site_file, with_connections=False)
    site = with_concept(site, chosen or site.market.concept)
    slots = Slots.of_day(wanted, site.zone)
    try:
        problem = study_problem(site, load_series(site, slots.start, slots.end), wanted)
    except InputError as error:
        raise InputError(*(f"{site_file}: {fault}" for fault in error.faults)) from None
    for warning in site.warnings():
        tell(f"warning: {warning}")
    try:
        if write_lp:  # first, since it helps most where there is no plan
            _write_lp(problem, write_lp, site.planning.deadline_s / 2)
        found = asyncio.run(solve_once(problem, THOROUGH, site.planning.deadline_s))
    except (InfeasibleError, SetupError) as error:
        raise InputError(f"{site_file}: {error}") from None
    except NoPlanError as error:
        tell(f"{site_file}: {error}")
        raise typer.Exit(1) from None
    if as_json:
        print_json(found.as_json())
    else:
        _print_plan(site, found)


def _write_lp(problem: "Problem", path: Path, time_limit_s: float) -> None:
    from leitwarte.planning.monolithic import write_lp
    from leitwarte.planning.problem import THOROUGH

    try:
        write_lp(problem, path, THOROUGH, time_limit_s)
    except OSError as error:
        raise InputError(f"--write-lp: {path} cannot be written: {error.strerror}") from None


def _print_plan(site: "Site", found: "Plan") -> None:
    columns = {
        "EUR/MWh": [f"{price:.2f}" for price in found.price_eur_per_mwh],
        "Day-ahead kW": _rounded(found.day_ahead_kw.tolist()),
        "Intraday kW": _rounded(found.intraday_kw.tolist()),
        "Net kW": _rounded(found.net_kw.tolist()),
    }
    extras_kw = {"Local": found.local_kw}
    extras_kw |= {_PRODUCT_LABELS[product]: kw for product, kw in found.reserve_kw.items()}
    if found.concept.startswith("redispatch"):
        extras_kw |= {"Redispatch +": found.redispatch_up_kw}
        extras_kw |= {"Redispatch −": found.redispatch_down_kw}
    columns |= {f"{name} kW": _rounded(kw.tolist()) for name, kw in extras_kw.items() if kw.any()}
    for key in found.asset_ids[:_ASSET_COLUMNS]:
        columns[key] = _rounded(found.p_kw[found.rows[key]].tolist())
        if soc := found.asset_json(key).get("soc"):
            columns[f"{key} charge"] = [f"{share:.0%}" for share in soc]
    starts = [f"{start.astimezone(site.zone):%H:%M %Z}" for start in found.slots]
    print_table(zip(starts, *columns.values(), strict=True), ["Start", *columns], numbers_from=1)
    if len(found.asset_ids) > _ASSET_COLUMNS:
        print(f"--json has all {len(found.asset_ids)} assets.")
    for note in found.notes:
        print(f"Note: {note}")
    for part, eur in found.money_eur.items():
        if eur.any():
            print(f"{part.replace('_', ' '):>15}: {eur.sum():>14,.2f} EUR")
    print(f"Profit on {found.day}: {found.profit_eur.sum():,.2f} EUR (gap {found.gap:.2%})")


def _rounded(powers_kw: list[float]) -> list[str]:
    return [f"{round(p_kw):,}" for p_kw in powers_kw]
