"""Each link's load and price over the time ahead."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from ....mechanisms.arrays import Flags, Floats
from ....mechanisms.calendar.terms import HORIZON
from ....topologies import Network
from ....topologies.errors import quoted
from ....topologies.quantities import LEAST_RATE
from ...engine.parts import Parts
from ...model.numbers import finite_or_null
from ...model.problems import Problem
from ..calls import Call
from ..replies import Reply, quick_reply
from ..route_table import Parameter, RouteTable
from ..times import read_time

routes = RouteTable()

DEFAULT_SPAN = 86_400
DEFAULT_STEPS = 48
MAX_STEPS = 240
MAX_CELLS = 100_000  # Steps × arcs.
_DIGITS = 4


class LinkOutlookView(BaseModel):
    src: str = Field(alias="from")
    to: str
    link: int
    capacity: float | None = Field(description="Mbit/s; null: unlimited")
    reserved: list[float] = Field(description="The most Mbit/s in each step, backups too")
    price: list[float | None] = Field(
        description="Per Mbit/s at that load and the step's start, to 4 digits; null: closed"
    )
    out: list[int] = Field(description="The steps in which it is failed or under maintenance")


class CalendarView(BaseModel):
    edges: list[float] = Field(description="Step k lasts from edge k to edge k + 1")
    links: list[LinkOutlookView] = Field(description="Each direction of each link")


class _Outlook(NamedTuple):
    """The tables have a row for each step, and a column for each arc."""

    network: Network
    edges: Floats
    reserved: Floats
    prices: Floats
    usable: Flags


@routes.add(
    "GET",
    "/v1/calendar",
    "Each link's greatest load and its price, in equal steps of time",
    answer=CalendarView,
    parameters=(
        Parameter("start", "query", {"type": "string"}),
        Parameter("end", "query", {"type": "string"}),
        Parameter("steps", "query", {"type": "integer", "minimum": 1, "maximum": MAX_STEPS}),
    ),
)
def calendar(call: Call) -> Reply:
    start, end = (read_time(name, call.query(name)) for name in ("start", "end"))
    count = _step_count(call.query("steps"))
    outlook = call.engine.call(lambda: _read(call.engine.parts, start, end, count))
    return quick_reply(_document(outlook))


def _step_count(given: str | None) -> int | None:
    if given is None:
        return None
    if given.isascii() and given.isdigit() and len(given) < 9 and 1 <= int(given) <= MAX_STEPS:
        return int(given)
    raise Problem(422, f"steps must be a whole number from 1 to {MAX_STEPS}, not {quoted(given)}")


def _read(parts: Parts, start: float | None, end: float | None, count: int | None) -> _Outlook:
    """The steps divide the interval as it was asked for, less whatever has passed."""
    now = parts.store.tick()
    calendar = parts.store.reservations.calendar
    start = now if start is None else start
    end = max(start, now) + DEFAULT_SPAN if end is None else end
    if end <= max(start, now):
        raise Problem(422, "end must be after start, and in the future")
    if end > now + HORIZON:
        raise Problem(422, f"end is more than {HORIZON / 86_400:g} days ahead")
    arcs = len(calendar.network.arcs)
    most = max(MAX_CELLS // max(arcs, 1), 1)
    if count is not None and count > most:
        raise Problem(422, f"with {arcs} link directions, steps can be at most {most}")
    edges = np.linspace(start, end, (count or min(DEFAULT_STEPS, most)) + 1)
    steps = calendar.peaks(np.unique(np.maximum(edges, now)))
    prices = parts.learner.mechanism.step_prices(steps, LEAST_RATE)
    return _Outlook(calendar.network, steps.edges, steps.reserved, prices, steps.usable)


def _document(outlook: _Outlook) -> dict[str, Any]:
    network, edges, reserved, prices, usable = outlook
    shown = np.where(usable, _rounded(prices), np.inf)
    links = [
        {
            "from": arc.src,
            "to": arc.dst,
            "link": arc.link,
            "capacity": finite_or_null(arc.capacity),
            "reserved": reserved[:, column].tolist(),
            "price": list(map(finite_or_null, shown[:, column].tolist())),
            "out": np.flatnonzero(~usable[:, column]).tolist(),
        }
        for column, arc in enumerate(network.arcs)
    ]
    return {"edges": edges.tolist(), "links": links}


def _rounded(prices: Floats) -> Floats:
    """To a few significant digits, which keeps the answer small."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(prices))))
        rounded = np.rint(prices * scale) / scale
    return np.where(np.isfinite(rounded), rounded, prices)
