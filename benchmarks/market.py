"""What `market` wins, and what tenants can do to it, as Markdown tables. Exits with 1 on a miss.

python benchmarks/market.py [--matrices FILE ...] [--only SECTION ...] [--no-baselines] [--tiny]
"""

import argparse
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from market_play import CHEAT, CHEATS, DAY, HOUR, Operator, in_pieces
from targets.baselines.network_calendar import NetworkXCalendar
from targets.traffic import arcs_of

from pricepath.mechanisms import Request
from pricepath.mechanisms.request import BYTES_PER_MBIT
from pricepath.testbed import generate_bookings, hindsight_optimum, simulate
from pricepath.testbed.traffic.matrices import read_matrices
from pricepath.topologies import Network, load_network

BACKBONES = ("nobel-us", "nobel-germany", "atlanta", "geant")
TOP_VALUES = {"uniform:1,6": 6.0, "loguniform:1,100": 100.0}
LIGHT_LOAD = 0.2
LARGE_NETWORK = "gabriel/500/0"


class Row(NamedTuple):
    cells: tuple[str, ...]
    met: bool = True


@dataclass(frozen=True)
class Setting:
    """`matrices` are files of Abilene's traffic. `network` is the one that is upset and cheated."""

    matrices: list[str]
    backbones: list[str]
    network: str
    seed: int
    tiny: bool
    baselines: bool = True

    def traffic(self, name: str, days: float, **shape: Any) -> tuple[Network, list[Request]]:
        network = load_network(name if {":", "/"} & set(name) else f"sndlib/{name}", capacity=1000)
        if file := shape.pop("file", None):
            shape["matrices"] = read_matrices(file, network)
        count = 150 if self.tiny else None
        length = None if file and days == 7 else days
        return network, generate_bookings(network, count, days=length, seed=self.seed, **shape)

    def sources(self) -> Iterator[tuple[str, str, str | None]]:
        """A label, a network, and its matrices if it has any."""
        yield from (("abilene, measured", "abilene", file) for file in self.matrices)
        yield from ((name, name, None) for name in self.backbones)


def shares(setting: Setting) -> Iterator[Row]:
    """Share of the hindsight bound over a week; `market` must average 90% for both kinds"""
    names = ["first-come", "exponential"] * setting.baselines + ["market"]
    yield Row(("traffic", "values", "requests", *(f"`{name}`" for name in names)))
    every: dict[str, list[list[float]]] = {values: [] for values in TOP_VALUES}
    for label, name, file in setting.sources():
        for values, top in TOP_VALUES.items():
            network, trace = setting.traffic(name, 7, values=values, file=file)
            won = _shares_of_bound(network, trace, names, top)
            every[values].append(won)
            yield Row((label, values, f"{len(trace):,}", *(f"{share:.1%}" for share in won)))
    for values, found in every.items():
        means = [statistics.fmean(column) for column in zip(*found, strict=True)]
        yield Row(("mean", values, "", *(f"{mean:.1%}" for mean in means)), means[-1] >= 0.9)


def _shares_of_bound(
    network: Network, trace: list[Request], names: list[str], top: float
) -> list[float]:
    """Only `exponential` is told the top value."""
    bound = hindsight_optimum(network, trace, time_limit=3600).bound
    told = {"exponential": {"max_density": top}}
    return [simulate(network, trace, name, told.get(name, {})).welfare / bound for name in names]


def hours(setting: Setting) -> Iterator[Row]:
    """Share of the bound for the same weeks with uniform values, when all times are whole hours"""
    yield Row(("traffic", "`market`"))
    values, found = "uniform:1,6", []
    for label, name, file in setting.sources():
        network, trace = setting.traffic(name, 7, values=values, file=file)
        trace = sorted(map(_in_whole_hours, trace), key=lambda request: request.time or 0)
        found += _shares_of_bound(network, trace, ["market"], TOP_VALUES[values])
        yield Row((label, f"{found[-1]:.1%}"))
    yield Row(("mean", f"{statistics.fmean(found):.1%}"))


