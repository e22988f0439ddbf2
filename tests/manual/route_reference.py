"""Writes docs/routes.md from the routes, their access rules and their models.

python -m tests.manual.route_reference
"""

import json
import re

from pydantic import TypeAdapter

from leitwarte.web.responses import Error
from leitwarte.web.roles import Party, Principal, Role
from leitwarte.web.routing import all_rules
from tests.support.answers import EVENTS, JSON, api_routes, declared
from tests.support.api import bare_app
from tests.support.basics import ROOT

PAGE = ROOT / "docs" / "routes.md"
PREFIX = "/api/v1"

# Each title with the paths that it takes, and the pages that explain them.
SECTIONS = {
    "The site": (
        r"status|events|capabilities|announcement|me|audit|export",
        "api access monitoring",
    ),
    "Assets and meters": (r"assets(/\{\w+\}(/history|/trend)?)?$|fleet|meters", "dispatch history"),
    "Interventions": (
        r"assets/.*/o.*|proposals|levers|mode|emergency-stop|local-control|reload",
        "intervening",
    ),
    "Explanations": (r"assets/.*/why", "why"),
    "Alarms": (r"alarms", "alarms"),
    "Series and forecasts": (r"series|forecasts", "feeds forecasts price-estimates"),
    "Planning and trading": (
        r"plan|day|orders|gates|reserve|calls|schedule|settlement",
        "concepts trading",
    ),
    "The grid": (r"grid", "grid relief"),
    "The flexibility market": (r"(/public/)?flexibility", "flexibility"),
    "Reactive power": (r"reactive", "reactive-live reactive-market"),
    "The community": (r"community", "community-live"),
    "Health and pages": (
        r"/(healthz|readyz|metrics|openapi|login|logout|static|$)",
        "api control-room",
    ),
}
INTRODUCTION = """# Routes

Every route of the [HTTP API](api.md). `/openapi.json` has the same for programs, with the bounds of
each value. `python -m tests.manual.route_reference` generates this page from the source.

- **Route:** a path lies under `/api/v1` unless it is marked *(root)*.
- **Who:** the [roles](access.md#roles) that may use it; `vpp` and `grid` are the two operators. The
  admin may use all but `GET /community/me`. A provider or member gets only its own data.
- **Takes:** the query's parameters, then the JSON body. `day` is a local date, by default today.
- **Answers:** with status 200 unless another is given. Any route may give an [Error](#error).
- `?` marks what may be absent, and `=` a default. A *time* is ISO 8601, a *decimal* is an exact
  number as text, and a *map* is an object whose keys are ids or the names given.
- A later release may add keys.
"""
_ROLES = {Role.VIEWER: "viewer", Role.VPP_OPERATOR: "vpp", Role.GRID_OPERATOR: "grid"}
_WORDS = {"string": "text", "date-time": "time", "array": "list"}


def who_may(rule):
    if rule.is_open:
        return "anyone"
    users = {name: Principal(name, role) for role, name in _ROLES.items()}
    if rule.market:
        party = Party(rule.market, "any")
        users[party.role.value] = party.principal
    elif rule.permission is None:
        return "signed in"
    return ", ".join(name for name, user in users.items() if rule.admits(user, {})) or "admin"


def _prose(docstring):
    return " ".join(docstring.split())


def _choices(values):
    return " / ".join(f"`{each if isinstance(each, str) else json.dumps(each)}`" for each in values)


