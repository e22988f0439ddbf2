"""The members' agents in the daemon, where a plug-in that hangs must not hold up the market."""

from collections.abc import Mapping
from concurrent.futures import Future
from threading import Thread
from time import monotonic

from leitwarte.markets.community.agents import BUILT_IN, Decision, View, decide, make_agent
from leitwarte.model.community_settings import MemberSettings
from leitwarte.model.errors import InputError

PATIENCE_S = 20.0  # real time at each gate, for all members of one plug-in together


class Delegates:
    def __init__(self, members: Mapping[str, MemberSettings]) -> None:
        self._names = {key: each.agent for key, each in members.items() if each.agent}
        self._agents = {key: make_agent(name) for key, name in self._names.items()}
        self._spent_s: dict[str, float] = {}
        self._overdue: dict[str, Future[Decision]] = {}

    def __contains__(self, member: str) -> bool:
        return member in self._agents

    def begin_gate(self) -> None:
        """A thread cannot be stopped, so a plug-in is asked again only once it has returned."""
        self._spent_s = {}
        self._overdue = {name: call for name, call in self._overdue.items() if not call.done()}

    def decision(self, member: str, view: View) -> Decision:
        """Raises an `InputError` if the agent fails or takes too long."""
        name, agent = self._names[member], self._agents[member]
        if name in BUILT_IN:
            return decide(agent, view)
        call = Future[Decision]()

        def ask() -> None:
            try:
                call.set_result(decide(agent, view))
            except InputError as error:
                call.set_exception(error)

        if name not in self._overdue:
            spent_s, began = self._spent_s.get(name, 0.0), monotonic()
            Thread(target=ask, daemon=True).start()  # an executor would keep the process alive
            try:
                return call.result(PATIENCE_S - spent_s)
            except TimeoutError:
                self._overdue[name] = call
            finally:
                self._spent_s[name] = spent_s + monotonic() - began
        raise InputError(f"agent {name!r} has not answered within {PATIENCE_S:g} s")