def _in_whole_hours(request: Request) -> Request:
    """With its start, its notice, its length and its time to spare each rounded."""

    def rounded(seconds: float) -> float:
        return round(seconds / HOUR) * HOUR

    begins = _begins(request)
    length = request.duration or (request.volume or 0) / BYTES_PER_MBIT / request.rate
    start, stay = begins // HOUR * HOUR, rounded(length)
    asked = max(start - rounded(begins - (request.time or 0)), 0)
    if request.volume is None:
        return replace(request, time=asked, start=start, duration=stay)
    deadline = start + stay + rounded((request.deadline or 0) - begins - length)
    volume, value = (whole * stay / length for whole in (request.volume, request.value or 0))
    return replace(request, time=asked, start=start, deadline=deadline, volume=volume, value=value)


def light(setting: Setting) -> Iterator[Row]:
    """Welfare beside `first-come` over two days at light load; it must be at least 98%"""
    yield Row(("traffic", "values", "`market`"))
    for label, name, file in setting.sources():
        for values in TOP_VALUES:
            network, trace = setting.traffic(name, 2, values=values, file=file, load=LIGHT_LOAD)
            won, baseline = (simulate(network, trace, m).welfare for m in ("market", "first-come"))
            yield Row((label, values, f"{won / baseline:.1%}"), won >= 0.98 * baseline)


def opening(setting: Setting) -> Iterator[Row]:
    """Welfare beside `first-come` on the first day, also after false bids; it must be 98%"""
    yield Row(("load", "values", "`market`", "after 100 low bids"))
    for load in (0.5, 1.5):
        for values in TOP_VALUES:
            network, trace = setting.traffic(setting.network, 1, values=values, load=load)
            low = [
                replace(r, time=0, value=(r.value or 0) / 1e6, tenant=CHEAT) for r in trace[:100]
            ]
            baseline = Operator(network, "first-come", {}, 2 * DAY).run(trace).welfare()
            won = [
                Operator(network, "market", {}, 2 * DAY).run(before + trace).welfare() / baseline
                for before in ([], low)
            ]
            yield Row((f"{load}", values, *(f"{share:.1%}" for share in won)), min(won) >= 0.98)


def upsets(setting: Setting) -> Iterator[Row]:
    """Welfare beside `exponential` in the day after an upset; it must be at least 100%"""
    yield Row(("upset", *TOP_VALUES))
    at, end = 1.5 * DAY, 2.5 * DAY
    ratios: dict[str, list[float]] = {}
    for values, top in TOP_VALUES.items():
        network, usual = setting.traffic(setting.network, end / DAY, values=values)
        _, more = replace(setting, seed=setting.seed + 1).traffic(
            setting.network, end / DAY, values=values
        )
        more = [request for request in more if (request.time or 0) >= at]
        source = Counter(request.src for request in usual).most_common(1)[0][0]
        traces = {
            "twice the requests": usual + more,
            "four times those from one node": usual + 3 * [r for r in more if r.src == source],
            "values × 10": _revalued(usual, at, 10),
            "values ÷ 10": _revalued(usual, at, 0.1),
            "the busiest link lost": usual,
        }
        for upset, trace in traces.items():
            won = []
            for mechanism in ("market", "exponential"):
                operator = Operator(network, mechanism, {"max_density": top}, end)
                if trace is usual:
                    operator.at(at, partial(operator.lose_link, _busiest_link(network, usual)))
                won.append(operator.run(trace).welfare(since=at))
            ratios.setdefault(upset, []).append(won[0] / won[1])
    for upset, found in ratios.items():
        yield Row((upset, *(f"{ratio:.1%}" for ratio in found)), min(found) >= 1)


def _revalued(trace: list[Request], since: float, factor: float) -> list[Request]:
    return [
        replace(r, value=(r.value or 0) * factor) if (r.time or 0) >= since else r for r in trace
    ]


def _busiest_link(network: Network, trace: list[Request]) -> list[int]:
    paths = (
        path for d in simulate(network, trace[:500], "first-come").decisions for path in d.paths
    )
    busiest = network.arcs[Counter(arc for p in paths for arc in p.arcs).most_common(1)[0][0]]
    ends = {busiest.src, busiest.dst}
    return [number for number, arc in enumerate(network.arcs) if {arc.src, arc.dst} == ends]


