"""`leitwarte forecast prices`, `score` and `example`: the estimates that bids rest on."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from leitwarte.cli.arguments import SitePath, parse_day
from leitwarte.cli.output import JsonFlag, print_json, print_table
from leitwarte.model.errors import InputError

_FEED_HISTORY = timedelta(days=28)  # public feeds ask for restraint


def prices(
    site_file: SitePath,
    day: Annotated[str, typer.Option(help="The delivery day, as YYYY-MM-DD.")],
    cost_eur_per_mwh: Annotated[
        float, typer.Option(min=-1e4, max=1e4, help="Variable cost, for the choice of market.")
    ] = 0.0,
    as_json: JsonFlag = False,
) -> None:
    """Estimate a day's prices from what was known on its eve, and choose a market by block."""
    from leitwarte.features.forecasts.fleet_table import load_merit_order
    from leitwarte.features.forecasts.sources import load_series
    from leitwarte.forecast.bidding import choose_markets
    from leitwarte.forecast.price_scores import first_gate
    from leitwarte.forecast.prices import expected_prices
    from leitwarte.kernel.loading import load_site
    from leitwarte.model.slots import Slots, iso

    wanted, site = parse_day(day), load_site(site_file, with_connections=False)
    slots, known_at = Slots.of_day(wanted, site.zone), first_gate(site, wanted)
    series = load_series(site, slots.start - _FEED_HISTORY, slots.end)
    estimates = expected_prices(site, series, wanted, known_at, load_merit_order(site))
    if not estimates:
        raise InputError(
            f"{site_file}: no estimate for {wanted}: it takes a price series with values in the "
            f"{site.price_estimate.history_days} days before, or a merit order with all its series"
        )
    choices = choose_markets(site, estimates, wanted, cost_eur_per_mwh)
    if as_json:
        blocks = [
            {"start": iso(span.start), "end": iso(span.end), "market": market, "eur_per_mw_h": pays}
            for span, market, pays in choices
        ]
        markets = {name: estimate.as_json() for name, estimate in estimates.items()}
        print_json({"day": str(wanted), "estimates": markets, "blocks": blocks})
        return
    rows = []
    for span, market, _ in choices:
        first = slots.index(span.start) or 0
        means = (each.price[first : first + span.count].mean() for each in estimates.values())
        start, end = (f"{at.astimezone(site.zone):%H:%M}" for at in (span.start, span.end))
        cells = (f"{mean:.2f}".replace("nan", "none") for mean in means)
        rows.append((f"{start} to {end}", market or "none", *cells))
    print_table(rows, ("Block", "Pays most", *estimates), numbers_from=2)
    print("Estimated mean prices, in EUR/MWh for energy and EUR/MW/h for reserve.")
    for name, estimate in estimates.items():
        print(f"{name}: by {estimate.method}")


def score(
    site_file: SitePath,
    start: Annotated[str, typer.Option("--from", help="The first day, as YYYY-MM-DD.")],
    end: Annotated[str, typer.Option("--to", help="The last day.")],
    as_json: JsonFlag = False,
) -> None:
    """Score the price estimates against the published prices, beside repeating the last day."""
    from leitwarte.features.forecasts.fleet_table import load_merit_order
    from leitwarte.features.forecasts.sources import load_series
    from leitwarte.forecast.price_scores import score_prices
    from leitwarte.kernel.loading import load_site
    from leitwarte.model.slots import Slots

    first, last = parse_day(start, "--from"), parse_day(end, "--to")
    if last < first:
        raise InputError(f"--to: {last} is before --from")
    site = load_site(site_file, with_connections=False)
    since, until = Slots.of_day(first, site.zone).start, Slots.of_day(last, site.zone).end
    series = load_series(site, since - _FEED_HISTORY, until)
    days = [first + timedelta(days=n) for n in range((last - first).days + 1)]
    scores = score_prices(site, series, days, load_merit_order(site))
    if not scores:
        raise InputError(
            f"{site_file}: no day from {first} to {last} has both a price and an estimate"
        )
    if as_json:
        print_json({"from": str(first), "to": str(last), "markets": scores})
        return
    print_table(
        [
            (
                name,
                method.replace("_", " "),
                f"{each['slots']:,}",
                f"{each['mean']:.2f}",
                *(f"{each[measure][method]:.2f}" for measure in ("rmse", "mae", "bias")),
            )
            for name, each in scores.items()
            for method in each["rmse"]
        ],
        ("Market", "Method", "Slots", "Mean price", "RMSE", "MAE", "Bias"),
        numbers_from=2,
    )


def example(
    folder: Annotated[Path, typer.Argument(help="Where to write it.")], as_json: JsonFlag = False
) -> None:
    """Write a generated merit order of three coupled zones, with its fleet table and series."""
    from leitwarte.studies import merit_example

    files = [folder / name for name in merit_example.FILES]
    if taken := [file for file in files if file.exists()]:
        raise InputError(*(f"{file} exists already; nothing was written" for file in taken))
    try:
        merit_example.write(folder)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}") from None
    if as_json:
        print_json({"site": str(files[0]), "files": [str(file) for file in files]})
        return
    first, last = merit_example.FIRST_DAY + timedelta(days=1), merit_example.LAST_DAY
    print(f"Wrote {files[0]}, with a generated fleet and generated series. Next:\n")
    print(f"  leitwarte forecast prices {files[0]} --day {last}")
    print(f"  leitwarte forecast score {files[0]} --from {first} --to {last}")
