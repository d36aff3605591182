"""The one interface that the simulator and the controller drive."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, get_type_hints

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ..topologies import InputError, Network
from ..topologies.errors import quoted, unknown
from ..topologies.quantities import LEAST_RATE
from .arrays import Floats, Ints
from .calendar.at_peak import plan_by_deadline, plan_stay
from .calendar.calendar import Calendar
from .calendar.steps import Steps
from .calendar.terms import amount, at_any_price, from_moment, rate_of, span_of
from .decision import Charge, Decision, Path, Piece, Schedule, one_way
from .loads import Loads
from .optimum import Hindsight
from .protection.planning import Plan, Protection
from .request import Request
from .search.graph import Graph


class Options(BaseModel):
    """A mechanism's `-o KEY=VALUE` options. Subclass it with one annotated field for each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Mechanism(ABC):
    """Decides requests on one network. The caller owns the loads, and books what is admitted.

    A subclass writes `decide` and `prices`, and annotates `options` with its own Options class
    if it has any. The other methods are there for mechanisms that need them.

    With a `term`, a request that has no duration is booked for that many seconds at a time, pays
    by the second, and is renewed `notice` seconds before each term ends.
    """

    name: ClassVar[str] = ""
    meets_delay_bounds: ClassVar[bool] = False
    meets_constraints: ClassVar[bool] = False  # `reverse_rate`, `avoid` and `via`.
    books_acks: ClassVar[bool] = False  # Whether a TCP flow gets a `reverse_rate` unasked.
    cheapest_window: ClassVar[bool] = True  # Or else a window gets the earliest start that fits.
    term: float | None = None
    notice: float = 0.0
    options: Options

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        self.network = network
        self.seed = seed
        self.options = _validated(type(self), options)

    @classmethod
    def option_names(cls) -> list[str]:
        return list(get_type_hints(cls)["options"].model_fields)

    @abstractmethod
    def decide(self, request: Request, loads: Loads) -> Decision:
        """The decision at these loads. It changes nothing, so it serves as a quote too.

        It finds no backup: `plan` does that for a request with `protect`.
        """

    @abstractmethod
    def prices(self, loads: Loads) -> Floats:
        """The price of one more Mbit/s on each of `network.arcs`."""

    def reroute(self, request: Request, loads: Loads) -> Decision:
        """New paths for a request that has already paid; the payment is ignored."""
        return self.decide(replace(request, value=None, max_total=None), loads)

    def check(self, request: Request) -> None:
        """Raise an InputError that says why, if this kind of request cannot be served."""
        if not self.meets_constraints and request.constrained:
            raise InputError(
                f"{self.name or type(self).__name__}: this mechanism chooses its paths without "
                "regard to reverse_rate, avoid and via, so a request cannot have them"
            )
        if request.volume is not None and request.delay_bounded and self.meets_delay_bounds:
            raise InputError(
                f"{self.name}: a transfer may slow down, so it cannot have max_delay or "
                "max_jitter; ask for a window, with a duration and a deadline"
            )
        if request.protect and request.volume is not None:
            raise InputError(
                "a transfer cannot be protected, since it makes up for a failure by its deadline "
                "instead; ask for a window, with a duration and a deadline"
            )
        if request.protect and request.delay_bounded and self.meets_delay_bounds:
            raise InputError(
                f"{self.name}: a protected flow cannot have max_delay or max_jitter, since packets "
                "that turn back at a cut would not keep them"
            )

    def plan(self, request: Request, calendar: Calendar) -> Decision:
        """The decision on a calendar, with a schedule if it is admitted. It books nothing.

        By default, `decide` is asked at each arc's greatest load during the stay.
        """
        if request.protect:
            return self._protected(request, calendar, partial(Mechanism.plan, self))
        self.check(request)
        span = span_of(request, calendar.now, self.term)
        if request.deadline is None:
            return plan_stay(self.decide, request, calendar, span)
        return plan_by_deadline(self.decide, request, calendar, span, cheapest=self.cheapest_window)

    def replan(self, request: Request, calendar: Calendar) -> Decision:
        """A new schedule for a request that has already paid; the payment is ignored."""
        if request.deadline is not None:
            return self.plan(at_any_price(request), calendar)
        if request.protect:
            return self._protected(at_any_price(request), calendar, partial(Mechanism.replan, self))
        span = span_of(request, calendar.now, self.term)
        return plan_stay(self.reroute, request, calendar, span)

    def _protected(self, request: Request, calendar: Calendar, unprotected: Plan) -> Decision:
        """`unprotected` is the calling method, so that a subclass's additions count only once."""
        self.check(request)
        if (single := self.on_one_path()) is not self:
            decision = single.plan(request, calendar)
            return replace(decision, note=decision.note or "a protected flow keeps to one path")
        return Protection(self, calendar, unprotected).plan(request)

    @cached_property
    def _pair_graph(self) -> Graph:
        return Graph(self.network, self.seed)

    def price_schedule(
        self, request: Request, schedule: Schedule, calendar: Calendar
    ) -> tuple[Charge, ...]:
        """What adding exactly this schedule would cost. A piece with no end pays its price once."""
        charges = []
        for piece in from_moment(schedule, calendar.now):
            ways = replace(piece, paths=one_way(piece.paths, self.network.twins))
            price = self._price_piece(request, ways, calendar.peak(piece.start, piece.end))
            charges.append(Charge(piece.start, piece.end, price))
        return tuple(charges)

    def _price_piece(self, request: Request, piece: Piece, loads: Loads) -> float:
        """What `decide` asks for that rate, as it may charge for more than links."""
        if not all(path.nodes for path in piece.paths):  # Room for backups, which is only links.
            return along(piece.paths, self.prices(loads))
        rate = max(rate_of(piece), LEAST_RATE)
        seconds = None if piece.end == math.inf else max(piece.end - piece.start, 1e-6)
        stay = replace(
            at_any_price(request),
            rate=rate,
            reverse_rate=None,
            volume=None,
            deadline=None,
            duration=seconds,
        )
        offer = self.decide(stay, loads)
        return offer.payment if offer.admitted else along(piece.paths, self.prices(loads))

    def refund(
        self, request: Request, schedule: Schedule, charges: tuple[Charge, ...], calendar: Calendar
    ) -> float:
        """How much of the unspent charges is forgiven for a schedule that was just released."""
        return amount(charges)

    def step_prices(self, steps: Steps, rate: float | Floats) -> Floats:
        """The mean price per Mbit/s of adding `rate`, with a row for each step; inf closes an arc.

        `rate` may be an array that broadcasts to that shape, and may then hold zeros.
        """
        return np.array([self.prices(steps.loads(step)) for step in range(len(steps))])

    def price_breaks(self, start: float, end: float) -> Floats:
        """The moments in an interval at which prices change though loads do not."""
        return np.empty(0)

    def most_load(self) -> Ints | None:
        """The units beyond which it will not load each arc, if that is less than its capacity."""
        return None

    def on_one_path(self) -> "Mechanism":
        """What decides for traffic that switches cannot split. One that splits overrides it."""
        return self

    def cost(self, loads: Loads) -> float:
        """The social cost of carrying these loads, which welfare is net of."""
        return 0.0

    def hindsight(self) -> Hindsight:
        """The offline problem that `--optimum` solves to measure this mechanism by."""
        from .hindsight.most_welfare import (
            MostWelfare,  # The solver is loaded only when it is wanted.
        )

        return MostWelfare(self.network)

    def doubts(self, request: Request, decision: Decision) -> list[str]:
        """The assumptions that this request breaks, each worded the same for every request."""
        if request.delay_bounded and not self.meets_delay_bounds:
            return ["this mechanism ignores max_delay and max_jitter"]
        return []

    def observe(
        self, request: Request, decision: Decision, loads: Loads
    ) -> Callable[[], None] | None:
        """Learn from a request that was decided, and booked if admitted; never from a quote.

        Return slow work instead of doing it. The simulator runs it at once. The controller runs
        it on another thread, in order, while `decide` and `observe` go on being called.
        """
        return None

    def retract(self, request: Request, share: float) -> None:  # noqa: B027
        """A request that was observed has been cancelled, and this share of its bill forgiven."""

    def study(  # noqa: B027
        self, past: Iterable[Request], now: float = 0.0, origin: float = 0.0
    ) -> None:
        """Start from a past trace, as if it had just ended, unless something was learned already.

        `origin` is any moment with the time of day and of week that the trace's time 0 had.
        """

    def memory(self) -> Any:
        """What has been learned, as JSON data, or None. The controller keeps it in the ledger."""
        return None

    def recall(self, memory: Any) -> None:  # noqa: B027
        """Take back an earlier `memory`. The network may have gained or lost links since."""