def cheats(setting: Setting) -> Iterator[Row]:
    """What the others keep of their welfare, and with the cheat's payments; that must be 95%"""
    yield Row(("way round the price", "values", "the others keep", "with its payments"))
    since, end = DAY, 3 * DAY
    for values in TOP_VALUES:
        network, trace = setting.traffic(setting.network, end / DAY, values=values)
        # Those that run past the end would count whole, and the cheat's payments there not at all.
        trace = [r for r in trace if (r.deadline or _begins(r) + r.weight) <= end]
        alone = Operator(network, "market", {}, end).run(trace).welfare(since)
        for cheat in CHEATS:
            operator = Operator(network, "market", {}, end)
            for like in trace[::2]:
                if (like.time or 0) >= since:
                    operator.at(like.time or 0, partial(cheat, operator, like))
            kept = operator.run(trace).welfare(since) / alone
            whole = kept + operator.takings / alone
            name = cheat.__name__.replace("_", " ")
            yield Row((name, values, f"{kept:.1%}", f"{whole:.1%}"), whole >= 0.95)


def _begins(request: Request) -> float:
    return request.start or request.time or 0.0


def pieces(setting: Setting) -> Iterator[Row]:
    """What a tenant saves by asking in four pieces whenever that is cheaper; it must be under 1%"""
    yield Row(("pieces", "values", "saving"))
    for values in TOP_VALUES:
        network, trace = setting.traffic(setting.network, 2, values=values)
        operator = Operator(network, "market", {}, 2 * DAY)
        found: list[dict[str, tuple[float, float]]] = []

        def compare(like: Request, operator: Operator = operator, found: Any = found) -> None:
            if operator.quote(like).admitted:
                found.append(in_pieces(operator, like))

        for like in trace[::3]:
            if (like.time or 0) > HOUR:
                operator.at(like.time or 0, partial(compare, like))
        operator.run(trace)
        for way in sorted({way for costs in found for way in costs}):
            whole, cut = map(sum, zip(*(c[way] for c in found if way in c), strict=True))
            yield Row((way, values, f"{1 - cut / whole:.2%}"), cut > 0.99 * whole)


def speed(setting: Setting) -> Iterator[Row]:
    """CPU µs to decide a stay and book it, beside the NetworkX calendar; it must take half"""
    yield Row(("network", "stays", "NetworkX", "`market`", "of that, learning", "speed-up"))
    large = {} if setting.tiny else {LARGE_NETWORK: 0.03}
    for name, days in ({setting.network: 2} | large).items():
        network, trace = setting.traffic(name, days, transfers=0)
        Operator(network, "market", {}, days * DAY).run(trace[:20])  # Loads the kernels.
        theirs, began = NetworkXCalendar(arcs_of(network)), time.process_time()
        for request in trace:
            stay = request.rate, _begins(request), _begins(request) + request.weight
            answer = theirs.decide(request.src, request.dst, *stay)
            if answer.price <= (request.value or 0):
                theirs.add(answer.nodes, *stay)
        between = time.process_time()
        operator = Operator(network, "market", {}, days * DAY).run(trace)
        seconds = between - began, time.process_time() - between, operator.learning
        cells = (f"{part / len(trace) * 1e6:,.0f}" for part in seconds)
        ratio = seconds[0] / seconds[1]
        yield Row((name, f"{len(trace):,}", *cells, f"{ratio:.2f}"), ratio >= 2)


SECTIONS: dict[str, Callable[[Setting], Iterator[Row]]] = {
    section.__name__: section
    for section in (shares, pieces, upsets, opening, light, cheats, hours, speed)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", nargs="+", default=[], help="weeks of Abilene's traffic")
    parser.add_argument("--backbones", nargs="*", default=list(BACKBONES), help="SNDlib's names")
    parser.add_argument("--network", default="abilene", help="for all but shares, hours and light")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--no-baselines", action="store_true", help="only `market` in shares, which is far quicker"
    )
    parser.add_argument("--tiny", action="store_true", help="only see that it runs; judge nothing")
    given = parser.parse_args()
    backbones = given.backbones[:1] if given.tiny else given.backbones
    setting = Setting(
        given.matrices, backbones, given.network, given.seed, given.tiny, not given.no_baselines
    )
    if not setting.matrices and {"shares", "hours", "light"} & set(given.only):
        print("No --matrices were given, so measured traffic is left out.")
    missed = 0
    for name in given.only:
        print(f"\n{SECTIONS[name].__doc__}.\n")
        for number, (cells, met) in enumerate(SECTIONS[name](setting)):
            miss = not (met or setting.tiny)
            missed += miss
            print("|", " | ".join(cells), "| MISSED" if miss else "|", flush=True)
            if number == 0:
                print("| --- " * len(cells) + "|")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
