"""From a scenario file to a trial that is ready to run, finding every fault on the way."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import ValidationError

import leitwarte_sim.bench
from leitwarte.bench.hil.real_devices import real_device_faults
from leitwarte.bench.hil.series import with_bench_series
from leitwarte.bench.hil.sites import (
    EXAMPLE_DEVICE,
    base_site,
    scenario_site,
    setup_of,
    start_of,
    without_grid,
)
from leitwarte.bench.recordings import read_recordings
from leitwarte.bench.surroundings import Surroundings
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.loading import read_toml
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte.model.site_file import Model, describe_faults
from leitwarte_sim.bench.events import EVENT_TYPES, Event
from leitwarte_sim.bench.events.operator import NewForecast
from leitwarte_sim.bench.expectation import Expectation
from leitwarte_sim.bench.scenario import Scenario
from leitwarte_sim.bench.servers import InfluxDB, Mosquitto, find_program
from leitwarte_sim.bench.setup import DeviceSetup, Head
from leitwarte_sim.bench.tables import suggestion
from leitwarte_sim.replay import Recording

PLACEHOLDER = "$device"

_SHIPPED = Path(leitwarte_sim.bench.__file__).with_name("scenarios")
_TABLES = ("settings", "devices", "events", "expect")


@dataclass(frozen=True)
class Options:
    """`site` replaces the scenario's, and `device` is what it calls `$device`."""

    site: Path | None = None
    device: str | None = None
    allow_writes: bool = False
    simulated: bool = False


@dataclass(frozen=True)
class Trial:
    """`site` still names the real broker and links. All that a run writes goes to `folder`."""

    scenario: Scenario
    site: Site
    start: datetime
    folder: Path
    recordings: Mapping[str, Recording]
    notes: list[str]
    surroundings: Surroundings


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def find_scenario(source: str | Path) -> Path:
    """A file, or else the name of a shipped scenario."""
    if Path(source).is_file():
        return Path(source)
    shipped = shipped_scenarios()
    if path := shipped.get(str(source)):
        return path
    hint = "" if Path(source).suffix else suggestion(str(source), shipped)
    raise InputError(f"{source}: there is no such file or shipped scenario{hint}")


def read_trial(source: str | Path, options: Options, folder: Path) -> Trial:
    """Raises `InputError` with all of its faults."""
    reader = _Reader(find_scenario(source), options, folder)
    trial = reader.read()
    if trial is None or reader.faults:
        raise InputError(*(f"{source}: {fault}" for fault in reader.faults))
    return trial


