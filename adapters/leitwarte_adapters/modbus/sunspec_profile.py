"""Which SunSpec points give a device's readings and take its setpoints."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from leitwarte_adapters.modbus.connection import Unit
from leitwarte_adapters.modbus.faults import LayoutError, RefusedError
from leitwarte_adapters.modbus.link import Link
from leitwarte_adapters.modbus.makers import adapt_to_maker
from leitwarte_adapters.modbus.profile import Control, Profile, Quantity, Role
from leitwarte_adapters.modbus.registers import ReadPlan, Register
from leitwarte_adapters.modbus.sunspec import Model

INVERTER_MODELS: tuple[int, ...] = (103, 102, 101, 113, 112, 111, 701)
METER_MODELS: tuple[int, ...] = (203, 204, 202, 201, 213, 214, 212, 211)

_KILO = 0.001
_SOC = ((713, "SoC"), (124, "ChaState"), (802, "SoC"))
_W_MAX = ((121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg"))
_W_CHARGE_MAX = ((124, "WChaMax"), (120, "MaxChaRte"))
_VAR_MAX_INJECTED = ((121, "VArMaxQ1"), (120, "VArRtgQ1"))
_VAR_MAX_ABSORBED = ((121, "VArMaxQ4"), (120, "VArRtgQ4"))

_Models = Mapping[int, Model]


async def sunspec_profile(unit: Unit, chain: Sequence[Model], kind: str, link: Link) -> Profile:
    models, meters = first_of_each(chain), meters_in(chain)
    if link.meter is not None and link.meter > len(meters):
        raise LayoutError(f"the link asks for meter {link.meter}, but there are {len(meters)}")
    # One source only: a sleeping inverter must not be read from the meter behind it.
    has_inverter = not models.keys().isdisjoint(INVERTER_MODELS)
    if meters and (kind == "meter" or link.meter is not None or not has_inverter):
        source, family = meters[(link.meter or 1) - 1], METER_MODELS
    else:
        source, family = models, INVERTER_MODELS
    power = await _best(unit, _points(source, [(id, "W") for id in family]))
    if power is None:
        found = ", ".join(str(model.id) for model in chain) or "none"
        raise LayoutError(f"no inverter or meter model that gives power; its models: {found}")
    model = next(model for model in chain if model.address == power.block)
    readings = _readings(model, await _phases(unit, model), link.invert)
    if kind == "battery" and (soc := await _best(unit, soc_points(models))):
        readings["soc"] = (soc,)
    if kind == "meter":
        return Profile(readings, {})
    maker = await models[1].text(unit, "Mn") if 1 in models else None
    controls: dict[Quantity, tuple[Control, ...]] = {
        "p_kw": _active(models, kind),
        "q_kvar": _reactive(models),
    }
    for quantity, offered in controls.items():
        controls[quantity] = tuple(adapt_to_maker(each, maker, link.reenable) for each in offered)
    return Profile(readings, controls)


def meters_in(chain: Sequence[Model]) -> list[dict[int, Model]]:
    """Each meter's models by id, with the common model that goes before it.

    An integer and a float model under one common model are one meter.
    """
    meters: list[dict[int, Model]] = []
    common: dict[int, Model] = {}
    formats: set[int] = set()  # of the last meter: 20 is integer, 21 is float
    for model in chain:
        if model.id == 1:
            common, formats = {1: model}, set()
        elif model.id in METER_MODELS:
            if not formats or model.id // 10 in formats:
                meters.append(dict(common))
                formats = set()
            formats.add(model.id // 10)
            meters[-1][model.id] = model
    return meters


def first_of_each(chain: Sequence[Model]) -> dict[int, Model]:
    return {model.id: model for model in reversed(chain)}


def rating_points(models: _Models) -> tuple[Register, ...]:
    return _points(models, _W_MAX + _W_CHARGE_MAX, _KILO)


def charge_rating_points(models: _Models) -> tuple[Register, ...]:
    return _points(models, _W_CHARGE_MAX, _KILO)


def soc_points(models: _Models) -> tuple[Register, ...]:
    return _points(models, _SOC, 0.01)


def capacity_points(models: _Models) -> tuple[Register, ...]:
    return _points(models, ((713, "WHRtg"), (120, "WHRtg"), (802, "WHRtg")), _KILO)


def _active(models: _Models, kind: str) -> tuple[Control, ...]:
    """The IEEE 1547 controls come first: they can revert to a value of our choice."""
    if kind in ("pv", "wind"):
        return tuple(_limits(models))
    if kind == "biomass":
        return (*_targets(models), *_limits(models))
    return (*_targets(models), *_storage(models))


def _points(
    models: _Models, names: Iterable[tuple[int, str]], scale: float = 1.0
) -> tuple[Register, ...]:
    found = (models[id].register(name, scale) for id, name in names if id in models)
    return tuple(register for register in found if register)


async def _best(unit: Unit, candidates: Sequence[Register]) -> Register | None:
    """The first that has a value, or else the first that can be read: it may be night."""
    readable = None
    for register in candidates:
        try:
            if (await ReadPlan([register]).read(unit)).value(register) is not None:
                return register
            readable = readable or register
        except RefusedError:
            continue
    return readable


async def _phases(unit: Unit, model: Model) -> int:
    """1 is single phase, 2 split phase, 3 three phases."""
    if wiring := model.register("ACType"):
        code = (await ReadPlan([wiring]).read(unit)).value(wiring)
        return 3 if code is None else min(int(code) + 1, 3)
    return min(model.id % 10, 3)


def _readings(model: Model, phases: int, invert: bool) -> dict[str, tuple[Register, ...]]:
    # Inverters count generation as positive, meters count import.
    sign = -1 if (model.id in METER_MODELS) != invert else 1
    to_nominal = (1, 2, math.sqrt(3))[phases - 1]
    phase_voltages = ("PhVphA", "PhVphB", "PhVphC")[:phases]
    counter = {"energy_wh": model.registers("WH")} if model.id in INVERTER_MODELS else {}
    return counter | {
        "check": (model.check,),
        "p_kw": model.registers("W", scale=sign * _KILO),
        "q_kvar": model.registers("VAr", "VAR", "Var", scale=sign * _KILO),
        "hz": model.registers("Hz"),
        "i_a": model.registers("AphA", "AphB", "AphC", "AL1", "AL2", "AL3"),
        "u_v": model.registers(*phase_voltages, "LNV", scale=to_nominal),
        "u_line_v": model.registers("PPV", "PPVphAB", "PPVphBC", "PPVphCA", "LLV"),
    }


def _control(
    model: Model | None, template: Control, names: Mapping[Role, str], scale: float = 1.0
) -> Iterator[Control]:
    """The control, if the device has the model and the model is long enough to hold it."""
    if model is None:
        return
    registers: dict[Role, Register] = {"check": model.check}
    for role, name in names.items():
        if register := model.register(name, scale if role in ("value", "fallback") else 1.0):
            registers[role] = register
    if "value" in registers and "enable" in registers:
        yield replace(template, name=f"{names['value']} in model {model.id}", registers=registers)


def _der_names(value: str, function: str) -> dict[Role, str]:
    """Model 704 names the points of all its functions alike."""
    return {
        "value": value,
        "enable": f"{function}Ena",
        "mode": f"{function}Mod",
        "timer": f"{function}RvrtTms",
        "fallback": f"{value}Rvrt",
        "fallback_enable": f"{function}EnaRvrt",
    }


def _percent_of(models: _Models, references: Iterable[tuple[int, str]]) -> Control:
    return Control("", {}, percent=True, references=_points(models, references, _KILO))


def _limits(models: _Models) -> Iterator[Control]:
    limit = replace(_percent_of(models, _W_MAX), is_cap=True, released=100)
    yield from _control(models.get(704), limit, _der_names("WMaxLimPct", "WMaxLimPct"))
    yield from _control(
        models.get(123),
        replace(limit, may_be_write_only=True),
        {"value": "WMaxLimPct", "enable": "WMaxLim_Ena", "timer": "WMaxLimPct_RvrtTms"},
    )


def _targets(models: _Models) -> Iterator[Control]:
    model = models.get(704)
    yield from _control(model, Control("", {}, mode=1), _der_names("WSet", "WSet"), _KILO)
    yield from _control(model, _percent_of(models, _W_MAX), _der_names("WSetPct", "WSet"))


def _storage(models: _Models) -> Iterator[Control]:
    """Model 124 takes a window from -InWRte to OutWRte. A target is a window without width."""
    yield from _control(
        models.get(124),
        replace(_percent_of(models, _W_CHARGE_MAX), on=0b11, released=100, may_be_write_only=True),
        {
            "value": "OutWRte",
            "mirror": "InWRte",
            "enable": "StorCtl_Mod",
            "timer": "InOutWRte_RvrtTms",
            "grid_charging": "ChaGriSet",
        },
    )


def _reactive(models: _Models) -> tuple[Control, ...]:
    der, classic = models.get(704), models.get(123)
    of_w_max = _percent_of(models, _W_MAX)
    of_var_max = replace(
        _percent_of(models, _VAR_MAX_INJECTED),
        mode=2,
        released=0,
        negative_references=_points(models, _VAR_MAX_ABSORBED, _KILO),
    )
    names: dict[Role, str] = {
        "enable": "VArPct_Ena",
        "mode": "VArPct_Mod",
        "timer": "VArPct_RvrtTms",
    }
    return (
        *_control(der, Control("", {}, mode=4), _der_names("VarSet", "VarSet"), _KILO),
        *_control(der, of_w_max, _der_names("VarSetPct", "VarSet")),
        *_control(classic, replace(of_w_max, mode=1, released=0), {**names, "value": "VArWMaxPct"}),
        *_control(classic, of_var_max, {**names, "value": "VArMaxPct"}),
    )
