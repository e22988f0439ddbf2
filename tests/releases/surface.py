"""What the installed Leitwarte offers. The recorder stores it, and the tests compare with that."""

import asyncio
import importlib
import json
import pkgutil
import re
from enum import EnumType
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

from leitwarte.cli.main import app
from leitwarte.kernel.alarms.catalogue import all_kinds
from leitwarte.web.responses import Answer
from tests.releases.client import command, read
from tests.releases.shapes import merged, shape_of

PACKAGES = ("leitwarte", "leitwarte_adapters", "leitwarte_sim")
DOCUMENTED_IMPORTS = {
    "leitwarte.markets.community.agents": ("Bid", "Decision", "View", "home_bids"),
    "leitwarte.studies.pytest_plugin": ("hil",),
}


def options(group=None, name=""):
    """For each command: its options with their choices, and what it cannot do without."""
    group = group or typer.main.get_command(app)
    if hasattr(group, "commands"):
        found = (options(each, f"{name} {key}".strip()) for key, each in group.commands.items())
        return {key: terms for each in found for key, terms in each.items()}
    offers, needs = [], []
    for number, parameter in enumerate(
        each for each in group.params if not getattr(each, "hidden", False)
    ):
        flags = [flag for flag in parameter.opts + parameter.secondary_opts if flag[0] == "-"]
        flags = flags or [f"argument {number + 1}"]
        choices = _choices(parameter.type_descriptor.annotation)
        offers += flags + [f"{flags[0]}={each}" for each in choices]
        needs += flags[:1] if parameter.required else []
    return {name: _terms(offers, needs)}


def printed(folder, kind):
    """The shape of what each command of that list in client.toml prints."""
    return {line: shape_of(command(folder, line)) for line in read(folder / "client.toml")[kind]}


def tables():
    """The keys and choices of every table that a file or a message is checked against."""
    for package in PACKAGES:
        for module in pkgutil.walk_packages(
            importlib.import_module(package).__path__, package + "."
        ):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    found = {}
    for model in _descendants(BaseModel):
        is_read = model.model_fields and not issubclass(model, Answer)
        if model.__module__.startswith(PACKAGES) and is_read:
            fields = {field.alias or key: field for key, field in model.model_fields.items()}
            choices = [
                f"{key}={choice}"
                for key, field in fields.items()
                for choice in _choices(field.annotation)
            ]
            needs = [key for key, field in fields.items() if field.is_required()]
            found[f"{model.__module__}.{model.__name__}"] = _terms([*fields, *choices], needs)
    return found


def _descendants(base):
    return {each for child in base.__subclasses__() for each in (child, *_descendants(child))}


def _choices(annotation):
    if isinstance(annotation, EnumType):
        return [each.value for each in annotation]
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def names():
    imports = [
        f"{module}:{name}{field}"
        for module, documented in DOCUMENTED_IMPORTS.items()
        for name in documented
        for field in _fields_of(getattr(importlib.import_module(module), name))
    ]
    return {"alarms": sorted(all_kinds()), "imports": imports}


def _fields_of(thing):
    """A named tuple's fields may be used by position."""
    return ["", *(f"[{n}]={key}" for n, key in enumerate(getattr(thing, "_fields", ())))]


async def of_daemon(client):
    """Routes, answers, topics, metrics and the webhook's body, from using them all."""
    api = client.daemon.api
    probed = await asyncio.to_thread(
        command, client.folder, f"probe {client.field['devices']['store']}"
    )
    await client.use_everything()
    notice = None
    for request in client.webhook.requests:
        notice = merged(notice, shape_of(json.loads(request.body)))
    return {
        "routes": _routes((await api.get("/openapi.json")).json()),
        "answers": client.answers,
        "topics": client.topics(),
        "metrics": _metrics((await api.get("/metrics")).text),
        "others": {
            "webhook": notice,
            "simulate": shape_of(client.field),
            "probe": shape_of(probed),
        },
    }


def _metrics(text):
    found = {name: {} for name in re.findall(r"^# TYPE (leitwarte_\w+)", text, re.MULTILINE)}
    for name, labels in re.findall(r"^(leitwarte_\w+)\{(.*)\}", text, re.MULTILINE):
        found[name] |= dict.fromkeys(re.findall(r'(\w+)="', labels))
    return found


def _routes(openapi):
    """For each route: its parameters and its body's keys, and those that it cannot do without."""
    found = {}
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            offers, needs = [], []
            for each in route.get("parameters", ()):
                if each["in"] == "query":
                    offers += _keys(each["schema"], f"?{each['name']}", openapi, needs)
                    needs += [f"?{each['name']}"] if each["required"] else []
            for content in route.get("requestBody", {}).get("content", {}).values():
                offers += _keys(content.get("schema", {}), "body", openapi, needs)
            found[f"{method.upper()} {re.sub(r'{[^}]*}', '{}', path)}"] = _terms(offers, needs)
    return found


def _keys(schema, place, openapi, needs):
    if "$ref" in schema:
        schema = openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    needs += [f"{place}.{key}" for key in schema.get("required", ())]
    parts = [(f"{place}.{key}", part) for key, part in schema.get("properties", {}).items()]
    parts += [(place, part) for kind in ("anyOf", "oneOf") for part in schema.get(kind, ())]
    parts += [(place, schema["items"])] if "items" in schema else []
    inner = [key for name, part in parts for key in _keys(part, name, openapi, needs)]
    choices = schema.get("enum", [schema["const"]] if "const" in schema else [])
    return [place, *(f"{place}={choice}" for choice in choices), *inner]


def _terms(offers, needs):
    return {"offers": sorted(set(offers)), "needs": sorted(set(needs))}
