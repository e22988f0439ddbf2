"""Carries signed messages to and from the parent and the children."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import NamedTuple

from leitwarte.drivers.mqtt.driver import MqttDriver
from leitwarte.features.reactive.setup import Setup
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.driver import MessageBus
from leitwarte.kernel.inbox import Message
from leitwarte.markets.reactive import messages
from leitwarte.markets.reactive.messages import Ack, Body, Header
from leitwarte.model.errors import InputError
from leitwarte.model.slots import iso


class PeerMessage(NamedTuple):
    header: Header
    body: object
    arrived: datetime


def message_id(kind: str, slot: datetime, time: datetime) -> str:
    """A repetition has the same."""
    return f"{kind}/{iso(slot)}/{int(time.timestamp() * 1000):x}"


class PeerChannel:
    """Nothing leaves unless `may_send` says so."""

    def __init__(
        self,
        setup: Setup,
        clock: Clock,
        alarms: Alarms,
        bus: MessageBus,
        may_send: Callable[[], bool],
        receive: Callable[[str, bytes, bool], None],
    ) -> None:
        self._setup, self._clock, self._alarms = setup, clock, alarms
        self.may_send = may_send
        assert isinstance(bus, MqttDriver)  # a parent may be on a broker of its own
        parent = setup.settings.parent
        peers = [*setup.children, *([parent.id] if parent and not setup.uplink else [])]
        self._connections = dict.fromkeys(peers, bus.link.connection)
        for peer in peers:
            bus.listen(f"reactive/from/{peer}", partial(receive, peer))
        if parent and setup.uplink:
            self._connections[parent.id] = bus.listen_at(
                setup.uplink, f"reactive/from/{parent.id}", partial(receive, parent.id)
            )

    def fault_towards(self, peer: str) -> str | None:
        return self._connections[peer].fault

    def send(
        self, peer: str, body: Body, slot: datetime, time: datetime, expires: datetime
    ) -> None:
        if not self.may_send():
            return
        name, key = self._setup.site.name, message_id(body.kind, slot, time)
        key = f"ack/{body.of}"[:200] if isinstance(body, Ack) else key
        header = Header(id=key, sender=name, receiver=peer, slot=slot, time=time, expires=expires)
        payload = messages.seal(header, body, self._setup.secrets[peer])
        self._connections[peer].post(f"/reactive/{peer}/{key}", _topic(name, peer), payload)

    def answer(self, header: Header, refusal: str | None, shortfall_kvar: float | None) -> None:
        now, reason = self._clock.now(), refusal and refusal[:1000]
        ack = Ack(of=header.id, accepted=not refusal, reason=reason, shortfall_kvar=shortfall_kvar)
        self.send(header.sender, ack, header.slot, now, now + self._setup.response)

    def unseal(self, message: Message) -> PeerMessage | None:
        """None if it is not truly from that peer, which is an alarm."""
        peer = message.subject
        try:
            if (secret := self._setup.secrets.get(peer)) is None:
                raise InputError("that peer has left the site file")
            header, body = messages.unseal(message.payload, secret, peer, self._setup.site.name)
        except InputError as error:
            self._alarms.report(f"reactive-message:{peer}", f"a message as {peer} is void: {error}")
            return None
        self._alarms.report(f"reactive-message:{peer}", None)
        return PeerMessage(header, body, message.arrived)


def _topic(sender: str, receiver: str) -> str:
    return f"leitwarte/{receiver}/reactive/from/{sender}"