def along(paths: tuple[Path, ...], prices: Floats) -> float:
    """What the paths cost at these prices per Mbit/s."""
    return math.fsum(path.rate * prices.item(arc) for path in paths for arc in path.arcs)


def inherits(mechanism: Mechanism, kind: type, *names: str) -> bool:
    """Whether these methods are still those of `kind`, so that a shortcut for them is sound."""
    return all(
        getattr(type(mechanism), name, None) is getattr(kind, name, None)
        and not callable(vars(mechanism).get(name))
        for name in names
    )


def _validated(kind: type[Mechanism], given: Mapping[str, Any]) -> Options:
    schema: type[Options] = get_type_hints(kind)["options"]
    name = kind.name or kind.__name__
    options = {key.replace("-", "_"): value for key, value in given.items()}
    for key in options:
        if key not in schema.model_fields:
            raise InputError(f"{name}: {unknown('option', key, schema.model_fields)}")
    try:
        return schema(**options)
    except ValidationError as error:
        problems = error.errors()
        key = str(problems[0]["loc"][0]) if problems[0]["loc"] else ""
        wanted = " or ".join(
            problem["msg"].removeprefix("Value error, ").removeprefix("Input should be ")
            for problem in problems
            if problem["loc"][:1] == problems[0]["loc"][:1]
        )
        if key in options:
            wanted = f"option {key} must be {wanted}, not {quoted(options[key])}"
        elif key:
            wanted = f"option {key} is required"
        raise InputError(f"{name}: {wanted}") from None
