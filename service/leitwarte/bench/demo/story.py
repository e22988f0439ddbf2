"""Tells what is happening. Each line rests on what the daemon's API says, so none is scripted."""

from collections.abc import AsyncIterator
from datetime import date, datetime
from typing import Any, NamedTuple

import httpx

from leitwarte.bench.demo.causes import Weather
from leitwarte.model.fields import Json
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT_H, iso

_LOOK_EVERY_MINUTES = 5


class Chapter(NamedTuple):
    topic: str
    en: str
    de: str


def _german(number: float, digits: int = 0) -> str:
    return f"{number:,.{digits}f}".translate(str.maketrans(",.", ".,"))


class Story:
    def __init__(self, site: Site, day: date, api: httpx.AsyncClient) -> None:
        self._site, self._day, self._api = site, day, api
        self.chapters: list[Json] = []
        self._told: set[object] = set()
        self._phase, self._greens = "green", 0
        self._forecast_at: tuple[int, float] | None = None
        """The plan's id and energy when a forecast came that no plan has taken up yet."""
        self._names: dict[str, str] = {}

    async def before_forecast(self, weather: Weather, now: datetime) -> None:
        self._forecast_at = (await self._get("status"))["plan_id"], await self._planned_kwh()
        span = f"{weather.start:%H:%M}–{weather.end:%H:%M}"
        english, german = weather.name
        en = f"New forecast: {english}, {span}, with {weather.factor:.0%} of the power expected."
        de = f"Neue Prognose: {german}, {span}, mit {weather.factor:.0%} der erwarteten Leistung."
        await self._tell(now, Chapter(english, en, de))

    async def follow(self, status: Json, now: datetime) -> None:
        """After each step."""
        sources = [self._planning(status), self._grid(status["grid_phase"])]
        if now.minute % _LOOK_EVERY_MINUTES == 0:
            sources += [self._flexibility(), self._reactive(), self._community(now)]
        for source in sources:
            async for chapter in source:
                await self._tell(now, chapter)

    async def end(self, now: datetime) -> None:
        settled = await self._get(f"settlement?day={self._day}")
        eur = float(settled["known_eur"])
        en = f"The day is settled by the meters, at {eur:,.2f} EUR of revenue"
        de = f"Der Tag ist nach Messwerten abgerechnet, mit {_german(eur, 2)} EUR Erlös"
        if settled["provisional"]:
            en, de = f"{en}, provisionally", f"{de}, vorläufig"
        await self._tell(now, Chapter("settlement", f"{en}.", f"{de}."))

    async def _planning(self, status: Json) -> AsyncIterator[Chapter]:
        if status["plan_id"] is not None and self._is_news("plan"):
            eur = (await self._get(f"day?day={self._day}"))["profit_eur"]
            yield Chapter(
                "plan",
                f"The day is planned and sold day-ahead, for a profit of {eur:,.0f} EUR.",
                f"Der Tag ist geplant und am Vortag verkauft, mit {_german(eur)} EUR Gewinn.",
            )
        if self._forecast_at and status["plan_id"] != self._forecast_at[0]:
            kwh, self._forecast_at = await self._planned_kwh() - self._forecast_at[1], None
            en, de = ("more", "mehr") if kwh > 0 else ("less", "weniger")
            yield Chapter(
                "re-plan",
                f"Planned anew for that forecast: {abs(kwh):,.0f} kWh {en} today.",
                f"Für die Prognose neu geplant: heute {_german(abs(kwh))} kWh {de}.",
            )

    async def _grid(self, phase: str) -> AsyncIterator[Chapter]:
        before, self._phase = self._phase, phase
        if phase == "green" and before in ("yellow", "red"):
            self._greens += 1
            yield Chapter(phase, "Green again: no limit is at risk.", "Wieder Grün: kein Engpass.")
        if phase not in ("yellow", "red") or before == phase == "yellow":
            return
        grid = await self._get("grid")
        for each in grid["violations"]:
            if each["phase"] == phase and self._is_news((each["element"], phase, self._greens)):
                yield await self._violation(each)
        for cap in grid["caps"]:
            if cap["high_kw"] is not None and self._is_news(("relief", self._greens)):
                key, kw = cap["asset"], cap["high_kw"]
                yield Chapter(
                    "relief",
                    f"Red: the daemon relieves the grid, and caps {key} at {kw:,.0f} kW.",
                    f"Rot: Der Dienst entlastet das Netz und begrenzt {key} auf {_german(kw)} kW.",
                )

    async def _violation(self, violation: Json) -> Chapter:
        if not self._names:
            branches = (await self._get("grid/topology"))["branches"]
            self._names = {each["element"]: each["name"] for each in branches}
        name = self._names.get(violation["element"], violation["element"])
        phase, at = violation["phase"], self._local(violation["start"])
        en, de = ("Red", "Rot") if phase == "red" else ("Yellow", "Gelb")
        if violation["present"]:
            en, de = f"{en}: {name} is beyond its limit.", f"{de}: {name} ist überlastet."
        else:
            en = f"{en}: {name} would pass its limit at {at}."
            de = f"{de}: {name} würde um {at} den Grenzwert überschreiten."
        return Chapter(phase, en, de)

    async def _flexibility(self) -> AsyncIterator[Chapter]:
        if self._phase != "yellow":
            return
        new = [c for c in await self._get("flexibility/contracts") if self._is_news(c["id"])]
        if new and self._is_news(("flexibility", self._greens)):
            kwh = sum(abs(each["p_kw"]) for each in new) * SLOT_H
            at = self._local(min(each["start"] for each in new))
            yield Chapter(
                "flexibility",
                f"The grid operator buys {kwh:,.0f} kWh of flexibility, from {at}.",
                f"Der Netzbetreiber kauft {_german(kwh)} kWh Flexibilität, ab {at}.",
            )

    async def _reactive(self) -> AsyncIterator[Chapter]:
        if "reactive" in self._told:
            return
        state = await self._get("reactive")
        if not (band := state["band"]) or band["projected"]["excess_kvarh"]:
            return
        free_kvar = max(band["least_kvar"], band["free_ratio"] * abs(state["p_kw"]))
        if abs(band["uncontrolled_kvar"]) > free_kvar and self._is_news("reactive"):
            kvar = abs(band["uncontrolled_kvar"] - state["q_kvar"])
            yield Chapter(
                "reactive",
                f"The plants give {kvar:,.0f} kvar, which keeps the connection in its free band.",
                f"Die Anlagen liefern {_german(kvar)} kvar und halten den Anschluss im Freiband.",
            )

    async def _community(self, now: datetime) -> AsyncIterator[Chapter]:
        # In the evening, when the page has nothing else to tell.
        if "community" in self._told or now.astimezone(self._site.zone).hour < 19:
            return
        intervals = (await self._get(f"community?day={self._day}"))["intervals"]
        traded, local = (
            sum(e[name] or 0 for e in intervals) for name in ("traded_kwh", "local_kwh")
        )
        if traded and self._is_news("community"):
            yield Chapter(
                "community",
                f"The village has traded {traded:,.0f} kWh, {local:,.0f} kWh between neighbours.",
                f"Das Dorf handelte {_german(traded)} kWh, {_german(local)} kWh unter Nachbarn.",
            )

    def _is_news(self, subject: object) -> bool:
        is_new = subject not in self._told
        self._told.add(subject)
        return is_new

    async def _tell(self, now: datetime, chapter: Chapter) -> None:
        self.chapters.append({"time": iso(now), "topic": chapter.topic, "text": chapter.en})
        at = self._local(iso(now))
        line = {"en": f"{at} · {chapter.en}", "de": f"{at} · {chapter.de}"}
        (await self._api.put("/api/v1/announcement", json=line)).raise_for_status()

    async def _planned_kwh(self) -> float:
        slots = (await self._get(f"day?day={self._day}"))["slots"]
        return float(sum(each["planned_kw"] or 0 for each in slots) * SLOT_H)

    def _local(self, moment: str) -> str:
        return f"{datetime.fromisoformat(moment).astimezone(self._site.zone):%H:%M}"

    async def _get(self, route: str) -> Any:
        return (await self._api.get(f"/api/v1/{route}")).raise_for_status().json()
