"""A backtest's days, added up. A day that did not run is in no sum."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from leitwarte.kernel.spreadsheets import csv_text
from leitwarte.model.settings import Concept
from leitwarte.model.site import PRICE_SERIES, Site
from leitwarte.studies.backtest.actuals import actual_name
from leitwarte.studies.backtest.day import DayResult
from leitwarte.studies.backtest.figures import Figures
from leitwarte.studies.backtest.inputs import DayInputs

YARDSTICK: Concept = "profit"


class Summary:
    def __init__(
        self,
        site: Site,
        days: Sequence[DayInputs],
        concepts: Sequence[Concept],
        results: Iterable[DayResult],
    ) -> None:
        self.site, self.days = site, days
        self.foresight = "gates" if days[0].gates else "perfect"
        self.results = sorted(results, key=lambda each: (each.day, concepts.index(each.concept)))
        self.skipped = [each for each in self.results if each.figures is None]
        self.ran: dict[Concept, dict[date, Figures]] = {concept: {} for concept in concepts}
        for each in self.results:
            if each.figures is not None:
                self.ran[each.concept][each.day] = each.figures
        self.keys = next((list(each.figures) for each in self.results if each.figures), [])
        ran_days = [set(figures) for figures in self.ran.values() if figures]
        self.common_days = sorted(set.intersection(*ran_days)) if ran_days else []
        """Those on which every concept ran that ran at all."""

    @property
    def days_differ(self) -> bool:
        return any(len(figures) > len(self.common_days) for figures in self.ran.values())

    def totals(self, only: Collection[date] | None = None) -> dict[Concept, Figures]:
        """Each concept over its own days, or over those of them that are in `only`."""
        return {
            concept: self._total(figures, [d for d in figures if only is None or d in only])
            for concept, figures in self.ran.items()
        }

    def _total(self, figures: Mapping[date, Figures], days: Sequence[date]) -> Figures:
        yardstick = self.ran.get(YARDSTICK, {})
        both = [day for day in days if day in yardstick]
        best, own = (_sum([each[d]["profit_eur"] for d in both]) for each in (yardstick, figures))
        return {
            "days": len(days),
            **{key: _sum([figures[day][key] for day in days]) for key in self.keys},
            "incentive_eur": None if best is None or own is None else round(best - own, 6),
            "incentive_days": len(both),
        }

    def unpriced(self) -> dict[str, dict[str, int]]:
        """For each price series of the site, how many days of each month lack any of its prices."""
        lacking = {
            market: Counter(f"{d.day:%Y-%m}" for d in self.days if np.isnan(d.of(market)).any())
            for market in PRICE_SERIES
            if market in self.site.series
        }
        return {market: dict(months) for market, months in lacking.items() if months}

    def without_series(self) -> list[str]:
        return [market for market in PRICE_SERIES if market not in self.site.series]

    def actuals(self) -> dict[str, str | None]:
        """For each forecast, the series that it was delivered against; None if generated."""
        return {
            forecast: name
            for forecast, users in self.site.users_of.items()
            if (name := actual_name(self.site, forecast)) or any(asset.weather for asset in users)
        }

    def as_json(self) -> dict[str, Any]:
        common = set(self.common_days)
        return {
            "site": self.site.name,
            "from": self.days[0].day.isoformat(),
            "to": self.days[-1].day.isoformat(),
            "foresight": self.foresight,
            "actuals": self.actuals(),
            "concepts": self.totals(),
            "common": {"days": len(common), "concepts": self.totals(common)},
            "days": [
                {"day": str(each.day), "concept": each.concept, **each.figures, "gap": each.gap}
                for each in self.results
                if each.figures is not None
            ],
            "skipped": [
                {"day": str(each.day), "concept": each.concept, "reason": each.reason}
                for each in self.skipped
            ],
            "unpriced": self.unpriced(),
            "without_series": self.without_series(),
        }

    def as_csv(self) -> str:
        """A row for each day and concept. One that did not run has its reason and no numbers."""
        return csv_text(
            ["day", "concept", *self.keys, "reason"],
            (
                [each.day, each.concept, *map((each.figures or {}).get, self.keys), each.reason]
                for each in self.results
            ),
        )


def _sum(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(math.fsum(known), 6) if values and len(known) == len(values) else None
