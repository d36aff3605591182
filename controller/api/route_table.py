"""How a route is declared. The server and the OpenAPI document both read these declarations."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from inspect import iscoroutinefunction
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

Handler = TypeVar("Handler", bound=Callable[..., Any])

_PLACEHOLDER = re.compile(r"\{(\w+)(?::(int|path))?\}")
_PATTERNS = {None: "[^/]+", "int": "[0-9]{1,4000}", "path": "[^/].*"}


class Access(Enum):
    """Who may call a route. An operator may call any."""

    ANYONE = auto()
    TENANT = auto()
    RELAY = auto()
    OPERATOR = auto()


class Parameter(NamedTuple):
    """`place` is "query", "header" or "path", and `schema` is a JSON Schema."""

    name: str
    place: str
    schema: dict[str, Any]


AFTER = Parameter(
    "after", "query", {"type": "integer", "minimum": 0, "description": "The last id that was seen"}
)


@dataclass
class Route:
    method: str
    path: str
    summary: str
    handler: Callable[..., Any]
    access: Access
    body: type[BaseModel] | None
    answer: type[BaseModel] | str
    status: int
    parameters: tuple[Parameter, ...]
    refusal: str
    documented: bool

    def __post_init__(self) -> None:
        self.on_loop = iscoroutinefunction(self.handler)
        self.query_names = [one.name for one in self.parameters if one.place == "query"]
        self.template = _PLACEHOLDER.sub(r"{\1}", self.path)
        self.placeholders = dict(_PLACEHOLDER.findall(self.path))
        literal, *rest = _PLACEHOLDER.split(self.path)
        pattern = re.escape(literal)
        for name, kind, literal in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            pattern += f"(?P<{name}>{_PATTERNS[kind]}){re.escape(literal)}"
        self._pattern = re.compile(pattern)

    def arguments(self, path: str) -> dict[str, Any] | None:
        """The values of its placeholders in `path`, or None if that is not its path."""
        if not (found := self._pattern.fullmatch(path)):
            return None
        kinds = self.placeholders
        return {name: int(found[name]) if kinds[name] == "int" else found[name] for name in kinds}


class RouteTable:
    def __init__(self, *tables: "RouteTable") -> None:
        self._routes: list[Route] = []
        self._fixed: dict[tuple[str, str], Route] = {}
        for table in tables:
            for route in table:
                self._include(route)

    def __iter__(self) -> Iterator[Route]:
        return iter(self._routes)

    def add(
        self,
        method: str,
        path: str,
        summary: str,
        *,
        answer: type[BaseModel] | str,
        access: Access = Access.TENANT,
        body: type[BaseModel] | None = None,
        status: int = 200,
        parameters: tuple[Parameter, ...] = (),
        refusal: str = "only an operator may do this",
        documented: bool = True,
    ) -> Callable[[Handler], Handler]:
        """Declare the decorated function as a route's handler.

        The handler takes a `Call`, and by name the path's placeholders: `{id:int}`, `{name}`,
        or `{name:path}`, which may hold slashes. It returns a JSON document, a `Reply` or a
        `Stream`, or raises a `Problem`. A plain function runs on a worker, and may wait for the
        engine. An `async` one runs on the event loop, and must never block.

        `answer` is a model, or the media type of an answer that is not JSON. `refusal` is what a
        tenant is told by a route that is not for tenants.
        """

        def declare(handler: Handler) -> Handler:
            terms = (access, body, answer, status, parameters, refusal, documented)
            self._include(Route(method, path, summary, handler, *terms))
            return handler

        return declare

    def find(self, method: str, path: str) -> tuple[Route, dict[str, Any]] | None:
        """The route and its handler's arguments. A path without placeholders comes first."""
        if fixed := self._fixed.get((method, path)):
            return fixed, {}
        for route in self._routes:
            if route.method == method and (arguments := route.arguments(path)) is not None:
                return route, arguments
        return None

    def at(self, path: str) -> list[Route]:
        return [route for route in self._routes if route.arguments(path) is not None]

    def _include(self, route: Route) -> None:
        if any((route.method, route.template) == (old.method, old.template) for old in self):
            raise ValueError(f"{route.method} {route.path} is declared twice")
        self._routes.append(route)
        if not route.placeholders:
            self._fixed[route.method, route.path] = route