class Shapes:
    """Puts JSON schemas into words, and notes the models that they refer to."""

    def __init__(self, schemas):
        self._schemas, self._linked, self._undescribed = dict(schemas), set(), []

    def of_model(self, model):
        listed = TypeAdapter(list[model]).json_schema(mode="serialization")
        self._schemas = listed.get("$defs", {}) | self._schemas
        return self.words(listed["items"])

    def words(self, schema):
        if "$ref" in schema:
            return self._reference(schema["$ref"].rpartition("/")[2])
        if options := schema.get("anyOf", schema.get("oneOf")):
            return " or ".join(dict.fromkeys(map(self.words, options)))
        if "enum" in schema or "const" in schema:
            return _choices(schema.get("enum") or [schema["const"]])
        if "prefixItems" in schema:
            return f"({', '.join(map(self.words, schema['prefixItems']))})"
        if "items" in schema:
            return f"list of {self._enclosed(schema['items'])}"
        if isinstance(values := schema.get("additionalProperties"), dict):
            keys = schema.get("propertyNames", {})
            by = f" by {self.words(keys)}" if "enum" in keys else ""
            return f"map of {self._enclosed(values)}{by}"
        kind = schema.get("format", schema["type"])
        return _WORDS.get(kind, kind)

    def _enclosed(self, schema):
        words = self.words(schema)
        return f"({words})" if " or " in words else words

    def _reference(self, name):
        if "enum" in self._schemas[name]:
            return self.words(self._schemas[name])
        name = name.removesuffix("-Input").removesuffix("-Output")
        if name not in self._linked:
            self._linked.add(name)
            self._undescribed.append(name)
        return f"[{name}](#{name.lower()})"

    def key(self, name, schema, is_required):
        """Its name and its type. One that may be absent is not also said to be null."""
        words = self.words(schema)
        if is_required:
            return f"`{name}`", words
        has_default = schema.get("default") not in (None, "", [])
        default = f"={json.dumps(schema['default'])}".replace('"', "") if has_default else "?"
        return f"`{name}{default}`", words.removesuffix(" or null")

    def keys(self, schema):
        """A line for each type, with the keys that have it."""
        by_type = {}
        for key, each in schema["properties"].items():
            name, words = self.key(key, each, is_required=key in schema.get("required", ()))
            by_type.setdefault(words, []).append(name)
        return [f"{', '.join(names)}: {words}" for words, names in by_type.items()]

    def of_body(self, schema):
        """A small model without an explanation is spelt out in place."""
        model = self._schemas.get(schema.get("$ref", "").rpartition("/")[2])
        if model and "description" not in model and len(model["properties"]) <= 5:
            return "; ".join(self.keys(model))
        return self.words(schema)

    def describe_new(self):
        """Each model that has not been described, followed by those within it."""
        names, self._undescribed = self._undescribed, []
        for name in names:
            schema = self._schemas.get(name) or self._schemas[f"{name}-Input"]
            yield f"### {name}"
            if "description" in schema:
                yield _prose(schema["description"])
            yield "\n".join(f"- {line}" for line in self.keys(schema))
            yield from self.describe_new()


def _takes(operation, shapes):
    query = [each for each in operation.get("parameters", ()) if each["in"] == "query"]
    keys = [shapes.key(each["name"], each["schema"], each["required"]) for each in query]
    parts = [", ".join(f"{name} ({words})" if "`" in words else name for name, words in keys)]
    if body := operation.get("requestBody"):
        parts.append(f"Body: {shapes.of_body(body['content'][JSON]['schema'])}")
    return ". ".join(filter(None, parts))


def _answers(route, shapes):
    statuses = {}
    for status, types in declared(route).items():
        forms = []
        for kind, model in types.items():
            words = shapes.of_model(model) if model else f"`{kind}`"
            forms.append(f"server-sent events of {words}" if kind == EVENTS else words)
        statuses.setdefault(" or ".join(forms), []).append(str(status))
    return "; ".join(
        words if codes == ["200"] else f"{', '.join(codes)}: {words}".removesuffix(": ")
        for words, codes in statuses.items()
    )


def _row(route, openapi, shapes):
    (method,), path = route.methods, route.path_format
    rule = all_rules()[f"{method} {path}"]
    operation = openapi["paths"].get(path, {}).get(method.lower(), {})
    name = f"`{method} {path.removeprefix(PREFIX)}`" + " *(root)*" * (not path.startswith(PREFIX))
    cells = name, who_may(rule), _prose(route.description), _takes(operation, shapes)
    return f"| {' | '.join(cells)} | {_answers(route, shapes)} |"


def _section_of(route):
    path = route.path_format.removeprefix(f"{PREFIX}/")
    found = [
        title for title, (paths, _) in SECTIONS.items() if re.match(rf"(?:{paths})(?![\w-])", path)
    ]
    assert len(found) == 1, f"{route.path_format} must fit one of the SECTIONS, and fits {found}"
    return found[0]


def reference():
    """The tables of routes come first, and the models after them."""
    app = bare_app()
    openapi, routes = app.openapi(), sorted(api_routes(app.routes), key=lambda each: each.path)
    shapes, tables, models = Shapes(openapi["components"]["schemas"]), [], []
    shapes.of_model(Error)
    for title, (_, pages) in SECTIONS.items():
        rows = [_row(route, openapi, shapes) for route in routes if _section_of(route) == title]
        tables += [
            f"## {title}",
            "See " + ", ".join(f"[{each}]({each}.md)" for each in pages.split()) + ".",
        ]
        tables.append(
            "\n".join(["| Route | Who | Does | Takes | Answers |", "|---" * 5 + "|", *rows])
        )
        models += shapes.describe_new()
    contents = " · ".join(
        f"[{each}](#{each.lower().replace(' ', '-')})" for each in (*SECTIONS, "Models")
    )
    return "\n\n".join([INTRODUCTION.rstrip(), contents, *tables, "## Models", *models]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference())
