"""Shu and Krunz's experiments: what a route costs the buyer under the auction and under VCG."""

import math
import random
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from ...mechanisms import Loads, Request
from ...mechanisms.auction.mechanism import Auction, Vcg
from ...topologies import Network, Node
from ..reports.plots import new_figure, plot_series
from ..results.summaries import Row
from ..traffic.relay_networks import disjoint_paths, hot_zone
from .study import Study

# Each experiment's settings, and what they are.
_SETTINGS: dict[str, tuple[tuple[float, ...], str]] = {
    "paths": ((2, 3, 4, 6, 8, 10), "disjoint paths, of 4 relays each"),
    "length": ((1, 2, 4, 6, 8, 10), "relays on each of 3 disjoint paths"),
    "error": ((0, 0.05, 0.1, 0.2, 0.3), "error ε in the prior; 4 paths of 3 relays"),
    "range": ((175, 200, 250, 300, 350), "range in m, among 100 relays"),
    "relays": ((50, 75, 100, 150, 200), "relays, with a range of 250 m"),
    "demand": ((0.5, 1, 2, 3, 4, 6, 8), "demand in Mbit/s, among 100 relays"),
}
_LAYOUTS = 5  # Of each run on random networks.


class Job(NamedTuple):
    experiment: str
    setting: float
    seed: int
    sessions: int


class Session(NamedTuple):
    """A route that was bought: its price and cost for each Mbit/s, and its relays."""

    price: float
    cost: float
    relays: frozenset[str]


Costs = Callable[[Node], float]
Buyers = dict[str, Auction]


def _jobs(quick: bool) -> list[Job]:
    return [
        Job(experiment, setting, seed, 20 if quick else 200)
        for experiment, (settings, _) in _SETTINGS.items()
        for setting in ((settings[0], settings[-1]) if quick else settings)
        for seed in range(1 if quick else 10)
    ]


def _markets(job: Job, draw: random.Random) -> Iterator[tuple[Buyers, Costs]]:
    """Buyers that are compared on the same costs, and how a relay's true cost is drawn."""

    def from_its_prior(node: Node) -> float:
        return draw.uniform(*(node.prior or {})["uniform"])

    def both(network: Network) -> Buyers:
        return {"auction": Auction(network), "vcg": Vcg(network)}

    experiment, setting = job.experiment, job.setting
    if experiment in ("paths", "length"):
        shape = (int(setting), 4) if experiment == "paths" else (3, int(setting))
        yield both(disjoint_paths(*shape, {"uniform": [0, 2]})), from_its_prior
    elif experiment == "error":
        narrow = Auction(disjoint_paths(4, 3, {"uniform": [setting, 2 - setting]}))
        steep = Auction(disjoint_paths(4, 3, {"exponential": {"rate": 1 + setting}}))
        flat = {"uniform, too narrow": narrow, "uniform, taken for exponential": steep}
        yield flat, lambda _: draw.uniform(0, 2)
        yield {"exponential, rate too high": steep}, lambda _: draw.expovariate(1)
    else:
        relays = int(setting) if experiment == "relays" else 100
        reach = setting if experiment == "range" else 250
        for _ in range(_LAYOUTS):
            network = hot_zone(relays, reach, draw, limited=experiment == "demand")
            buyers = both(network)
            if experiment == "demand":
                buyers = {
                    "auction": buyers["auction"],
                    "vcg, one path": Vcg(network, paths="single"),
                    "auction, one path": Auction(network, paths="single"),
                }
            yield buyers, from_its_prior


def _session(buyer: Auction, loads: Loads, costs: dict[str, float], rate: float) -> Session | None:
    """A relay below its prior reports the least that it may, and one above it withdraws."""
    for node in buyer.network.nodes:
        if node.prior:
            low, high = node.prior.get("uniform", (0, math.inf))
            cost = costs[node.name]
            offered = (node.capacity or math.inf) if cost <= high else 0
            buyer.relays.report(node.name, min(max(cost, low), high), offered)
    decision = buyer.decide(Request("s", "d", rate), loads)
    if not decision.admitted:
        return None
    spent = sum(path.rate * costs[name] for path in decision.paths for name in path.nodes[1:-1])
    return Session(decision.payment / rate, spent / rate, frozenset(decision.payouts))


def _run(job: Job) -> list[Row]:
    draw = random.Random(job.seed)
    rate = job.setting if job.experiment == "demand" else 1
    random_networks = job.experiment in ("range", "relays", "demand")
    outcomes: dict[str, list[Session | None]] = defaultdict(list)
    for buyers, true_cost in _markets(job, draw):
        network = next(iter(buyers.values())).network
        loads = Loads(network)
        for _ in range(job.sessions // (2 * _LAYOUTS if random_networks else 1)):
            costs = {node.name: true_cost(node) for node in network.nodes if node.prior}
            for name, buyer in buyers.items():
                outcomes[name].append(_session(buyer, loads, costs, rate))
    rows = []
    for name, sessions in outcomes.items():
        served = list(filter(None, sessions))
        pairs = zip(sessions, outcomes.get("vcg", ()), strict=False)
        differs = [ours.relays != theirs.relays for ours, theirs in pairs if ours and theirs]
        rows.append(
            {
                "experiment": job.experiment,
                "setting": job.setting,
                "buyer": name,
                "price": _mean([session.price for session in served]),
                "cost": _mean([session.cost for session in served]),
                "served": len(served) / len(sessions),
                "unlike_vcg": _mean(differs),
            }
        )
    return rows


def _mean(values: list[float] | list[bool]) -> float | None:
    return statistics.fmean(values) if values else None


def _draw(rows: list[Row]) -> Figure:
    figure = new_figure(14, 7.5)
    panels = [(experiment, "price") for experiment in _SETTINGS]
    panels.insert(3, ("error", "served"))
    panels.append(("demand", "served"))
    for axes, (experiment, measure) in zip(figure.subplots(2, 4).flat, panels, strict=True):
        shown = [row for row in rows if row["experiment"] == experiment]
        plot_series(axes, shown, "setting", measure, "buyer")
        for line in list(axes.lines) if measure == "price" else ():
            own = [row for row in shown if row["buyer"] == line.get_label()]
            costs = [math.nan if row["cost"] is None else row["cost"] for row in own]
            axes.plot(line.get_xdata(), costs, "--", color=line.get_color(), linewidth=1)
        label = "price (solid) and cost (dashed) per Mbit/s"
        axes.set_ylabel(label if measure == "price" else "share of requests served")
        axes.set(xlabel=_SETTINGS[experiment][1], ylim=(0, None if measure == "price" else 1.05))
        axes.legend(frameon=False, fontsize="small")
    return figure


STUDY = Study(
    name="auction",
    summary="the relay auction's price beside VCG's, by topology, prior and demand",
    jobs=_jobs,
    run=_run,
    keys=("experiment", "setting", "buyer"),
    measures=("price", "cost", "served", "unlike_vcg"),
    draw=_draw,
)
