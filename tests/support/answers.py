"""Checks each answer against what its route declares: status, media type and response model."""

from functools import cache

from fastapi.datastructures import DefaultPlaceholder
from fastapi.routing import APIRoute, iter_route_contexts
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import Headers

from leitwarte.web.responses import Error

JSON, EVENTS = "application/json", "text/event-stream"


def api_routes(routes):
    """All but that of the static files, in the router's order."""
    found = iter_route_contexts(routes)
    return [route for route in found if isinstance(route.original_route, APIRoute)]


def declared(route):
    """By status, each media type with its model or None. A status without a body has no types."""
    status, kind = route.status_code or 200, route.response_class
    is_json = isinstance(kind, DefaultPlaceholder) and route.response_model is not None
    found = {status: {JSON: route.response_model}} if is_json else {}
    if status in (204, 303):
        found[status] = {}
    for code, response in route.responses.items():
        if isinstance(code, int):
            types = found.setdefault(code, {})
            types |= {JSON: response["model"]} if "model" in response else {}
            for each in response.get("content", ()):
                types[each] = route.response_model if each == EVENTS else None
    return found


@cache
def _adapter(model):
    return TypeAdapter(model)


def check(routes, method, path, status, content_type, body):
    """Of an event stream, `body` is one event. Keys that the model lacks are faults."""
    route = next((r for r in routes if method in r.methods and r.path_regex.match(path)), None)
    answers, place = declared(route) if route else {}, f"{method} {path} -> {status}"
    if method == "HEAD" or status == 304 or (not answers and status < 400):
        return  # that each of our routes declares an answer has a test of its own
    is_sent_to_sign_in = (path, status) == ("/", 303)
    assert status in answers or status >= 400 or is_sent_to_sign_in, f"{place} is not declared"
    types = answers.get(status, {JSON: Error} if status >= 400 else {})
    kind = content_type.partition(";")[0]
    assert kind in types if types else not body, f"{place}: {kind!r} is not declared"
    if model := types.get(kind):
        try:
            _adapter(model).validate_json(body.removeprefix(b"data:"), strict=True)
        except ValidationError as error:
            raise AssertionError(f"{place} does not fit its response model: {error}") from None


class Checked:
    """Middleware that checks each of an app's answers before its end is sent."""

    def __init__(self, app, routes):
        self._next, self._routes = app, routes

    async def __call__(self, scope, receive, send):
        start, parts = {}, []

        async def send_checked(message):
            if message["type"] == "http.response.start":
                start.update(message)
            else:
                kind = Headers(raw=start["headers"]).get("content-type", "")
                parts.append(message.get("body", b""))
                if parts[-1] if kind.startswith(EVENTS) else not message.get("more_body"):
                    asked, body = (scope["method"], scope["path"]), b"".join(parts)
                    check(api_routes(self._routes), *asked, start["status"], kind, body)
                    parts.clear()
            await send(message)

        await self._next(scope, receive, send_checked)
