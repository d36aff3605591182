"""What `adaptive` has learned, as JSON data.

The controller stores it every second, and writing thousands of floats as text would hold it up.
So version 2 has them as little-endian doubles in Base64, where version 1 has lists.
It has `tenants` only if some request named one.
"""

import math
import struct
from base64 import b64decode, b64encode
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveInt, ValidationError

from ...topologies import InputError, Network
from .forecast import WINDOW, ArcPlans, Forecast
from .sample import Seen

ArcName = tuple[str, str, int]  # Its ends, and how many parallel arcs come before it.

_SEEN = struct.Struct("<2I6d")  # The ends as positions in `nodes`, and NaN for None.
_COLUMN = struct.Struct("<5d")  # Of `ArcPlans`.


def arc_names(network: Network) -> list[ArcName]:
    earlier: Counter[tuple[str, str]] = Counter()
    names = []
    for arc in network.arcs:
        names.append((arc.src, arc.dst, earlier[arc.src, arc.dst]))
        earlier[arc.src, arc.dst] += 1
    return names


class History:
    """The latest requests. Each is packed once, as it comes."""

    def __init__(self, requests: Iterable[Seen] = ()) -> None:
        self.seen: deque[Seen] = deque(maxlen=WINDOW)
        self.packed: deque[bytes] = deque(maxlen=WINDOW)
        self.nodes: dict[str, int] = {}
        for request in requests:
            self.append(request)

    def append(self, request: Seen) -> None:
        ends = [self.nodes.setdefault(name, len(self.nodes)) for name in (request.src, request.dst)]
        figures = (math.nan if figure is None else figure for figure in request[2:-1])
        self.packed.append(_SEEN.pack(*ends, *figures))
        self.seen.append(request)


class NamedForecast(NamedTuple):
    """A forecast that can outlive its network, since it has the `names` of its arcs."""

    forecast: Forecast
    names: Sequence[ArcName]

    def for_arcs(self, names: Sequence[ArcName]) -> Forecast:
        known = dict(zip(self.names, np.transpose(self.forecast.arcs).tolist(), strict=True))
        # A new link starts at a low price, until the next request brings a new forecast.
        new = [self.forecast.low / 2, 0, 0, 0, 0]
        columns = np.array([known.get(name, new) for name in names], dtype=np.float64)
        return replace(self.forecast, arcs=ArcPlans(*columns.reshape(-1, len(new)).T))


def stored(count: int, history: History, learned: NamedForecast | None) -> dict[str, Any]:
    forecast = learned and vars(learned.forecast) | {
        "names": list(map(list, learned.names)),
        "arcs": b64encode(np.transpose(learned.forecast.arcs).astype("<f8").tobytes()).decode(),
    }
    tenants = np.array([request.tenant for request in history.seen], "<u4")
    return {
        "version": 2,
        "count": count,
        "nodes": list(history.nodes),
        "history": b64encode(b"".join(history.packed)).decode(),
        "forecast": forecast,
    } | ({"tenants": b64encode(tenants.tobytes()).decode()} if tenants.any() else {})


class _Forecast(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    count: int
    since: int
    surprises: NonNegativeFloat
    unsure: bool
    turnover: NonNegativeFloat
    low: NonNegativeFloat
    reach: PositiveInt
    arcs: list[tuple[ArcName, Annotated[list[NonNegativeFloat], Field(min_length=5, max_length=5)]]]


class _Memory(BaseModel):
    version: Literal[1, 2]
    count: int
    history: list[Seen]
    forecast: _Forecast | None


@contextmanager
def unpacking() -> Iterator[None]:
    """Turn what goes wrong in reading a damaged memory into an InputError."""
    try:
        yield
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"])) or "memory"
        raise InputError(f"{place}: {problem['msg']}") from None
    except (LookupError, TypeError, ValueError, struct.error):
        raise InputError("its packed numbers are damaged") from None


def recalled(memory: Any) -> tuple[int, History, NamedForecast | None]:
    """The arguments of `stored`, from either version. InputError if the memory is damaged."""
    with unpacking():
        packed = isinstance(memory, dict) and memory.get("version") == 2
        read = _Memory.model_validate(_unpacked(memory) if packed else memory)
    learned = None
    if read.forecast:
        columns = np.array([column for _, column in read.forecast.arcs]).reshape(-1, 5)
        forecast = Forecast(**read.forecast.model_dump(exclude={"arcs"}), arcs=ArcPlans(*columns.T))
        learned = NamedForecast(forecast, [name for name, _ in read.forecast.arcs])
    return max(read.count, len(read.history)), History(read.history), learned


def _unpacked(memory: dict[str, Any]) -> dict[str, Any]:
    """Version 2 with the lists of version 1."""
    nodes, forecast = memory["nodes"], memory["forecast"]
    history = [
        (nodes[src], nodes[dst], *(None if math.isnan(figure) else figure for figure in figures))
        for src, dst, *figures in _SEEN.iter_unpack(b64decode(memory["history"], validate=True))
    ]
    if "tenants" in memory:
        tenants = np.frombuffer(b64decode(memory["tenants"], validate=True), "<u4").tolist()
        history = [(*seen, tenant) for seen, tenant in zip(history, tenants, strict=True)]
    if forecast is not None:
        columns = _COLUMN.iter_unpack(b64decode(forecast["arcs"], validate=True))
        forecast = forecast | {"arcs": list(zip(forecast["names"], columns, strict=True))}
    return memory | {"history": history, "forecast": forecast}
