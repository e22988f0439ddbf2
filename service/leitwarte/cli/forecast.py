"""`leitwarte forecast combine`: weigh providers' forecasts, and score the result."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from leitwarte.cli.arguments import parse_day
from leitwarte.cli.forecast_prices import example, prices, score
from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.forecast.trial import Rows, Trial

COMBINED = "combined"
REFIT_TRAIN_DAYS = 90

app = typer.Typer(no_args_is_help=True, help="Combine forecasts, and estimate prices.")


def _reading(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="How the files are read")


@app.command()
def combine(
    file: Annotated[Path, typer.Argument(help="A series file with a column for each provider.")],
    target: Annotated[str, typer.Option(help="The column of measurements.")],
    providers: Annotated[str, typer.Option(help="The forecasts' columns, with commas between.")],
    train_until: Annotated[str, typer.Option(help="The last day of training, as YYYY-MM-DD.")],
    target_file: Annotated[
        Path | None, typer.Option(help="Holds the target, if FILE does not.")
    ] = None,
    refit: Annotated[
        Literal["never", "monthly", "daily"], typer.Option(help="Static is monthly, rolling daily.")
    ] = "never",
    train_days: Annotated[
        int | None, typer.Option(min=1, max=36_500, help="All by default, or 90 with --refit.")
    ] = None,
    delay_days: Annotated[
        int, typer.Option(min=0, max=3650, help="How long measurements take to come in.")
    ] = 0,
    capacity: Annotated[
        str | None, typer.Option(help="Installed power, as a number or a column beside the target.")
    ] = None,
    product: Annotated[str | None, _reading("A label that picks rows, such as a region.")] = None,
    unit: Annotated[str | None, _reading("Unit, where the file gives none.")] = None,
    timezone: Annotated[str | None, _reading("Zone of days, and of stamps without offset.")] = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, _reading("Day or month first.")] = None,
    decimal: Annotated[Literal[".", ","] | None, _reading("Decimal mark.")] = None,
    stamps: Annotated[Literal["start", "end"] | None, _reading("What a stamp marks.")] = None,
    encoding: Annotated[str | None, _reading("Text encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, _reading("Sheet of a workbook.")] = None,
    resolution_minutes: Annotated[int | None, _reading("Length of an interval.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit least-squares weights up to a day, and score them and each provider on the rest."""
    from leitwarte.features.forecasts.files import ForecastFiles
    from leitwarte.forecast.trial import Schedule, run_trial
    from leitwarte_adapters.files import ReadOptions

    names = [name.strip() for name in providers.split(",")]
    if "" in names or COMBINED in names:
        raise InputError(f"--providers: a name is empty, or {COMBINED!r}, which names the result")
    if len(set(names)) < len(names):
        raise InputError("--providers: one is named twice")
    if refit != "never":
        train_days = train_days or REFIT_TRAIN_DAYS
    schedule = Schedule(parse_day(train_until, "--train-until"), refit, train_days, delay_days)
    options = ReadOptions(
        product=product,
        unit=unit,
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        stamps=stamps,
        encoding=encoding,
        sheet=sheet,
        resolution_minutes=resolution_minutes,
    )
    files = ForecastFiles(target_file or file, target, options)
    rows = files.rows(file, names, capacity)
    result = _as_json(names, rows, run_trial(rows, schedule))
    result |= {"unit": files.target.unit, "notes": files.notes}
    if as_json:
        print_json(result)
    else:
        _print(result)


def _as_json(names: list[str], rows: "Rows", trial: "Trial") -> dict[str, Any]:
    from datetime import date

    from leitwarte.forecast.firm import RELIABILITIES_PERCENT, measured_firm_share

    def by_provider(values: Any) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    scores = dict(zip([*names, COMBINED], trial.scores, strict=True))
    first, last = (date.fromordinal(day) for day in rows.days[trial.scored][[0, -1]])
    outcome = (trial.combined[trial.scored], rows.measured[trial.scored], trial.capacity)
    return {
        "weights": by_provider(trial.fits[-1].weights),
        "rmse": {name: each.rmse for name, each in scores.items()},
        "nrmse_percent": {name: each.nrmse_percent for name, each in scores.items()},
        "capacity": trial.capacity,
        "scored": {"from": str(first), "to": str(last), "rows": int(trial.scored.sum())},
        "fits": [
            {"since": str(fit.since), "rows": fit.rows, "weights": by_provider(fit.weights)}
            for fit in trial.fits
        ],
        "firm_shares": [
            {"reliability_percent": percent, "share": share}
            for percent in RELIABILITIES_PERCENT
            if (share := measured_firm_share(*outcome, percent)) is not None
        ],
    }


def _print(result: dict[str, Any]) -> None:
    for note in result["notes"]:
        tell(note)
    rmse, scored, unit = result["rmse"], result["scored"], result["unit"]
    weights = {name: f"{weight:.4f}" for name, weight in result["weights"].items()}
    print_table(
        [
            (name, weights.get(name, ""), f"{error:.5g}", f"{result['nrmse_percent'][name]:.3f}")
            for name, error in rmse.items()
        ],
        ("Forecast", "Weight", f"RMSE [{unit}]" if unit else "RMSE", "Daily nRMSE [%]"),
        numbers_from=1,
    )
    fits = result["fits"]
    print(f"Scored on {scored['rows']:,} rows from {scored['from']} to {scored['to']}.")
    print(f"The weights are those since {fits[-1]['since']}, fitted to {fits[-1]['rows']:,} rows.")
    print(f"The nRMSE is a share of {result['capacity']:.6g}.")
    if best := min(rmse[name] for name in weights):
        gain = 1 - rmse[COMBINED] / best
        side = "below" if gain >= 0 else "above"
        print(f"The combination's RMSE is {abs(gain):.1%} {side} the best provider's.")
    for each in result["firm_shares"]:
        print(f"Firm at {each['reliability_percent']:g} %: {each['share']:.0%} of the combination.")


for command in (prices, score, example):
    app.command()(command)
