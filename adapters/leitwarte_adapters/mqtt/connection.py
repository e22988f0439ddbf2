"""One connection to a broker that mends itself, with an outbox that never blocks."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import aiomqtt

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.mqtt.inbox import Delivery, Inbox, Receiver, Topics
from leitwarte_adapters.mqtt.session import Session

if TYPE_CHECKING:
    from leitwarte_adapters.mqtt.embedded import EmbeddedBroker

_IN_FLIGHT = 64
_AT_LEAST_ONCE = 1
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 4.0
_NOT_CONNECTED = "the MQTT broker is not connected"


@dataclass(frozen=True)
class BrokerSettings:
    host: str
    port: int
    embedded: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None


def tls_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> ssl.SSLContext:
    """Verifies the broker's certificate and name, against the system's store without `ca_file`."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise BadInputError(f"the certificates cannot be used: {error}") from None
    return context


class _Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    on_lost: Callable[[str], None] | None


class Connection:
    """With `open_session`, the broker keeps messages of durable topics while the line is down.

    The embedded broker ends with the daemon, so it is asked to keep nothing. With a `relay`, all
    topics count as durable, and their messages are held and received as if they had come there.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        topics: Topics,
        receive: Receiver,
        open_session: Callable[[], Session] | None = None,
        relay: "Connection | None" = None,
    ) -> None:
        self.on_connect: Callable[[], None] = lambda: None
        self._settings, self._topics = settings, topics
        self._open_session = None if settings.embedded else open_session
        self._session: Session | None = None
        self._inbox: Inbox = Inbox(topics, receive)
        self._put = relay._inbox.put_durable if relay else self._inbox.put
        self._outbox: dict[str, _Outgoing] = {}
        self._in_flight: dict[str, _Outgoing] = {}
        self._mail, self._hurry = asyncio.Event(), asyncio.Event()
        self._redirected = asyncio.Event()
        self._is_admitted = False
        self._embedded: EmbeddedBroker | None = None
        self.connected = False
        """Admitted by the broker, and subscribed to every topic."""
        self.fault: str | None = None
        self.sent = 0
        self.sessions_lost = 0
        """How often the broker had forgotten the session, and with it what it was to keep."""

    def post(
        self,
        key: str,
        topic: str,
        payload: bytes,
        retain: bool = False,
        on_lost: Callable[[str], None] | None = None,
    ) -> None:
        """Queue a message in place of any with the same key that is still waiting.

        Nothing is kept for a broker that is away: it would be out of date when it arrived.
        `on_lost` hears why the broker may not have the message, but only after this call returns.
        """
        if self._is_admitted:
            self._outbox[key] = _Outgoing(topic, payload, retain, on_lost)
            self._mail.set()
        elif on_lost:
            asyncio.get_running_loop().call_soon(on_lost, self.fault or _NOT_CONNECTED)

    def redirect(self, topics: Topics, receive: Receiver) -> None:
        """Other topics for another receiver, without hanging up."""
        self._topics = topics
        self._inbox.redirect(topics, receive)
        self._redirected.set()

    def holding_messages(self, durable_only: bool = False) -> AbstractContextManager[None]:
        """What arrives meanwhile goes to whoever is the receiver at the end. Holds may nest.

        Of a topic that is not durable, only the last few messages are kept. Durable messages stay
        unacknowledged, so if the connection is ended first, the broker keeps them for the next run.
        """
        return self._inbox.holding(durable_only)

    def hurry(self) -> None:
        """Cut short the pause before the next attempt to connect."""
        self._hurry.set()

    async def drain(self) -> None:
        """Wait until the broker has every message, or is gone."""
        while self._mail.is_set() and self.connected:
            await asyncio.sleep(0.001)

    async def run(self) -> None:
        pause_s = _FIRST_RETRY_S
        self._session = self._open_session() if self._open_session else None
        try:
            while True:
                try:
                    await self._converse()
                except* (aiomqtt.MqttError, OSError) as errors:
                    address = f"{self._settings.host}:{self._settings.port}"
                    self.fault = f"MQTT broker {address}: {errors.exceptions[0]}"
                pause_s = _FIRST_RETRY_S if self.connected else min(2 * pause_s, _LAST_RETRY_S)
                self._hang_up()
                self._hurry.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause_s):
                        await self._hurry.wait()
        finally:
            self._hang_up()
            if self._session:
                self._inbox.leave_with_broker()
            await self._stop_embedded()

    def _hang_up(self) -> None:
        self.connected = self._is_admitted = False
        lost = [*self._in_flight.values(), *self._outbox.values()]
        self._in_flight, self._outbox = {}, {}
        for message in lost:
            if message.on_lost:
                message.on_lost(self.fault or _NOT_CONNECTED)

    async def _converse(self) -> None:
        if self._settings.embedded:
            await self._start_embedded()
        self._inbox.follow(self._topics)
        async with self._new_client() as client, asyncio.TaskGroup() as tasks:
            topics = await self._subscribe(client, self._session.topics if self._session else set())
            self.connected, self.fault = True, None
            tasks.create_task(self._send(client))
            tasks.create_task(self._follow_redirections(client, topics))
            self.on_connect()
            async for _ in client.messages:  # yields nothing, but raises when the line drops
                pass

    def _on_admitted(self, session_present: bool) -> None:
        """What the broker has kept comes next, before any subscription, and may need an answer."""
        self._is_admitted = True
        if session := self._session:
            self.sessions_lost += session.is_expected and not session_present
            session.note(session.topics if session_present else ())

    @asynccontextmanager
    async def _new_client(self) -> AsyncIterator[aiomqtt.Client]:
        """A new one for each attempt, so that no setpoint of the last is sent again late."""
        client = aiomqtt.Client(
            self._settings.host,
            self._settings.port,
            username=self._settings.username,
            password=self._settings.password,
            tls_context=self._settings.tls,
            identifier=self._session.client_id if self._session else None,
            clean_session=self._session is None,
            keepalive=10,
            timeout=5,
            max_inflight_messages=_IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = 2 * _IN_FLIGHT
        self._tap(paho := client._client)
        try:
            async with client:
                yield client
        finally:
            # aiomqtt leaves the socket open when a frozen broker does not answer. On waking, the
            # broker would hand the session to this client, which nobody watches any more.
            paho.on_connect = paho.on_message = None
            paho.disconnect()

    def _tap(self, paho: Any) -> None:
        """Listen to the paho client under aiomqtt, which hides the session and repeat flags.

        This also skips aiomqtt's queue: waking a task for each message costs more than reading it.
        """
        put, on_connect = self._put, paho.on_connect

        def on_connack(client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
            if not reason.is_failure:
                self._on_admitted(flags.session_present)
            on_connect(client, data, flags, reason, properties)

        def acknowledge(packet_id: int) -> None:
            if paho.is_connected():
                paho.ack(packet_id, _AT_LEAST_ONCE)

        def on_message(_client: Any, _data: Any, message: Any) -> None:
            delivery = None
            if message.qos:
                delivery = Delivery(message.mid, message.dup, partial(acknowledge, message.mid))
            put(message.topic, message.payload, bool(message.retain), delivery)

        paho.manual_ack_set(True)
        paho.on_connect, paho.on_message = on_connack, on_message

    async def _subscribe(self, client: aiomqtt.Client, before: set[str]) -> set[str]:
        """Ask for all topics, so that what is retained comes, and give up the rest of `before`."""
        self._redirected.clear()
        wanted = [(topic, int(durable)) for topic, durable in self._topics.items()]
        topics = set(self._topics)
        if self._session:
            self._session.note(before | topics)
        for first in range(0, len(wanted), 100):
            batch = wanted[first : first + 100]
            for (topic, _), code in zip(batch, await client.subscribe(batch), strict=False):
                if getattr(code, "is_failure", False):
                    raise aiomqtt.MqttError(f"the subscription to {topic} was refused")
        if dropped := sorted(before - topics):
            await client.unsubscribe(dropped)
        if self._session:
            self._session.note(topics)
        return topics

    async def _follow_redirections(self, client: aiomqtt.Client, topics: set[str]) -> None:
        while await self._redirected.wait():
            topics = await self._subscribe(client, topics)

    async def _send(self, client: aiomqtt.Client) -> None:
        async def publish(key: str, message: _Outgoing) -> None:
            await client.publish(message.topic, message.payload, _AT_LEAST_ONCE, message.retain)
            del self._in_flight[key]
            self.sent += 1

        while await self._mail.wait():
            while keys := list(islice(self._outbox, _IN_FLIGHT)):
                self._in_flight = {key: self._outbox.pop(key) for key in keys}
                calls = [publish(key, message) for key, message in self._in_flight.items()]
                for outcome in await asyncio.gather(*calls, return_exceptions=True):
                    if outcome is not None:
                        raise outcome
            self._mail.clear()

    async def _start_embedded(self) -> None:
        from leitwarte_adapters.mqtt.embedded import EmbeddedBroker

        self._embedded = self._embedded or EmbeddedBroker(self._settings.host, self._settings.port)
        try:
            await self._embedded.start()
        except OSError as error:
            raise OSError(f"the embedded broker cannot listen there: {error.strerror}") from None

    async def _stop_embedded(self) -> None:
        if self._embedded:
            await asyncio.sleep(0.2)  # it confirms a message before it has passed it on
            with suppress(TimeoutError):
                await asyncio.wait_for(self._embedded.stop(), 3)
