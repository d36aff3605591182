"""What a route's handler is given: the call, and the controller that it is made to."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast
from urllib.parse import parse_qsl

from ...topologies.errors import quoted, unknown
from ..engine.loop import Engine
from ..model.callers import Caller
from ..model.problems import Problem
from ..model.standing import Standing
from .route_table import Route, RouteTable
from .schemas import check_input, parse_body
from .workers import Threads, Workers

T = TypeVar("T")

MAX_PARAMETERS = 100
MAX_VALUE = 1000


class Site:
    """What all calls to one engine have in common. A standby has a site without an engine."""

    def __init__(
        self,
        engine: Engine | None,
        routes: RouteTable,
        threads: Threads,
        standing: Callable[[], Standing],
    ) -> None:
        self.routes = routes
        self.workers = Workers(lambda: self.engine.backlog, threads)
        self.standing = standing
        self._engine = engine
        self._shared: dict[Any, Any] = {}

    @property
    def engine(self) -> Engine:
        """A standby raises its refusal, which so answers every route that needs an engine."""
        if self._engine is None:
            raise self.standing().refusal()
        return self._engine

    def shared(self, kind: Callable[[Engine], T]) -> T:
        """The site's one `kind(engine)`, for what a route keeps between calls."""
        if kind not in self._shared:
            self._shared.setdefault(kind, kind(self.engine))
        return cast(T, self._shared[kind])


@dataclass(slots=True)
class Call:
    """The names of the `headers` are in lower case. `warnings` join the answer.

    `identify` tells whom the call's token belongs to now, or raises a Problem.
    """

    site: Site
    route: Route
    caller: Caller
    headers: dict[str, str]
    query_string: bytes
    data: bytes
    identify: Callable[[], Caller]
    warnings: list[str] = field(default_factory=list)

    @property
    def engine(self) -> Engine:
        return self.site.engine

    def now(self) -> float:
        return self.site.engine.parts.clock.now()

    def body(self) -> Any:
        """The body, checked against the model that the route declares."""
        assert self.route.body, "the route declares no body"
        return parse_body(self.route.body, self.data)

    def is_still_allowed(self) -> bool:
        """False once a reload has revoked the token, or given it another name or role."""
        try:
            now, then = self.identify(), self.caller
        except Problem:
            return False
        return (now.name, now.operator) == (then.name, then.operator)

    def has_query(self) -> bool:
        return bool(self.query_string)

    def pairs(self) -> list[tuple[str, str]]:
        """The query parameters that the route declares, in order."""
        known = [pair for pair in self._all_pairs() if pair[0] in self.route.query_names]
        if len(known) > MAX_PARAMETERS:
            raise Problem(422, f"a query has at most {MAX_PARAMETERS} parameters")
        for name, value in known:
            if len(value) > MAX_VALUE:
                raise Problem(422, f"{name} has at most {MAX_VALUE} characters")
            check_input(value, name)
        return known

    def query(self, name: str) -> str | None:
        """The first value of a query parameter."""
        assert name in self.route.query_names, f"the route does not declare {name}"
        return next((value for key, value in self.pairs() if key == name), None)

    def all_warnings(self) -> list[str]:
        """A misspelt filter is ignored, and the caller must not take the answer as filtered."""
        if not self.query_string:
            return self.warnings
        known = self.route.query_names
        strange = [*dict.fromkeys(name for name, _ in self._all_pairs() if name not in known)]
        named = (unknown("query parameter", name, known) for name in strange[:MAX_PARAMETERS])
        return [*map(str, named), *self.warnings]

    def _all_pairs(self) -> list[tuple[str, str]]:
        query = self.query_string.decode(errors="surrogateescape")
        return parse_qsl(query, keep_blank_values=True, errors="surrogateescape")

    def page_start(self, kind: str) -> int:
        """The id that `?after=` names."""
        if (after := self.query("after")) is None:
            return 0
        if not (after.isascii() and after.isdigit() and len(after) <= 18):
            raise Problem(422, f"after must be a {kind}'s id, not {quoted(after)}")
        return int(after)
