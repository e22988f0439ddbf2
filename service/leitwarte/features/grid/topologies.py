"""The grid model and its switching state, in numbered versions. A faulty one changes nothing."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial

from leitwarte.features.grid.records import GridRecords, TopologyVersion
from leitwarte.features.grid.source import load_network, parse_network
from leitwarte.grid.model import GridModel, checked_model
from leitwarte.grid.network import Network
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.ledger.records import DAEMON
from leitwarte.kernel.parsing import parse_within_bounds
from leitwarte.kernel.threads import DELIVERY_THREADS, LEDGER_THREAD
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte_adapters.devices import CLOCK_TOLERANCE

_UPLOAD = "the uploaded model"


def _parse_upload(content: bytes) -> Network:
    """Being in this module, it has the grid's libraries loaded before the memory limit is set."""
    return parse_network(content, _UPLOAD)


class Topologies:
    def __init__(
        self, site: Site, clock: Clock, records: GridRecords, on_change: Callable[[], None]
    ) -> None:
        assert site.grid is not None
        self._site, self._clock, self._records, self._on_change = site, clock, records, on_change
        self._limits = site.grid.model_dump(
            mode="json", include={"max_loading_percent", "min_u_pu", "max_u_pu", "limits"}
        )
        self.unsaved: list[TopologyVersion] = []
        self.normal = load_network(site.grid.source)
        """The model as it was given, before any switching."""
        self._site_digest = self.normal.digest
        self._reported: dict[str, tuple[bool, float]] = {}
        last = next(iter(records.topologies(1)), None)
        self.version, self.since = (last.version, last.time) if last else (0, clock.now())
        goes_on = last is not None and last.site_digest == self._site_digest
        if last and goes_on:
            self._reported = dict(last.closed)
            if last.digest != self._site_digest:
                self.normal = parse_network(records.model(last.digest), _UPLOAD)
        self.model = checked_model(site, self.normal.switched(self._states(self._reported)))
        if not (last and goes_on and last.limits == self._limits):
            self._note(DAEMON)

    def switch(self, closed: Mapping[str, bool], time: datetime | None, actor: str) -> None:
        """A state that is older than the one known of its element is passed over."""
        now = self._clock.now()
        if time and time > now + CLOCK_TOLERANCE:
            raise InputError("time lies in the future; report a switching when it has happened")
        at_s, known = (time or now).timestamp(), self.model.network.states
        faults: list[str] = []
        news = {}
        for name, state in closed.items():
            try:
                element = self.normal.resolve(name)
                if element not in known:
                    raise InputError(f"{name} cannot be switched")
            except InputError as error:
                faults += error.faults
                continue
            last_s = self._reported.get(element, (state, at_s))[1]
            if at_s >= last_s or last_s > (now + CLOCK_TOLERANCE).timestamp():
                news[element] = (state, at_s)
        if faults:
            raise InputError(*faults)
        changes = {key: state for key, (state, _) in news.items() if known[key] != state}
        model = self.model.switched(changes) if changes else self.model
        self._reported |= news
        if changes:
            self._take(model, actor)

    async def replace_model(self, content: bytes, actor: str) -> None:
        """Its switches stand as the file has them."""
        network = await DELIVERY_THREADS.run(
            parse_within_bounds,
            partial(_parse_upload, content),
            origin=_UPLOAD,
            size_bytes=len(content),
        )
        model = await DELIVERY_THREADS.run(checked_model, self._site, network)
        await LEDGER_THREAD.run(self._records.add_model, network.digest, content)
        self.normal, self._reported = network, {}
        self._take(model, actor)

    def _take(self, model: GridModel, actor: str) -> None:
        self.model = model
        self._note(actor)
        self._on_change()

    def _note(self, actor: str) -> None:
        self.version, self.since = self.version + 1, self._clock.now()
        digests = self._site_digest, self.normal.digest
        self.unsaved.append(
            TopologyVersion(
                self.version, self.since, actor, *digests, dict(self._reported), self._limits
            )
        )

    @staticmethod
    def _states(reported: Mapping[str, tuple[bool, float]]) -> dict[str, bool]:
        return {element: state for element, (state, _) in reported.items()}
