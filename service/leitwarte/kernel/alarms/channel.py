"""One receiver of alarms: when it is sent the news, and what happens if that fails."""

from collections import deque
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from typing import Any

from leitwarte.kernel.alarms.alarm import Alarm
from leitwarte.kernel.alarms.board import Alarms
from leitwarte.kernel.alarms.news import News, Told, news_for, passed_over
from leitwarte.kernel.alarms.notices import Writer
from leitwarte.kernel.alarms.senders import sender_for
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.threads import BusyError, Threads
from leitwarte.model.alarm_settings import ChannelSettings
from leitwarte.model.site import Site
from leitwarte.model.slots import iso
from leitwarte_adapters.notify import ATTEMPT_S, DeliveryError, Notice

DEADLINE_S = ATTEMPT_S + 5  # only a host name's look-up can outlast the sender's own deadline
FIRST_RETRY_S, LONGEST_RETRY_S = 5.0, 300.0
# After a burst of messages within an hour, all but new alarms of high priority wait for a pause.
BURST, BURST_S, PAUSE_S = 6, 3600, 600


class Channel:
    def __init__(
        self,
        site: Site,
        settings: ChannelSettings,
        clock: Clock,
        alarms: Alarms,
        told: dict[str, Told] | None,
        save: Callable[[], Awaitable[None]],
    ) -> None:
        """A new channel, with nothing `told`, hears of what stands but not of the past."""
        self.settings, self._clock, self._alarms, self._save = settings, clock, alarms, save
        self.told = passed_over({}, alarms.latest.values()) if told is None else told
        self._writer, self._send = Writer(site, settings), sender_for(settings)
        self._gather_s = site.alarms.gather_s
        self._settle = timedelta(seconds=site.alarms.all_clear_after_s)
        # A server that hangs must not take a thread that another channel needs.
        self._thread = Threads("notices", 1, deadline_s=DEADLINE_S, expendable=True)
        self.alarm_key = f"notify:{settings.name}"
        self._due_s: float | None = None
        self._retry_s = FIRST_RETRY_S
        self._sent_s: deque[float] = deque(maxlen=BURST)
        self._last_sent: datetime | None = None

    async def send_news(self) -> None:
        unwanted = [alarm for alarm in self._alarms.latest.values() if not self._wants(alarm)]
        shelved = [alarm for alarm in self._alarms.latest.values() if alarm.shelf]
        self.told |= passed_over(self.told, (*unwanted, *shelved))
        news, now_s = self._news(), self._clock.elapsed_s()
        if not news:
            self._due_s = None
            return
        if self._due_s is None:
            self._due_s = now_s + self._gather_s
        if now_s < self._due_s or self._must_pause(news, now_s):
            return
        await self._save()  # an id that has gone out must never be given to another alarm
        if await self._deliver(self._writer.notice(news, self._clock.now())):
            self.told |= news.told
            self._sent_s.append(now_s)
            await self._save()
        else:
            self._due_s = self._clock.elapsed_s() + self._retry_s
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    async def test(self) -> bool:
        return await self._deliver(self._writer.test(self._clock.now()))

    def as_json(self) -> dict[str, Any]:
        """Without its address, which may hold a secret."""
        failure = self._alarms.active.get(self.alarm_key)
        return self.settings.model_dump(include={"name", "priority", "side", "language"}) | {
            "type": self.settings.type,
            "waiting": len(self._news().told),
            "last_sent": self._last_sent and iso(self._last_sent),
            "fault": failure and failure.message,
        }

    def _news(self) -> News:
        wanted = filter(self._wants, self._alarms.latest.values())
        return news_for(self.told, wanted, self._clock.now(), self._settle)

    def _wants(self, alarm: Alarm) -> bool:
        kind = alarm.kind
        return alarm.key != self.alarm_key and self.settings.takes(kind.priority, kind.side)

    def _must_pause(self, news: News, now_s: float) -> bool:
        if len(self._sent_s) < BURST or now_s - self._sent_s[0] > BURST_S:
            return False
        standing = {key for key, told in self.told.items() if told.stands}
        if any(each.kind.priority == "high" and each.key not in standing for each in news.raised):
            return False
        return now_s - self._sent_s[-1] < PAUSE_S

    async def _deliver(self, notice: Notice) -> bool:
        """Whether it has reached anyone."""
        delivered = False
        try:
            fault = await self._thread.run(self._send, notice)
        except BusyError:
            fault = "does not answer in time"
        except DeliveryError as error:
            fault = str(error)
        else:
            delivered, self._last_sent = True, self._clock.now()
            self._due_s, self._retry_s = None, FIRST_RETRY_S
        self._alarms.report(self.alarm_key, fault and f"the channel {self.settings.name} {fault}")
        return delivered
