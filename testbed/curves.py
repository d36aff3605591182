"""A mechanism's price on one link as the link fills, and what is proven about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..mechanisms import Loads, Path, create_mechanism
from ..mechanisms.posted.congestion import Index, QueueingPrice
from ..mechanisms.posted.exponential import Exponential
from ..mechanisms.posted.guarantees import Guarantee, guarantees
from ..topologies import InputError, Link, Network
from ..topologies.quantities import GREATEST_RATE, LEAST_RATE, check_range

VERSION = 1
_STEPS = 100


@dataclass(frozen=True)
class Curve:
    """`points` are (utilization, price). `ratio` is the competitive ratio, if one is proven."""

    mechanism: str
    options: Mapping[str, Any]
    capacity: float
    ratio: float | None
    parameters: Mapping[str, float]
    guarantees: list[Guarantee]
    points: list[tuple[float, float | None]]

    def to_dict(self) -> dict[str, Any]:
        listed = [guarantee._asdict() for guarantee in self.guarantees]
        return {"version": VERSION} | vars(self) | {"guarantees": listed}


def price_curve(
    name: str, capacity: float, options: Mapping[str, Any] | None = None, *, spread: float = 1.0
) -> Curve:
    """The curve of any mechanism, up to the highest utilization that it allows.

    The price is None where the link is closed. `spread` is the β of `guarantees`.
    """
    check_range("capacity", capacity, LEAST_RATE, GREATEST_RATE)
    check_range("spread", spread, 1, 1e15)
    network = Network([Link("a", "b", capacity, directed=True)])
    mechanism = create_mechanism(name, network, options)
    ratio, top = None, 1.0
    parameters: dict[str, float] = {}
    proven: list[Guarantee] = []
    if isinstance(mechanism, Exponential):
        given = mechanism.options
        hops = (given.min_hops, given.max_hops or given.min_hops)
        parameters = {"gamma": mechanism.gamma, "min_hops": hops[0], "max_hops": hops[1]}
        if given.max_density >= 1:
            proven = guarantees(mechanism.gamma, given.max_density, *hops, spread)
            ratio = proven[0].ratio
    elif spread != 1:
        raise InputError(f"spread is for the guarantees of exponential, not of {name}")
    if isinstance(mechanism, QueueingPrice):
        ratio, top = mechanism.ratio, float(mechanism.limits[0])
        parameters = {"max_utilization": top}
    if isinstance(mechanism, Index) and ratio:
        parameters["k"] = float(mechanism.k[0])

    def price(utilization: float) -> float | None:
        loads = Loads(network)
        loads.book([Path(("a", "b"), (0,), utilization * capacity)])
        posted = float(mechanism.prices(loads)[0])
        return posted if posted < float("inf") else None

    steps = [step / _STEPS for step in range(_STEPS) if step / _STEPS < top - 1e-12]
    points = [(utilization, price(utilization)) for utilization in (*steps, top)]
    shown = mechanism.options.model_dump(mode="json")
    return Curve(name, shown, capacity, ratio, parameters, proven, points)
