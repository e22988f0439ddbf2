"""`leitwarte probe`: identify a Modbus device."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leitwarte.cli.output import JsonFlag, print_json, print_table
from leitwarte_adapters.errors import BadInputError

if TYPE_CHECKING:
    from leitwarte_adapters.modbus.survey import Ability, Survey

_READINGS = {"p_kw": ("Active power", "kW"), "q_kvar": ("Reactive power", "kvar")}
_NOT_GIVEN = "not given"


def probe(
    link: Annotated[str, typer.Argument(help="The device, such as sunspec://192.0.2.10:502/1.")],
    base: Annotated[
        int | None,
        typer.Option(min=0, max=65532, help="Address of the SunSpec marker, counted from 0."),
    ] = None,
    map_file: Annotated[
        Path | None, typer.Option("--map", help="The register map for a modbus:// link.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Identify a Modbus device and print its entry for the site file. Writes nothing."""
    import asyncio

    from leitwarte_adapters.modbus import load_register_map, parse_link
    from leitwarte_adapters.modbus.survey import survey

    target = parse_link(link)
    if target.protocol == "modbus" and (map_file is None or base is not None):
        raise BadInputError(f"{target}: a modbus:// link needs --map FILE, and takes no --base")
    if target.protocol == "sunspec" and map_file is not None:
        raise BadInputError(f"{target}: --map goes with modbus://, not sunspec://")
    if base is not None:
        target = replace(target, base=base)
    found = asyncio.run(survey(target, load_register_map(map_file) if map_file else None))
    entry = _site_entry(found, str(target), map_file)
    if as_json:
        print_json(_as_json(found) | {"entry": entry})
    else:
        print_table(_rows(found))
        print(f"\n{entry}")


def _tidy(value: float | None) -> float | None:
    """Without the noise that scaling and 32-bit floats leave in the last digits."""
    return None if value is None else float(f"{value:.7g}")


def _as_json(found: "Survey") -> dict[str, object]:
    facts = asdict(found)
    facts["controls"] = facts.pop("abilities")
    numbers = facts.pop("readings") | {key: facts[key] for key in ("rated_kw", "capacity_kwh")}
    facts["meters"] = [meter | {"p_kw": _tidy(meter["p_kw"])} for meter in facts["meters"]]
    return facts | {key: _tidy(value) for key, value in numbers.items()}


def _rows(found: "Survey") -> Iterator[tuple[str, str]]:
    if found.base is not None:
        yield "Manufacturer", found.manufacturer or _NOT_GIVEN
        yield "Model", found.model or _NOT_GIVEN
        yield "Version", found.version or _NOT_GIVEN
        yield "Serial number", found.serial or _NOT_GIVEN
        yield "SunSpec models", f"{', '.join(map(str, found.models))} (base address {found.base})"
    for key, (title, unit) in _READINGS.items():
        yield title, _amount(found.readings[key], unit)
    yield "Frequency", _amount(found.readings["hz"], "Hz")
    if len(found.meters) > (found.kind == "meter"):
        for meter in found.meters:
            facts = (meter.model, meter.serial, _amount(meter.p_kw, "kW"))
            choice = f"; link option meter={meter.number}"
            yield f"Meter {meter.number}", ", ".join(filter(None, facts)) + choice
    if found.kind == "battery":
        soc = found.readings["soc"]
        yield "State of charge", _amount(soc and 100 * soc, "%")
    yield "Active power control", _describe(found.abilities.get("p_kw"))
    yield "Reactive power control", _describe(found.abilities.get("q_kvar"))
    if (ability := found.abilities.get("p_kw")) and ability.standing_percent is not None:
        is_void = ability.standing_percent == 0 and (found.readings["p_kw"] or 0) > 0
        remark = "; the device produces all the same, so it seems unset" if is_void else ""
        yield "Standing limit", _amount(ability.standing_percent, "%") + remark


def _amount(value: float | None, unit: str) -> str:
    return _NOT_GIVEN if value is None else f"{value:.7g} {unit}"


def _describe(ability: "Ability | None") -> str:
    if ability is None:
        return "none"
    control = ability.control + (", if it is write-only" if ability.write_only else "")
    if not ability.revert_timer:
        return f"{control}; no revert timer, so it keeps its last setpoint"
    return f"{control}; revert timer" + (" with fallback" if ability.fallback_value else "")


def _site_entry(found: "Survey", link: str, map_file: Path | None) -> str:
    """A number that the device does not give is left as a comment to fill in."""
    import tomli_w

    is_meter = found.kind == "meter"
    values: dict[str, object] = {"id": f"{found.kind}-1"}
    if not is_meter:
        values |= {"kind": found.kind, "rated_kw": _tidy(found.rated_kw)}
    if found.kind == "battery":
        values["capacity_kwh"] = _tidy(found.capacity_kwh)
    values["link"] = link
    if map_file:
        values["register_map"] = str(map_file.resolve())
    lines = [
        f"# {key} = (from the nameplate)" if value is None else tomli_w.dumps({key: value}).strip()
        for key, value in values.items()
    ]
    if is_meter:
        return "\n".join(["[[meters]]", *lines, '# element = (where it measures, as "bus:7")'])
    return "\n".join(["[[assets]]", *lines])
