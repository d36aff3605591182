"""The result of a run, and the totals worked out from its decisions."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import count, repeat
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from ...mechanisms import Decision, Mechanism, Request
from ...mechanisms.optimum import Optimum
from ...mechanisms.posted.columns import ADMITTED, Outcomes
from ...mechanisms.posted.replay import Replay
from ...mechanisms.request import CALENDAR_FIELDS, ROUTE_FIELDS
from .frames import path_frame, request_frame
from .summaries import amount
from .totals import cost_and_peak, paid, value_won

if TYPE_CHECKING:
    from pandas import DataFrame

VERSION = 1


@dataclass(frozen=True)
class Timing:
    """A flow's one-way delays beside its bounds, all as on the wire.

    `within` is the share of the packets sent that arrived within the delay bound. With
    `queueing_only`, the links' own delay was neither emulated nor counted in that bound.
    """

    delay_bound_ms: float
    jitter_bound_ms: float
    p99_delay_ms: float | None
    max_delay_ms: float | None
    jitter_ms: float | None
    within: float
    queueing_only: bool


@dataclass(frozen=True)
class Measurement:
    """What one request's traffic got, in the scenario's Mbit/s of whole frames.

    `loss` and the one-way `delay_ms` are None where the traffic cannot show them. `switches`
    is the rate that the flow's rules counted on each node, and `path_rates` the least that each
    path's own rules counted along it.
    """

    protocol: str
    offered: float
    delivered: float
    loss: float | None
    delay_ms: float | None
    path_rates: tuple[float, ...]
    switches: Mapping[str, float]
    timing: Timing | None = None


@dataclass(frozen=True)
class Emulation:
    """How a run was emulated. Rates on the wire were `scale` times the scenario's."""

    scale: float
    ack_headroom: float
    datapath: str
    link_delay: bool
    seconds: float
    windows: int
    machine_drops: int
    leftover_entries: int
    background_offered: float
    background_delivered: float
    speed: float | None = None  # For a calendar, the trace's seconds in each second of traffic.


class Loss(NamedTuple):
    """Of so many admitted `flows`, those that failures `hit`, and those that were `interrupted`.

    They went without their rate for `seconds` in all, and so lost `volume` bytes and `value`.
    """

    flows: int = 0
    hit: int = 0
    interrupted: int = 0
    seconds: float = 0.0
    volume: float = 0.0
    value: float = 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The decisions on a trace, in its order. Totals weigh each request by its duration."""

    mechanism: str
    options: Mapping[str, Any]
    network: str
    seed: int
    requests: Sequence[Request]
    decisions: Sequence[Decision]
    value: float
    cost: float
    revenue: float
    peak_utilization: float
    warnings: tuple[str, ...]
    measurements: Sequence[Measurement] | None = None
    emulation: Emulation | None = None
    optimum: Optimum | None = None
    losses: Mapping[str, Loss] | None = None  # With failures: "protected" and "unprotected".

    @property
    def admitted(self) -> int:
        if isinstance(decisions := as_stored(self), Outcomes):
            return int(np.count_nonzero(decisions.verdicts == ADMITTED))
        return sum(decision.admitted for decision in decisions)

    @property
    def welfare(self) -> float:
        """The admitted value less the social cost."""
        return self.value - self.cost

    @property
    def achieved(self) -> float:
        """What `optimum` is to be compared with."""
        return self.cost if self.optimum and self.optimum.objective == "cost" else self.welfare

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        return heading(self) | {"decisions": entries(self, slice(None))}

    def to_frame(self) -> "DataFrame":
        """A row for each request, with its decision. It needs pandas."""
        return request_frame(self.requests, self.decisions, self.measurements)

    def paths_frame(self) -> "DataFrame":
        """A row for each path that a request held, with when and at what rate. It needs pandas."""
        return path_frame(self.requests, self.decisions)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.mechanism} on {self.network}: {self.admitted:,} of "
            f"{len(self.requests):,} admitted, welfare {amount(self.welfare)}>"
        )

    def _repr_html_(self) -> str:
        from ..reports.notebook import result_html

        return result_html(self)


def _listed(result: Result) -> Sequence[Decision]:
    if isinstance(decisions := as_stored(result), Outcomes):
        decisions = vars(result)["decisions"] = decisions.decisions()
    return decisions


def _store(result: Result, decisions: Sequence[Decision] | Outcomes) -> None:
    vars(result)["decisions"] = decisions


# A replay's columns become a list when it is first asked for. Totals and JSON do not need it, and
# it takes ten times the memory. This is set afterwards, or it would count as the field's default.
Result.decisions = property(_listed, _store)  # type: ignore[assignment]


def as_stored(result: Result) -> Sequence[Decision] | Outcomes:
    decisions: Sequence[Decision] | Outcomes = vars(result)["decisions"]
    return decisions


def heading(result: Result) -> dict[str, Any]:
    """`to_dict` without the decisions."""
    emulation = asdict(result.emulation) if result.emulation else {}
    lost = result.losses
    return {
        "version": VERSION,
        "mechanism": result.mechanism,
        "options": dict(result.options),
        "network": result.network,
        "seed": result.seed,
        "requests": len(result.requests),
        "admitted": result.admitted,
        "welfare": result.welfare,
        "cost": result.cost,
        "revenue": result.revenue,
        "peak_utilization": result.peak_utilization,
        "warnings": list(result.warnings),
        **{name: how for name, how in emulation.items() if how is not None},
        **({"optimum": result.optimum.to_dict(result.achieved)} if result.optimum else {}),
        **({} if lost is None else {"losses": {kind: lost[kind]._asdict() for kind in lost}}),
    }


def entries(result: Result, span: slice) -> list[dict[str, Any]]:
    """A part of the decisions of `to_dict`."""
    decisions = [
        {"src": request.src, "dst": request.dst, "rate": request.rate, "value": request.value}
        | _terms(request)
        | decision.to_dict()
        for request, decision in zip(result.requests[span], result.decisions[span], strict=True)
    ]
    for shown, measured in zip(decisions, (result.measurements or ())[span], strict=False):
        shown["measured"] = asdict(measured) | {"path_rates": list(measured.path_rates)}
    return decisions


def _terms(request: Request) -> dict[str, Any]:
    """The optional fields that a request uses, and the times that the calendar's go with."""
    route = {name: term for name in ROUTE_FIELDS if (term := getattr(request, name))}
    if request.plain:
        return route
    given = {name: getattr(request, name) for name in ("time", "duration", *CALENDAR_FIELDS)}
    return {name: term for name, term in given.items() if term is not None} | route


