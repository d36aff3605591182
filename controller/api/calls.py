"""What a route's handler is given: the call, and the controller that it is made to."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast
from urllib.parse import parse_qsl

from ...topologies.errors import quoted
from ..engine.loop import Engine
from ..model.callers import Caller
from ..model.problems import Problem
from .route_table import Route, RouteTable
from .schemas import parse_body
from .workers import Workers

T = TypeVar("T")


@dataclass
class Site:
    """What all calls to one controller have in common."""

    engine: Engine
    routes: RouteTable
    workers: Workers
    _shared: dict[Any, Any] = field(default_factory=dict)

    def shared(self, kind: Callable[[Engine], T]) -> T:
        """The site's one `kind(engine)`, for what a route keeps between calls."""
        if kind not in self._shared:
            self._shared.setdefault(kind, kind(self.engine))
        return cast(T, self._shared[kind])


@dataclass(slots=True)
class Call:
    """The names of the `headers` are in lower case."""

    site: Site
    route: Route
    caller: Caller
    headers: dict[str, str]
    query_string: bytes
    data: bytes

    @property
    def engine(self) -> Engine:
        return self.site.engine

    def now(self) -> float:
        return self.site.engine.parts.clock.now()

    def body(self) -> Any:
        """The body, checked against the model that the route declares."""
        assert self.route.body, "the route declares no body"
        return parse_body(self.route.body, self.data)

    def query(self, name: str) -> str | None:
        """The first value of a query parameter."""
        pairs = parse_qsl(self.query_string.decode(errors="replace"), keep_blank_values=True)
        return next((value for key, value in pairs if key == name), None)

    def page_start(self, kind: str) -> int:
        """The id that `?after=` names."""
        if (after := self.query("after")) is None:
            return 0
        if not (after.isascii() and after.isdigit() and len(after) <= 18):
            raise Problem(422, f"after must be a {kind}'s id, not {quoted(after)}")
        return int(after)
