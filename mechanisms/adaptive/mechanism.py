"""Posted prices that are learned from earlier requests."""

import math
from collections import deque
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...topologies import Network
from ...topologies.errors import located
from ..arrays import Floats
from ..decision import Decision
from ..loads import Loads
from ..posted.exponential import Exponential, ExponentialOptions
from ..posted.posted_price import PostedPrice
from ..request import BYTES_PER_MBIT, Request
from .evidence import ROUNDING, echoes, tenant_number
from .forecast import Forecast, Snapshot, forecast
from .memory import History, NamedForecast, arc_names, recalled, stored
from .sample import Seen

_FIRST_LESSON = 6
_LONGEST_PAUSE = 30  # Requests between two forecasts, at most.
_TRUST = 4  # The exponential curve's part in the price falls by e with every this many requests.


class AdaptiveOptions(ExponentialOptions):
    horizon: Annotated[int, Field(gt=0, le=10**15)] | None = None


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
        self._arc_names = arc_names(network)
        self._history = History()
        self._margins: deque[float] = deque(maxlen=100)  # Of the latest requests that paid.
        self._count = 0
        self._due = _FIRST_LESSON
        # The threads share only these two, and each is replaced whole.
        self._waiting: deque[Snapshot] = deque(maxlen=1)
        self._forecast: Forecast | None = None
        self._recalled: NamedForecast | None = None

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
        before = learned.arcs.before_surprises
        used = np.clip((loads.reserved - before) / np.maximum(loads.capacity - before, 1e-9), 0, 1)
        floor: Floats = unit * np.expm1(gamma * used)
        return np.maximum(prices, floor)

    def observe(
        self, request: Request, decision: Decision, loads: Loads
    ) -> Callable[[], None] | None:
        reserved = loads.reserved
        self._history.append(self._seen(request, decision, float(reserved.sum())))
        self._count += 1
        if self._count < self._due:
            return None
        self._due = self._count + self._pause()
        seen, usable = [*self._history.seen], loads.usable.copy()
        self._waiting.append(Snapshot(self._count, seen, loads.capacity, reserved, usable))
        return self._learn

    def _seen(self, request: Request, decision: Decision, total: float) -> Seen:
        duration = request.duration
        if request.volume is not None:
            duration = request.volume / BYTES_PER_MBIT / request.rate
        unvalued, margins = request.worth is None, self._margins
        paid = decision.payment if decision.total is None else decision.total
        if decision.admitted and paid > 0:
            margins.append(math.log((request.worth or math.inf) / paid))
            if margins[-1] < ROUNDING:  # Wider margins repeat by chance where values are equal.
                unvalued = echoes(np.array(margins), ROUNDING, max(3, len(margins) / 5))[-1]
        # A request past its tenant's budget counts towards the horizon, but goes nowhere.
        return Seen(
            src=request.src,
            dst=request.src if decision.reason == "budget" else request.dst,
            rate=request.rate,
            value=None if unvalued else request.value_per_second,
            time=request.time or 0.0,
            duration=duration,
            held=sum((p.rate + p.reverse_rate) * len(p.arcs) for p in decision.paths),
            total=total,
            tenant=tenant_number(request),
        )

    def _pause(self) -> int:
        """Learn more often while the sample is small, and as the horizon nears."""
        sample = self._count - (self._forecast.since if self._forecast else 0)
        left = (self.options.horizon or 0) - self._count
        return max(4, min(sample // 6, _LONGEST_PAUSE, left // 5 if left > 0 else sample))

    def _learn(self) -> None:
        """Only the latest snapshot waits, so a backlog of these calls costs one forecast."""
        if self._waiting:
            now, known = self._waiting.pop(), (self.options.horizon, self.options.max_density)
            self._forecast = forecast(self._graph, now, self._forecast, *known)

    def memory(self) -> Any:
        # What was recalled may know links that are now gone, so it is kept until it is outdated.
        latest, learned = self._forecast, self._recalled
        if latest and not (learned and learned.forecast.count == latest.count):
            learned = NamedForecast(latest, self._arc_names)
        return stored(self._count, self._history, learned)

    def recall(self, memory: Any) -> None:
        if memory is None:
            return
        with located("adaptive: cannot read what was learned"):
            self._count, self._history, self._recalled = recalled(memory)
        self._due = max(self._count + 1, _FIRST_LESSON)
        self._forecast = self._recalled.for_arcs(self._arc_names) if self._recalled else None
