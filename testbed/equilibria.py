"""Selfish users beside the social optimum, as `pricepath equilibrium` reports them."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast, get_args

from ..mechanisms import Request, create_mechanism
from ..mechanisms.convex.curves import Curves
from ..mechanisms.qos.dynamics import MOMENTS, Moment, come_and_go
from ..mechanisms.qos.equilibrium import Game, Settlement, Tariff
from ..mechanisms.qos.mechanism import Qos
from ..mechanisms.search.graph import Graph
from ..topologies import InputError, Network
from ..topologies.errors import located, unknown
from ..topologies.quantities import check_range
from .progress import Progress, silent
from .results.summaries import amount
from .simulator import check_trace
from .traffic.frames import Trace, as_trace

VERSION = 1
_MAX_USERS = 100_000  # Present at once, over all types.

Document = dict[str, Any]


def _cost_ratio(cost: float, optimum: float) -> float | None:
    """1 where they agree; otherwise None unless the optimum is above 0."""
    if optimum > 0:
        return cost / optimum
    return 1.0 if math.isclose(cost, optimum, rel_tol=1e-9) else None


@dataclass(frozen=True, kw_only=True, repr=False)
class Equilibrium:
    """`equilibrium`, `optimum`, `big_user` and `dynamics` are as `--json` prints them."""

    network: str
    options: Mapping[str, Any]
    equilibrium: Document
    optimum: Document
    big_user: Document | None
    dynamics: Document | None
    warnings: tuple[str, ...]

    @property
    def ratio(self) -> float | None:
        """The equilibrium's social cost over the optimum's."""
        return _cost_ratio(self.equilibrium["cost"], self.optimum["cost"])

    def __repr__(self) -> str:
        costs = f"cost {amount(self.equilibrium['cost'])}, at best {amount(self.optimum['cost'])}"
        return f"<Equilibrium on {self.network}: {costs}>"

    def to_dict(self) -> Document:
        return {"version": VERSION, "ratio": self.ratio} | vars(self)


def equilibrium(
    network: Network,
    requests: Trace,
    options: Mapping[str, Any] | None = None,
    *,
    big_user: Trace = (),
    tariff: str = "increment",
    dynamics: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Equilibrium:
    """Where crowds of small users settle under the prices of `qos` with these `options`.

    One user routes all the requests in `big_user`, and pays by `tariff`. With `dynamics`, each
    request is also played out as that many users who come and go.

    >>> from pricepath.topologies.model import Link, Price
    >>> pigou = Network([Link("a", "b", 9, price=Price(1)), Link("a", "b", 9, price=Price(0, 2))])
    >>> round(equilibrium(pigou, [Request("a", "b", 1)], {"pricing": "average"}).ratio, 6)
    1.333333
    """
    small, big = as_trace(requests, network), as_trace(big_user, network)
    check_trace(network, small)
    with located("the big user"):
        check_trace(network, big)
    if not small + big:
        raise InputError("an equilibrium needs at least one request")
    if any(request.constrained or request.protect for request in small + big):
        raise InputError(
            "in an equilibrium users choose among all paths, so a request cannot have "
            "reverse_rate, avoid, via or protect"
        )
    if tariff not in get_args(Tariff):
        raise unknown("tariff", tariff, get_args(Tariff))
    if dynamics is not None:
        check_range("dynamics", dynamics, 1, max(_MAX_USERS // len(small + big), 1))
        check_range("seed", seed, 0, 2**63)
        if big and tariff == "posted":
            raise InputError("the dynamics have no big user at posted prices")
    mechanism = cast(Qos, create_mechanism(Qos, network, options))
    own, (social, posted) = mechanism.options, mechanism.pricing
    types, graph = list(map(own.limited, small + big)), Graph(network)
    game = Game(graph, types, own.max_steps, big=len(small))
    progress("solving", 0, 0)
    best = game.settle(social)
    selfish = game.settle(posted, cast(Tariff, tariff), own.epsilon)
    moments = []
    for moment in come_and_go(graph, types, own, dynamics, seed) if dynamics else ():
        moments.append(moment)
        progress("coming and going", len(moments), MOMENTS)

    def described(state: Settlement, prices: Curves) -> Document:
        return {"cost": game.social_cost(social, state)} | _state(network, types, state, prices)

    bill = game.big_bill(posted, selfish, cast(Tariff, tariff))
    return Equilibrium(
        network=network.name,
        options=own.model_dump(mode="json"),
        equilibrium=described(selfish, posted),
        optimum=described(best, social),
        big_user={"tariff": tariff, "requests": len(big), "payment": bill} if big else None,
        dynamics={"users": dynamics, "seed": seed} | _summary(moments) if moments else None,
        warnings=(*network.notes, *_warnings(types, selfish, best)),
    )


def _state(
    network: Network, types: Sequence[Request], state: Settlement, curves: Curves
) -> Document:
    arcs = network.arcs
    columns = (state.loads.tolist(), curves.prices(state.loads).tolist(), state.tolls.tolist())
    return {
        "regret": state.regret,
        "settled": state.settled,
        "links": [
            {"from": arc.src, "to": arc.dst, "link": arc.link}
            | {"load": load, "price": price, "toll": toll}
            for arc, load, price, toll in zip(arcs, *columns, strict=True)
        ],
        "requests": [
            {
                "src": request.src,
                "dst": request.dst,
                "served": served,
                "paths": [
                    {
                        "nodes": [request.src, *(arcs[arc].dst for arc in path)],
                        "links": [arcs[arc].link for arc in path],
                        "rate": rate,
                    }
                    for path, rate in sorted(flows.items(), key=lambda item: -item[1])
                ],
            }
            for request, served, flows in zip(types, state.served, state.flows, strict=True)
        ],
    }


def _summary(moments: Sequence[Moment]) -> Document:
    cost = statistics.fmean(moment.cost for moment in moments)
    optimum = statistics.fmean(moment.optimum for moment in moments)
    ratios = [moment.cost / moment.optimum for moment in moments if moment.optimum > 0]
    return {
        "cost": cost,
        "optimum": optimum,
        "ratio": _cost_ratio(cost, optimum),
        "worst_ratio": max(ratios, default=None),
        "blocked": sum(m.blocked for m in moments) / max(sum(m.arrived for m in moments), 1),
        "moments": [moment._asdict() for moment in moments],
    }


def _warnings(types: Sequence[Request], selfish: Settlement, best: Settlement) -> Iterable[str]:
    if any(request.duration is not None for request in types):
        yield "time and duration are ignored: all the requests are taken to be present at once"
    for name, state in (("equilibrium", selfish), ("optimum", best)):
        if not state.exact:
            yield f"the {name} is not proven, since a search reached max_steps"
        elif not state.settled:
            yield f"the {name} is not exact: users could save {state.regret:.2g} of their bills"
    if full := int((selfish.tolls > 0).sum()):
        yield f"the prices alone would overfill {full} links, so the equilibrium has tolls there"
