"""News in words and as JSON. Nothing that an operator has typed goes into it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from leitwarte.kernel.alarms.alarm import Alarm
from leitwarte.kernel.alarms.groups import by_cause
from leitwarte.kernel.alarms.news import News
from leitwarte.model.alarm_settings import ChannelSettings
from leitwarte.model.site import Site
from leitwarte.model.slots import iso
from leitwarte_adapters.notify import Notice

MOST_IN_WORDS = 20
MOST_AS_JSON = 200
LONGEST_MESSAGE = 500

_GERMAN = {
    "high": "hoch",
    "medium": "mittel",
    "low": "niedrig",
    "All clear": "Entwarnung",
    "Test message": "Testnachricht",
    "Alarms will arrive this way.": "Alarme kommen auf diesem Weg an.",
    "What to do": "Was zu tun ist",
    "since": "seit",
    "gone at": "gegangen",
    "more": "weitere",
}


@dataclass
class Writer:
    site: Site
    settings: ChannelSettings

    def notice(self, news: News, now: datetime) -> Notice:
        groups = by_cause(news.raised)
        raised = [alarm for group in groups for alarm in group]
        causes = {group[0].id for group in groups}
        paragraphs = [self._raised(alarm, alarm.id in causes) for alarm in raised]
        paragraphs += [self._cleared(alarm) for alarm in news.cleared]
        if (left_out := len(paragraphs) - MOST_IN_WORDS) > 0:
            paragraphs[MOST_IN_WORDS:] = [f"+ {left_out} {self._say('more')}"]
        first, *others = raised or news.cleared
        worst = min(raised, key=lambda alarm: alarm.kind.urgency, default=None)
        lead = self._say(worst.kind.priority).upper() if worst else self._say("All clear")
        more = f" (+ {len(others)} {self._say('more')})" if others else ""
        headline = f"{lead}: {self._title(first)}{more}"
        return self._notice(headline, paragraphs, now, raised, news.cleared)

    def test(self, now: datetime) -> Notice:
        paragraph = self._say("Alarms will arrive this way.")
        return self._notice(self._say("Test message"), [paragraph], now)

    def _notice(
        self,
        headline: str,
        paragraphs: list[str],
        now: datetime,
        raised: Sequence[Alarm] = (),
        cleared: Sequence[Alarm] = (),
    ) -> Notice:
        facts = {
            "site": self.site.name,
            "time": iso(now),
            "test": not (raised or cleared),
            "raised": [self._facts(alarm) for alarm in raised[:MOST_AS_JSON]],
            "cleared": [self._facts(alarm) for alarm in cleared[:MOST_AS_JSON]],
        }
        return Notice(f"[{self.site.name}] {headline}", "\n\n".join(paragraphs), facts)

    def _facts(self, alarm: Alarm) -> dict[str, object]:
        facts = alarm.as_json(self.settings.sees_grid)
        del facts["acknowledged"], facts["shelved"]
        return facts | {"message": " ".join(facts["message"].split())[:LONGEST_MESSAGE]}

    def _raised(self, alarm: Alarm, is_cause: bool) -> str:
        title = self._title(alarm)
        lines = [
            f"{self._say(alarm.kind.priority).upper()}: {title} ({self._span(alarm)})",
            f"{alarm.key}: {self._facts(alarm)['message']}",
            f"{self._say('What to do')}: {alarm.kind.advice[self.settings.language]}",
        ]
        return "\n".join(lines) if is_cause else "\n".join(f"    {line}" for line in lines)

    def _cleared(self, alarm: Alarm) -> str:
        return f"{self._say('All clear')}: {self._title(alarm)} ({alarm.key}, {self._span(alarm)})"

    def _span(self, alarm: Alarm) -> str:
        moments = (("since", alarm.raised), ("gone at", not alarm.unconfirmed and alarm.cleared))
        return ", ".join(
            f"{self._say(word)} {moment.astimezone(self.site.zone):%Y-%m-%d %H:%M:%S %Z}"
            for word, moment in moments
            if moment
        )

    def _title(self, alarm: Alarm) -> str:
        return alarm.kind.title[self.settings.language]

    def _say(self, english: str) -> str:
        return _GERMAN[english] if self.settings.language == "de" else english
