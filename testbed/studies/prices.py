"""What selfish users cost under each kind of price, and with an approximate search."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...mechanisms import Loads, Request, create_mechanism
from ...mechanisms.qos.bounded_search import BoundedSearch
from ...mechanisms.qos.delay_bounds import KBIT
from ...mechanisms.search.graph import Graph
from ...topologies import Network, load_network
from ..equilibria import equilibrium
from ..reports.plots import new_figure, plot_series
from ..results.summaries import Row
from ..traffic.workloads import generate_requests
from .study import Study

CURVE = {"curve": "power", "exponent": 4, "base": 0.1}
USUAL_LOAD = 0.3

Job = tuple[str, float, int, int]  # The panel, its setting, the number of types, and the seed.


def bounded_traffic(network: Network, count: int, *, load: float, seed: int) -> list[Request]:
    """Generated traffic with bursts of 2 to 10 ms, and bounds that some detours meet too.

    A delay bound is 1.2 to 2 times the least delay of the links, plus the time of the burst.
    Every other request has a jitter bound of that time as well.
    """
    draw = np.random.default_rng(seed)
    search, unlimited = BoundedSearch(Graph(network)), np.full(len(network.arcs), np.inf)
    requests = []
    for number, request in enumerate(generate_requests(network, count, load=load, seed=seed)):
        quickest = search.best_offer(request, unlimited)
        assert quickest  # Generated pairs are connected.
        burst_ms = draw.uniform(2, 10)
        burst = request.rate * burst_ms / KBIT
        requests.append(
            replace(
                request,
                value=request.value and request.value / 5,
                burst=burst,
                packet=min(max(burst / 20, 1), 1500),
                max_delay=quickest.delay * draw.uniform(1.2, 2) + burst_ms,
                max_jitter=burst_ms if number % 2 else None,
            )
        )
    return requests


def _jobs(quick: bool) -> list[Job]:
    settings = {
        "load": (0.3,) if quick else (0.1, 0.2, 0.3, 0.45, 0.6, 0.8),
        "epsilon": (0.1, 3) if quick else (0.01, 0.03, 0.1, 0.3, 1, 3),
        "users": (2,) if quick else (1, 3, 10, 20),
    }
    types, seeds = (12, range(1)) if quick else (60, range(5))
    return [(panel, x, types, seed) for panel, xs in settings.items() for x in xs for seed in seeds]


def _run(job: Job) -> list[Row]:
    panel, x, types, seed = job
    network = load_network("sndlib/nobel-eu", capacity=100)
    load = x if panel == "load" else USUAL_LOAD
    requests = bounded_traffic(network, types, load=load, seed=seed)
    ratios = {}
    if panel == "epsilon":
        ratios["social cost at equilibrium"] = equilibrium(
            network, requests, CURVE | {"epsilon": x}
        ).ratio
        overpaid = _overpayments(
            network, bounded_traffic(network, 10 * types, load=load, seed=seed), x
        )
        ratios |= {"mean payment": float(np.mean(overpaid)), "worst payment": max(overpaid)}
    for pricing in ("marginal", "average", "flat") if panel != "epsilon" else ():
        users = int(x) if panel == "users" else None
        options = CURVE | {"pricing": pricing}
        found = equilibrium(network, requests, options, dynamics=users, seed=seed)
        ratios[pricing] = found.dynamics["ratio"] if found.dynamics else found.ratio
    return [
        {"panel": panel, "series": series, "x": x, "loss": ratio and round(ratio - 1, 9)}
        for series, ratio in ratios.items()
    ]


def _overpayments(network: Network, requests: list[Request], epsilon: float) -> list[float]:
    """Each approximate payment over the exact one at the same loads, as the network fills."""
    exact, near = (create_mechanism("qos", network, CURVE | {"epsilon": e}) for e in (0, epsilon))
    loads, ratios = Loads(network), []
    for request in (replace(request, value=None) for request in requests):
        best = exact.decide(request, loads)
        if best.admitted:
            ratios.append(near.decide(request, loads).payment / best.payment)
            loads.book(best.paths)
    return ratios


_PANELS = {
    "load": ("Prices, at equilibrium", "offered load"),
    "users": ("Prices, as users come and go", "users of each type"),
    "epsilon": ("The approximate search", "ε"),
}


def _draw(rows: list[Row]) -> Figure:
    figure = new_figure(12, 4)
    for axes, (panel, (title, label)) in zip(figure.subplots(1, 3), _PANELS.items(), strict=True):
        plot_series(axes, [row for row in rows if row["panel"] == panel], "x", "loss", "series")
        axes.set(title=title, xlabel=label, xscale="linear" if panel == "load" else "log")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(frameon=False)
    figure.supylabel("cost above the least possible", fontsize="medium")
    return figure


STUDY = Study(
    name="prices",
    summary="selfish users under marginal, average and flat prices, and the loss against ε",
    jobs=_jobs,
    run=_run,
    keys=("panel", "series", "x"),
    measures=("loss",),
    draw=_draw,
)