def tally(
    name: str, mechanism: Mechanism, requests: Sequence[Request], decisions: Sequence[Decision]
) -> Result:
    """Total the decisions, whether the simulator or a controller made them."""
    won = [(r, d) for r, d in zip(requests, decisions, strict=True) if d.admitted]
    cost, peak = cost_and_peak(mechanism, requests, decisions)
    doubts = zip(count(), repeat(1), map(mechanism.doubts, requests, decisions))
    return Result(
        **_settings(name, mechanism),
        requests=requests,
        decisions=decisions,
        value=math.fsum(value_won(request, decision) for request, decision in won),
        cost=cost,
        revenue=math.fsum(paid(request, decision) for request, decision in won),
        peak_utilization=peak,
        warnings=_warnings(mechanism, len(requests), doubts),
    )


def tally_replay(
    name: str, mechanism: Mechanism, requests: Sequence[Request], replay: Replay
) -> Result:
    """`tally`, by the column."""
    trace, outcomes = replay.trace, replay.outcomes
    won = outcomes.verdicts == ADMITTED
    weights = np.nan_to_num(trace.duration[won], nan=1.0)
    # The doubts of a mechanism that can be replayed do not depend on the decision.
    doubts = ((i, size, mechanism.doubts(requests[i], Decision())) for i, size in replay.doubted)
    return Result(
        **_settings(name, mechanism),
        requests=requests,
        decisions=cast(Sequence[Decision], outcomes),
        value=math.fsum((np.nan_to_num(trace.value[won]) * weights).data),
        cost=0.0,
        revenue=math.fsum((outcomes.asked[won] * weights).data),
        peak_utilization=replay.peak_utilization,
        warnings=_warnings(mechanism, len(requests), doubts),
    )


def _settings(name: str, mechanism: Mechanism) -> dict[str, Any]:
    return {
        "mechanism": name,
        "options": mechanism.options.model_dump(mode="json"),
        "network": mechanism.network.name,
        "seed": mechanism.seed,
    }


def _warnings(
    mechanism: Mechanism, total: int, doubts: Iterable[tuple[int, int, list[str]]]
) -> tuple[str, ...]:
    """`doubts` has a request's position, how many requests it stands for, and its doubts."""
    counts: Counter[str] = Counter()
    first: dict[str, int] = {}
    for position, size, raised in doubts:
        for doubt in raised:
            counts[doubt] += size
            first.setdefault(doubt, position + 1)
    return mechanism.network.notes + tuple(
        f"{size} of {total} requests, from request {first[doubt]}: {doubt}"
        for doubt, size in counts.items()
    )
