"""The most welfare that a trace allows, over all paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from ...topologies import Network
from ..optimum import TOLERANCE, Hindsight, Kind, Optimum, Runs, Timer
from ..request import Request
from .instance import Instance, Plan, Route
from .integer_models import LinkModel, PathModel, charge_passers
from .linear_program import Program
from .subgradient import descend

# HiGHS overruns its time limit on integer programs much larger than this.
_MOST_INTEGER_ENTRIES = 600_000
# Past these, the simplex method is too slow to use at all, or to use without a good start.
_MOST_COSTED_CELLS = 8_000
_FEW_PERIODS = 150
_DESCENT_ROUNDS = 400


@dataclass(frozen=True)
class MostWelfare(Hindsight):
    """Admitted value, less `queueing` × the packets queued at M/M/1 links.

    The fractional problem is solved by column generation: the link tolls of the paths tried so
    far show each request its next path, until none gains. The integer problem starts from that
    solution, rounded, and goes on to branch and bound: first on those paths, then with a
    variable for every request on every link.
    """

    network: Network
    queueing: float = 0.0

    def solve(
        self, requests: Sequence[Request], kind: Kind, seconds_left: Timer, known: Runs = ()
    ) -> Optimum:
        if not self.network.arcs or not any(request.value for request in requests):
            return Optimum("welfare", kind, 0.0, 0.0)
        search = _Search(Instance(self.network, requests, self.queueing), seconds_left)
        search.relax(whole=kind == "exact")
        fractional = search.fractional
        if kind == "bound" and search.closes(fractional):
            return Optimum("welfare", kind, min(fractional, search.bound), search.bound)
        search.offer(search.rounded)
        for decisions in known:
            search.offer(
                [Route(i, d.paths[0].arcs) for i, d in enumerate(decisions) if len(d.paths) == 1]
            )
        if kind == "bound":
            value = max(fractional, search.best.welfare)
        else:
            search.branch(one_path_each=is_forest(self.network))
            value = search.best.welfare
        return Optimum("welfare", kind, value, max(value, search.bound))


def is_forest(network: Network) -> bool:
    return bool(nx.is_forest(nx.MultiGraph([(link.src, link.dst) for link in network.links])))


class _Search:
    """The best solutions and the least bound so far, and the ways to improve them."""

    def __init__(self, instance: Instance, seconds_left: Timer) -> None:
        self.instance = instance
        self.seconds_left = seconds_left
        self.best = Plan(0.0, [])
        self.fractional = 0.0
        self.bound = np.inf
        self.tractable = np.count_nonzero(instance.least_tolls) <= _MOST_COSTED_CELLS
        self.rounded: list[Route] = []  # Every path tried, the most promising first.

    def closes(self, value: float) -> bool:
        return value >= self.bound * (1 - TOLERANCE / 2)

    def offer(self, routes: Sequence[Route]) -> None:
        self.best = max(self.best, self.instance.pack(routes), key=lambda plan: plan.welfare)

    def relax(self, whole: bool) -> None:
        """Lower `bound` to the fractional optimum, and raise `fractional` to it."""
        instance = self.instance
        # Half the time at most, where the integer search is still to come.
        reserve = min(self.seconds_left(), 1e9) / 2 if whole else 0.0
        amounts: dict[Route, float] = {}
        if len(instance.weight) > _FEW_PERIODS or not self.tractable:
            self.bound, self.fractional, amounts = descend(
                instance, _DESCENT_ROUNDS, lambda: self.seconds_left() > reserve, whole
            )
        if self.tractable:
            amounts = self._generate_columns(amounts, reserve, whole)
        density = instance.value / instance.rate
        self.rounded = sorted(
            amounts, key=lambda r: (-round(amounts[r], 6), -density[r.number] / len(r.arcs))
        )

    def _generate_columns(
        self, guess: dict[Route, float], reserve: float, whole: bool
    ) -> dict[Route, float]:
        """The amount on each route in the best solution; `guess` if there is none better."""
        instance, program = self.instance, Program(self.instance)
        fresh = [route for route, amount in guess.items() if amount > 0.02]
        if fresh:
            program.watch(instance.utilization(fresh, np.array([guess[r] for r in fresh])) > 0.97)
        else:
            response = instance.respond(instance.least_tolls, whole)
            self.bound, fresh = response.bound, response.gaining
        tried: set[Route] = set()
        tightened = False
        while (fresh or tightened) and not self.closes(self.fractional):
            tried.update(fresh)
            program.add_routes(fresh)
            solved = program.relax(self.seconds_left() - reserve)
            if solved is None:
                break
            amounts = solved.solution[program.columns]
            value = instance.welfare(program.routes, amounts)
            if value >= self.fractional:
                self.fractional, guess = value, dict(zip(program.routes, amounts, strict=True))
            tightened = program.tighten(solved.solution)
            bound, surplus, routes = instance.respond(solved.tolls, whole)
            self.bound = min(self.bound, bound)
            gaining = np.flatnonzero(surplus > solved.surplus + 1e-9 * instance.value)
            fresh = [routes[i] for i in gaining if routes[i] not in tried]
        return dict.fromkeys(tried, 0.0) | guess

    def branch(self, one_path_each: bool) -> None:
        instance = self.instance
        if self.closes(self.best.welfare) or not self.tractable:
            return
        stays = np.diff(instance.share.indptr)
        routes = list(dict.fromkeys([*self.rounded, *self.best.routes]))
        if one_path_each:
            routes = instance.respond(instance.least_tolls, True).gaining
        by_link = not one_path_each and stays.sum() * len(instance.limit) <= _MOST_INTEGER_ENTRIES
        if sum(stays[number] * len(arcs) for number, arcs in routes) <= 5 * _MOST_INTEGER_ENTRIES:
            reserve = min(self.seconds_left(), 1e9) * 0.6 if by_link else 0.0
            self._improve(PathModel(instance, routes), reserve, complete=one_path_each)
        if by_link:
            self._improve(LinkModel(instance), 0.0, complete=True)

    def _improve(self, model: PathModel, reserve: float, *, complete: bool) -> None:
        """Branch and bound. Only a `complete` model, which has every path, proves a bound."""
        program = model.program
        program.watch(self.instance.utilization(program.routes, np.ones(len(program.routes))) > 1)
        while not self.closes(self.best.welfare) and self.seconds_left() > reserve:
            start = model.amounts(self.best.routes)
            if (found := program.branch(self.seconds_left() - reserve, start)) is None:
                return
            if complete:
                self.bound = min(self.bound, found.bound)
            solution = found.solution
            chosen = model.chosen(solution)
            self.offer(chosen)
            if not (program.tighten(solution) | charge_passers(program, solution)):
                return
