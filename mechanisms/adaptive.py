"""Posted prices that are learned from earlier requests."""

import math
from collections import Counter, deque
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveInt, ValidationError

from ..topologies import InputError, Network
from .decision import Decision
from .exponential import Exponential, ExponentialOptions
from .forecast import WINDOW, Forecast, Seen, Snapshot, forecast
from .kernels import Floats
from .loads import Loads
from .posted import PostedPrice
from .request import Request

_FIRST_LESSON = 6
_LONGEST_PAUSE = 30  # Requests between two forecasts, at most.
_TRUST = 4  # The exponential curve's part in the price falls by e with every this many requests.

_ArcName = tuple[str, str, int]  # Its ends, and how many parallel arcs come before it.
_Column = Annotated[list[NonNegativeFloat], Field(min_length=5, max_length=5)]


class AdaptiveOptions(ExponentialOptions):
    horizon: Annotated[int, Field(gt=0, le=10**15)] | None = None


class _StoredForecast(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    count: int
    since: int
    surprises: NonNegativeFloat
    unsure: bool
    turnover: NonNegativeFloat
    low: NonNegativeFloat
    reach: PositiveInt
    arcs: list[tuple[_ArcName, _Column]]


class _Memory(BaseModel):
    version: Literal[1]
    count: int
    history: list[Seen]
    forecast: _StoredForecast | None


class Adaptive(PostedPrice):
    """Prices each link at what its room should be worth to the requests still to come.

    Those are taken to be like the ones since demand last shifted. `horizon` is the number of
    requests in all, if that is known. Until there is a history, prices follow the `exponential`
    curve of the other options. While values keep shifting, as when an adversary leads with cheap
    requests, they fall back on a steeper such curve over the room that was left.

    A request is learned from only once it is decided, so no price depends on its own value.
    """

    name = "adaptive"
    options: AdaptiveOptions

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        super().__init__(network, seed=seed, **options)
        self._curve = Exponential(network, **self.options.model_dump(exclude={"horizon"}))
        self._history: deque[Seen] = deque(maxlen=WINDOW)
        self._count = 0
        self._due = _FIRST_LESSON
        # The threads share only these two, and each is replaced whole.
        self._waiting: deque[Snapshot] = deque(maxlen=1)
        self._forecast: Forecast | None = None
        self._recalled: _StoredForecast | None = None

    def prices(self, loads: Loads) -> Floats:
        learned = self._forecast
        if learned is None:
            return self._curve.prices(loads)
        # If learning falls behind, the plan must not run on without it.
        prices = learned.prices(loads.reserved, min(self._count, learned.count + _LONGEST_PAUSE))
        # The curves assume values of at least 1, so they are scaled down where values are less.
        unit = min(learned.low, 1)
        if (doubt := math.exp((learned.since - learned.count) / _TRUST)) > 1e-3:
            prices += doubt * (unit * self._curve.prices(loads) - prices)
        if learned.surprises > 1:
            return self._cautious(learned, prices, unit, loads)
        return np.maximum(prices, unit * self._curve.prices(loads)) if learned.unsure else prices

    def _cautious(self, learned: Forecast, prices: Floats, unit: float, loads: Loads) -> Floats:
        """Prices for values that keep shifting: an exponential curve over the room that was left.

        At its steepest, a full link costs what the longest path can be worth. But room is worth
        hoarding only against mistakes that last, and while requests remain.
        """
        options = self.options
        caution = min(2 * (learned.surprises - 1), 1)
        longest = options.max_hops or max(learned.reach, options.min_hops)
        steepest = math.log1p(options.max_density * longest / options.min_hops)
        if options.horizon and self._count < options.horizon:
            steepest *= 1 - self._count / options.horizon
        else:
            # These prices rest on a guess at the horizon as well, and would hold room for ever.
            prices = prices * (1 - caution * (1 - learned.turnover))
        gamma = caution * (steepest + learned.turnover * (self._curve.gamma - steepest))
        before = learned.arcs[4]
        used = np.clip((loads.reserved - before) / np.maximum(loads.capacity - before, 1e-9), 0, 1)
        floor: Floats = unit * np.expm1(gamma * used)
        return np.maximum(prices, floor)

    def observe(
        self, request: Request, decision: Decision, loads: Loads
    ) -> Callable[[], None] | None:
        reserved = loads.reserved
        held = sum(path.rate * len(path.arcs) for path in decision.paths)
        asked = (request.src, request.dst, request.rate, request.value, request.time or 0.0)
        self._history.append(Seen(*asked, request.duration, held, float(reserved.sum())))
        self._count += 1
        if self._count < self._due:
            return None
        self._due = self._count + self._pause()
        self._waiting.append(
            Snapshot(self._count, [*self._history], loads.capacity, reserved, loads.usable.copy())
        )
        return self._learn

    def _pause(self) -> int:
        """Learn more often while the sample is small, and as the horizon nears."""
        sample = self._count - (self._forecast.since if self._forecast else 0)
        left = (self.options.horizon or 0) - self._count
        return max(4, min(sample // 6, _LONGEST_PAUSE, left // 5 if left > 0 else sample))

    def _learn(self) -> None:
        """Only the latest snapshot waits, so a backlog of these calls costs one forecast."""
        if self._waiting:
            now = self._waiting.pop()
            self._forecast = forecast(self._graph, now, self._forecast, self.options.horizon)

    def memory(self) -> Any:
        learned, stored = self._forecast, None
        if self._recalled and (learned is None or learned.count == self._recalled.count):
            stored = self._recalled.model_dump(mode="json")  # It may know links that are now gone.
        elif learned:
            arcs = zip(map(list, _arc_names(self.network)), learned.arcs.T.tolist(), strict=True)
            stored = vars(learned) | {"arcs": [list(entry) for entry in arcs]}
        history = [list(seen) for seen in [*self._history]]
        return {"version": 1, "count": self._count, "history": history, "forecast": stored}

    def recall(self, memory: Any) -> None:
        if memory is None:
            return
        try:
            stored = _Memory.model_validate(memory)
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"])) or "memory"
            raise InputError(
                f"adaptive: cannot read what was learned: {place}: {problem['msg']}"
            ) from None
        self._history = deque(stored.history, maxlen=WINDOW)
        self._count = max(stored.count, len(stored.history))
        self._due = max(self._count + 1, _FIRST_LESSON)
        self._recalled, self._forecast = stored.forecast, None
        if stored.forecast:
            known = dict(stored.forecast.arcs)
            # A new link starts at a low price, until the next request brings a new forecast.
            new = [stored.forecast.low / 2, 0, 0, 0, 0]
            columns = [known.get(name, new) for name in _arc_names(self.network)]
            arcs = np.array(columns, dtype=np.float64).reshape(-1, len(new)).T
            self._forecast = Forecast(**stored.forecast.model_dump(exclude={"arcs"}), arcs=arcs)


def _arc_names(network: Network) -> list[_ArcName]:
    earlier: Counter[tuple[str, str]] = Counter()
    names = []
    for arc in network.arcs:
        names.append((arc.src, arc.dst, earlier[arc.src, arc.dst]))
        earlier[arc.src, arc.dst] += 1
    return names
