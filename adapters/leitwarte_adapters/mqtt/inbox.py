"""Hands incoming messages to their receiver: the durable ones once, and none while held."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from hashlib import blake2b
from typing import NamedTuple

Receiver = Callable[[str, bytes, bool], None]  # topic, payload, retained
Topics = Mapping[str, bool]
"""Topic filters, and whether each is durable. A durable one has no wildcard but a last `+`."""

HELD_PER_TOPIC = 16
_MOST_HELD_TOPICS = 50_000
_REMEMBERED = 1000  # deliveries: far more than a broker leaves unacknowledged


class Delivery(NamedTuple):
    """A message sent with QoS 1, which the broker repeats until it is acknowledged."""

    packet_id: int
    is_repeat: bool
    acknowledge: Callable[[], None]


class _Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    delivery: Delivery | None


class Inbox:
    def __init__(self, topics: Topics, receive: Receiver) -> None:
        self._holds_of_all = self._holds = 0
        self._held_durable: deque[_Message] = deque()
        self._held_latest: dict[str, deque[tuple[bytes, bool]]] = {}
        self._delivered: deque[tuple[int, str, bytes]] = deque(maxlen=_REMEMBERED)
        self._last_digests: dict[str, bytes] = {}
        self.redirect(topics, receive)

    def redirect(self, topics: Topics, receive: Receiver) -> None:
        self._receive = receive
        self._last_digests.clear()  # the new receiver has not seen what is retained
        self.follow(topics)

    def follow(self, topics: Topics) -> None:
        """Take note of which topics are durable."""
        self._durable = {topic for topic, durable in topics.items() if durable}
        self._durable_stems = tuple(each[:-1] for each in self._durable if each.endswith("/+"))

    def put(self, topic: str, payload: bytes, retained: bool, delivery: Delivery | None) -> None:
        if topic in self._durable or topic.startswith(self._durable_stems):
            self.put_durable(topic, payload, retained, delivery)
            return
        if delivery:
            delivery.acknowledge()
        if not self._holds_of_all:
            self._receive(topic, payload, retained)
        elif topic in self._held_latest:
            self._held_latest[topic].append((payload, retained))
        elif len(self._held_latest) < _MOST_HELD_TOPICS:
            self._held_latest[topic] = deque([(payload, retained)], maxlen=HELD_PER_TOPIC)

    def put_durable(
        self, topic: str, payload: bytes, retained: bool, delivery: Delivery | None
    ) -> None:
        self._held_durable.append(_Message(topic, payload, retained, delivery))
        self._release()

    @contextmanager
    def holding(self, durable_only: bool) -> Iterator[None]:
        self._holds += 1
        self._holds_of_all += not durable_only
        try:
            yield
        finally:
            self._holds -= 1
            self._holds_of_all -= not durable_only
            self._release()

    def leave_with_broker(self) -> None:
        """Forget held messages that were never acknowledged: the next session gets them again."""
        self._held_durable = deque(each for each in self._held_durable if not each.delivery)

    def _release(self) -> None:
        if not self._holds_of_all:
            latest, self._held_latest = self._held_latest, {}
            for topic, messages in latest.items():
                for payload, retained in messages:
                    self._receive(topic, payload, retained)
        while self._held_durable and not self._holds:
            message = self._held_durable.popleft()
            if self._is_news(message):
                self._receive(message.topic, message.payload, message.retained)
            if message.delivery:
                message.delivery.acknowledge()

    def _is_news(self, message: _Message) -> bool:
        """False for a repeat whose acknowledgement was lost, or a retained copy of the last one."""
        digest = blake2b(message.payload, digest_size=16).digest()
        if delivery := message.delivery:
            identity = (delivery.packet_id, message.topic, digest)
            if delivery.is_repeat and identity in self._delivered:
                return False
            self._delivered.append(identity)
        last = self._last_digests.pop(message.topic, None)
        self._last_digests[message.topic] = digest
        if len(self._last_digests) > _REMEMBERED:
            del self._last_digests[next(iter(self._last_digests))]
        return not (message.retained and digest == last)