class _Reader:
    """Validates table by table, so that one fault hides no other."""

    def __init__(self, path: Path, options: Options, folder: Path) -> None:
        self.faults: list[str] = []
        self._path, self._options, self._folder = path, options, folder
        self._document = document = read_toml(path)
        named = document.get("site")
        self._site_file = options.site or (path.parent / named if isinstance(named, str) else None)
        self._faulty_labels: set[str] = set()

    def read(self) -> Trial | None:
        self._fill_in_device()
        head = self._read_head()
        devices = {
            key: device
            for key, keys in self._table("devices").items()
            if (device := self._validate(DeviceSetup, keys, f"devices.{key}"))
        }
        events = {
            place: event
            for place, keys in self._rows("events")
            if (event := self._read_event(keys, place))
        }
        expectations = {
            place: each
            for place, keys in self._rows("expect")
            if (each := self._validate(Expectation, keys, place))
        }
        if not self._document.get("expect"):
            self.faults.append("expect: there is no [[expect]], so nothing would be judged")
        if head is None:
            return None
        try:
            return self._assemble(head, devices, events, expectations)
        except BAD_INPUT as error:
            self.faults += str(error).splitlines()
            return None

    def _assemble(
        self,
        head: Head,
        devices: dict[str, DeviceSetup],
        events: dict[str, Event],
        expectations: dict[str, Expectation],
    ) -> Trial:
        base = base_site(self._site_file, self._folder)
        settings = self._table("settings")
        meant = self._site_file is not None or "grid" in settings
        if not (meant if head.grid is None else head.grid):
            base = without_grid(base, is_example=self._site_file is None)
        for key in devices.keys() - base.devices.keys():
            hint = suggestion(key, base.devices)
            self.faults.append(f"devices.{key}: the site has no such device{hint}")
        real = self._real_links(base, devices)
        site = scenario_site(base, head, settings, real, self._path)
        real = {key: link for key, link in real.items() if key in site.devices}
        start = start_of(head, site, in_real_time=bool(real))
        uploaded = {each.series for each in events.values() if isinstance(each, NewForecast)}
        site, notes = with_bench_series(site, head, start, uploaded, self._folder)
        around = Surroundings(site, head.seed)
        scenario = Scenario(
            self._path.stem, setup_of(head, site, real, around), devices, events, expectations
        )
        self.faults += scenario.faults(self._faulty_labels)
        self.faults += real_device_faults(base, site, real, self._options.allow_writes)
        recordings = self._recordings(head, base, site, start, bool(real))
        return Trial(scenario, site, start, self._folder, recordings, notes, around)

    def _real_links(self, base: Site, devices: Mapping[str, DeviceSetup]) -> dict[str, str]:
        """The example's links lead nowhere, so there `real = true` leaves a device simulated."""
        return {
            key: base.devices[key].link if each.real is True else each.real
            for key, each in devices.items()
            if each.real and key in base.devices and not self._options.simulated
            if self._site_file or each.real is not True
        }

    def _recordings(
        self, head: Head, base: Site, site: Site, start: datetime, with_real: bool
    ) -> Mapping[str, Recording]:
        if head.replay is None:
            return {}
        if with_real or head.start is None or self._site_file is None:
            raise InputError("replay: needs a site and a start, and no real device")
        try:
            return read_recordings(base, site.devices, start, head.duration)
        except BAD_INPUT as error:
            raise InputError(f"replay: {error}") from None

    def _fill_in_device(self) -> None:
        device = self._options.device
        if _filled_in(self._document, "") == self._document:
            return
        if device is None and self._site_file:
            raise InputError(f"{self._path}: name the device with --device")
        self._document = _filled_in(self._document, device or EXAMPLE_DEVICE)

    def _read_head(self) -> Head | None:
        keys = {key: value for key, value in self._document.items() if key not in _TABLES}
        head = self._validate(Head, keys, "", _TABLES)
        if head is None:  # the rest can still be checked if only optional keys are at fault
            faulty = {fault.partition(":")[0].partition(".")[0] for fault in self.faults}
            if faulty & {"duration", "site"}:
                return None
            sound = (keys.keys() & Head.model_fields.keys()) - faulty
            head = Head.model_validate({key: keys[key] for key in sound})
        needed = {"broker": Mosquitto.program} if head.broker == "mosquitto" else {}
        needed |= {"database": InfluxDB.program} if head.database == "influxdb" else {}
        for key, program in needed.items():
            if not find_program(program):
                self.faults.append(f"{key}: needs the program {program}, which is not installed")
        return head

    def _read_event(self, keys: dict[str, Any], place: str) -> Event | None:
        kind, event = keys.get("kind"), None
        if isinstance(kind, str) and kind in EVENT_TYPES:
            event = self._validate(EVENT_TYPES[kind], keys, place)
        else:
            cause = "is required" if kind is None else f"{kind!r} is unknown"
            self.faults.append(f"{place}.kind: {cause}{suggestion(str(kind), EVENT_TYPES)}")
        if event is None:
            self._faulty_labels.add(str(keys.get("name", kind)))
        return event

    def _table(self, key: str) -> dict[str, Any]:
        table = self._document.get(key, {})
        if isinstance(table, dict):
            return table
        self.faults.append(f"{key}: write each under [{key}.NAME]")
        return {}

    def _rows(self, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
        rows = self._document.get(key, [])
        if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
            yield from ((f"{key}[{number}]", row) for number, row in enumerate(rows, start=1))
        else:
            self.faults.append(f"{key}: write each entry under [[{key}]]")

    def _validate(
        self, model: type[Model], keys: Any, place: str, beside: Sequence[str] = ()
    ) -> Model | None:
        """`beside` names further keys that an unknown one may have been meant for."""
        known = [field.alias or name for name, field in model.model_fields.items()]
        unknown = [key for key in keys if key not in known] if isinstance(keys, dict) else []
        faults = [
            f"{place}.{key}: unknown key{suggestion(key, [*known, *beside])}" for key in unknown
        ]
        try:
            found = model.model_validate(
                {k: keys[k] for k in keys if k in known} if unknown else keys
            )
        except ValidationError as error:
            # What an unknown key was meant to say is missing now, and that is no second fault.
            causes = describe_faults(error, model, place)
            faults += [each for each in causes if not (unknown and each.startswith(f"{place}: "))]
        self.faults += [fault.removeprefix(".") for fault in faults]
        return None if faults else found


def _filled_in(node: Any, device: str) -> Any:
    if isinstance(node, dict):
        return {_filled_in(key, device): _filled_in(value, device) for key, value in node.items()}
    if isinstance(node, list):
        return [_filled_in(each, device) for each in node]
    return node.replace(PLACEHOLDER, device) if isinstance(node, str) else node
