"""Identify one device, without writing to it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.modbus import sunspec_profile as points
from leitwarte_adapters.modbus.connection import Connection, Unit
from leitwarte_adapters.modbus.faults import DeviceError, LayoutError, NoAnswerError, RefusedError
from leitwarte_adapters.modbus.link import Link
from leitwarte_adapters.modbus.profile import Profile, Quantity
from leitwarte_adapters.modbus.register_map import RegisterMap
from leitwarte_adapters.modbus.setting import lasting_value
from leitwarte_adapters.modbus.sunspec import BASES, Model, find_models
from leitwarte_adapters.modbus.view import View, best_implemented, first_rating


@dataclass(frozen=True)
class Ability:
    """The control that the driver would use for one quantity."""

    control: str
    revert_timer: bool
    fallback_value: bool
    standing_percent: float | None
    """A limit that is enabled and has no end."""
    write_only: bool
    """Its value reads as not implemented, so only a write can tell whether it exists."""


@dataclass(frozen=True)
class Meter:
    """One of a unit's meters. `number` is what the link's option `meter` takes."""

    number: int
    model: str | None
    serial: str | None
    p_kw: float | None


@dataclass(frozen=True)
class Survey:
    """What a device says about itself. None stands for what it does not say."""

    kind: str
    """A guess: SunSpec does not tell PV from wind, or a battery from a load."""
    readings: Mapping[str, float | None]
    abilities: Mapping[Quantity, Ability]
    manufacturer: str | None = None
    model: str | None = None
    version: str | None = None
    serial: str | None = None
    base: int | None = None
    models: list[int] = field(default_factory=list)
    rated_kw: float | None = None
    capacity_kwh: float | None = None
    meters: list[Meter] = field(default_factory=list)


async def survey(link: Link, register_map: RegisterMap | None, timeout_s: float = 2.0) -> Survey:
    """Raises BadInputError, with endpoint, unit and address, if the device cannot be read."""
    connection = Connection(link, timeout_s)
    unit = Unit(connection, link.unit)
    try:
        if register_map is None:
            return await _survey_sunspec(unit, link)
        await register_map.verify(unit)
        kind = "battery" if "soc" in register_map.readings else "pv"
        return await _survey_profile(unit, register_map.profile(kind), kind)
    except DeviceError as error:
        raise BadInputError(f"{link.endpoint} unit {link.unit}: {error}") from None
    finally:
        connection.close()


async def _survey_sunspec(unit: Unit, link: Link) -> Survey:
    chain = await _find_patiently(unit, BASES if link.base is None else (link.base,))
    models = points.first_of_each(chain)
    meters = points.meters_in(chain)
    kind = await _guess_kind(unit, models) if link.meter is None else "meter"
    try:
        profile = await points.sunspec_profile(unit, chain, kind, link)
    except LayoutError:
        if link.meter is not None:
            raise
        profile = Profile({}, {})  # It gives no power, but can still say what it is.
    common = (models if link.meter is None else meters[link.meter - 1]).get(1)
    maker, model, version, serial = [
        await common.text(unit, name) if common else None for name in ("Mn", "Md", "Vr", "SN")
    ]
    return replace(
        await _survey_profile(unit, profile, kind),
        manufacturer=maker,
        model=model,
        version=version,
        serial=serial,
        base=chain[0].address - 2 if chain else None,
        models=[model.id for model in chain],
        rated_kw=await first_rating(unit, points.rating_points(models)),
        capacity_kwh=await first_rating(unit, points.capacity_points(models)),
        meters=[
            await _survey_meter(unit, chain, replace(link, meter=number), meter.get(1))
            for number, meter in enumerate(meters, start=1)
        ],
    )


async def _survey_meter(
    unit: Unit, chain: Sequence[Model], link: Link, common: Model | None
) -> Meter:
    p_kw = None
    with suppress(LayoutError, RefusedError):
        profile = await points.sunspec_profile(unit, chain, "meter", link)
        p_kw = profile.first(await profile.poll.read(unit), "p_kw")
    model, serial = [await common.text(unit, name) if common else None for name in ("Md", "SN")]
    return Meter(number=link.meter or 1, model=model, serial=serial, p_kw=p_kw)


async def _find_patiently(unit: Unit, bases: Sequence[int]) -> list[Model]:
    """Go on past silence too, which is how some devices meet an unmapped address."""
    findings = []
    for base in bases:
        try:
            return await find_models(unit, [base])
        except (LayoutError, NoAnswerError) as error:
            findings.append(str(error).removeprefix("no SunSpec marker: "))
    raise LayoutError(
        f"no SunSpec marker: {'; '.join(findings)}. "
        "Is the unit right? Some makers use 126. Another address can be given as base."
    )


async def _guess_kind(unit: Unit, models: Mapping[int, Model]) -> str:
    if models.keys() & points.METER_MODELS and not models.keys() & points.INVERTER_MODELS:
        return "meter"
    # PV inverters list storage models too, and leave them empty.
    storage = points.soc_points(models) + points.charge_rating_points(models)
    return "battery" if await first_rating(unit, storage) else "pv"


async def _survey_profile(unit: Unit, profile: Profile, kind: str) -> Survey:
    snapshot = await profile.poll.read(unit)
    readings = {name: profile.first(snapshot, name) for name in ("p_kw", "q_kvar", "hz", "soc")}
    if profile.is_blank(snapshot):
        readings = dict.fromkeys(readings)
    abilities = {}
    for quantity, controls in profile.controls.items():
        if view := await best_implemented(unit, controls):
            abilities[quantity] = _ability(view)
    return Survey(kind, readings, abilities)


def _ability(view: View) -> Ability:
    control = view.control
    limit = lasting_value(control, view.state) if control.is_cap and control.percent else None
    return Ability(
        control.name,
        revert_timer="timer" in control.registers,
        fallback_value="timer" in control.registers and "fallback" in control.registers,
        standing_percent=limit if limit is not None and limit < 100 else None,
        write_only="value" not in view.shown,
    )
