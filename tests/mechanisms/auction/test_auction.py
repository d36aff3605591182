"""The auction against the paper's examples, a linear program, and relays that lie."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scenarios import simple_paths
from scipy import stats
from scipy.optimize import brentq, linprog

from pricepath.mechanisms import Loads, Request, create_mechanism
from pricepath.testbed import hindsight_optimum, simulate
from pricepath.topologies import InputError, Link, Network, Node

FIVE = {"uniform": [0, 5]}
VARIANTS = [("auction", "multi"), ("auction", "single"), ("vcg", "multi"), ("vcg", "single")]
variants = pytest.mark.parametrize("name, paths", VARIANTS)


def relayed(ways, costs, capacities=None, priors=None):
    """Each way is a string of relays, one letter each, that leads from s to d."""
    pairs = dict.fromkeys(pair for way in ways for pair in pairwise(f"s{way}d"))
    nodes = [
        Node(n, cost=cost, capacity=(capacities or {}).get(n), prior=(priors or {}).get(n, FIVE))
        for n, cost in costs.items()
    ]
    return Network([Link(*pair, math.inf, directed=True) for pair in pairs], nodes)


def decide(network, rate=1, name="auction", request=None, **options):
    return simulate(network, [request or Request("s", "d", rate)], name, options).decisions[0]


def rates(decision):
    return {"".join(path.nodes[1:-1]): path.rate for path in decision.paths}


@pytest.mark.parametrize("paths", ["multi", "single"])
@pytest.mark.parametrize(
    "name, b, payouts",
    [
        ("auction", 4, {"A": 3}),
        ("vcg", 4, {"A": 4}),
        ("auction", 2.5, {"B": 3}),
        ("vcg", 2.5, {"A": 2.5}),
    ],
)
def test_the_examples_of_section_4_1(paths, name, b, payouts):
    priors = {"A": {"uniform": [0, 10]}, "B": {"uniform": [2, 10]}}
    network = relayed("AB", {"A": 2, "B": b}, priors=priors)
    assert decide(network, name=name, paths=paths).payouts == payouts
    assert decide(network, 4, name, paths=paths).payment == 4 * sum(payouts.values())


def test_the_example_of_section_5_3():
    costs = dict(zip("ABCEFGHI", (0.5, 0.5, 0.5, 0.75, 0.75, 1, 1, 1), strict=True))
    capacities = dict.fromkeys(costs, 0.5) | {"A": 1, "G": 1}
    decision = decide(relayed(["ABC", "AEF", "GEF", "GHI"], costs, capacities))
    assert rates(decision) == {"ABC": 0.5, "AEF": 0.5}
    assert decision.payouts == {"A": 1.5, "B": 1, "C": 1, "E": 0.875, "F": 0.875}
    assert decision.payment == 5.25


def test_a_first_choice_is_undone_where_the_greedy_algorithm_keeps_it():
    costs = {"A": 0.5, "B": 0.5, "C": 1, "D": 1, "E": 4.5}
    network = relayed(["AB", "AC", "DB", "E"], costs, dict.fromkeys(costs, 0.5))
    result = simulate(network, [Request("s", "d", 1)], "auction")
    assert rates(result.decisions[0]) == {"AC": 0.5, "DB": 0.5}
    assert result.decisions[0].payouts == dict.fromkeys("ABCD", 1.75)
    assert 2 * result.cost == 3


PRIORS = [
    ({"uniform": [0, 5]}, stats.uniform(0, 5)),
    ({"uniform": [1, 3]}, stats.uniform(1, 2)),
    ({"exponential": 2}, stats.expon(scale=2)),
    ({"beta": [2, 3, 0, 6]}, stats.beta(2, 3, 0, 6)),
]
RESERVE = 7


def random_market(seed, priors=PRIORS, ties=False):
    """Relays, some of them free, on parallel, one-way and narrow links; and each one's prior."""
    draw = random.Random(seed)
    nodes, beliefs = [], {}
    for name in "ABCDEFG"[: draw.randint(4, 7)]:
        capacity = draw.choice([None, 0.25, 0.5, 1, round(draw.uniform(0.1, 1), 3)])
        prior, belief = draw.choice(priors)
        cost = draw.choice([1, 2, 3]) if ties else float(belief.ppf(draw.uniform(0, 0.95)))
        if draw.random() < 0.85:
            beliefs[name] = belief
        nodes.append(Node(name, capacity=capacity, prior=prior, cost=beliefs.get(name) and cost))
    names = [node.name for node in nodes]
    pairs = [("s", name) for name in names[:3]] + [(name, "d") for name in names[-3:]]
    pairs += [draw.sample(names, 2) for _ in range(len(names) + 2)]
    links = [Link(*p, draw.choice([0.4, 1, 9]), directed=draw.random() < 0.3) for p in pairs]
    return Network(links, nodes), beliefs


class PathProgram:
    """The paper's program (24), over every path, solved by HiGHS."""

    def __init__(self, network, single):
        ways = list(simple_paths(network, "s", "d"))
        uses = np.array([[arc in way for way in ways] for arc in range(len(network.arcs))], float)
        self.crosses = {
            node.name: uses[[arc.dst == node.name for arc in network.arcs]].sum(axis=0)
            for node in network.nodes
            if node.name not in "sd"
        }
        self.rows = np.vstack([uses, *self.crosses.values()])
        self.limits = [arc.capacity for arc in network.arcs]
        self.limits += [network.nodes[network.index(n)].capacity or 9 for n in self.crosses]
        # Without the paths that are too narrow for the whole rate, the optimum is one path.
        narrow = self.rows[np.array(self.limits) < 1].any(axis=0)
        self.bounds = [(0, 0 if single and closed else 1) for closed in narrow]

    def solve(self, weights, relay=None):
        """The least total weight, and the relay's share; None if the rate does not fit."""
        if not self.bounds:
            return None
        lengths = sum(weight * self.crosses[name] for name, weight in weights.items())
        found = linprog(lengths, self.rows, self.limits, [[1] * len(lengths)], [1], self.bounds)
        return (found.fun, relay and self.crosses[relay] @ found.x) if found.success else None

    def steps(self, weights, relay, low, high):
        """(weight, share lost) where the relay's share falls: the corners of a concave value."""
        (f, x), (g, y) = (self.solve(weights | {relay: at}, relay) for at in (low, high))
        if x - y < 1e-7:
            return []
        meet = (g - f + x * low - y * high) / (x - y)
        if self.solve(weights | {relay: meet})[0] > f + x * (meet - low) - 1e-8:
            return [(meet, x - y)]
        return self.steps(weights, relay, low, meet) + self.steps(weights, relay, meet, high)


@variants
def test_payouts_equal_those_of_a_linear_program(name, paths):
    def weigh(relay, cost):
        belief = beliefs[relay]
        return cost if name == "vcg" else cost + belief.cdf(cost) / max(belief.pdf(cost), 1e-99)

    def cutoff(relay, weight):
        top = RESERVE if name == "vcg" else min(beliefs[relay].support()[1], RESERVE)
        if weigh(relay, top - 1e-12) <= weight:
            return top
        return brentq(lambda cost: weigh(relay, cost) - weight, costs[relay] - 1e-6, top - 1e-12)

    compared = split = 0
    for seed in range(70):
        network, beliefs = random_market(seed)
        costs = {node.name: node.cost for node in network.nodes if node.cost is not None}
        weights = {relay: weigh(relay, cost) for relay, cost in costs.items()}
        program = PathProgram(network, paths == "single")
        decision = decide(network, name=name, paths=paths, reserve=RESERVE)
        best = program.solve(weights)
        assert decision.admitted == (best is not None)
        if best is None:
            continue
        spent = sum(weights.get(n, 0) * path.rate for path in decision.paths for n in path.nodes)
        assert spent == pytest.approx(best[0], abs=1e-7)
        expected = {}
        for relay, weight in weights.items():
            if program.solve(weights, relay)[1] > 1e-7:
                captive = program.solve(weights | {relay: 1e3}, relay)[1]
                expected[relay] = captive * min(beliefs[relay].support()[1], RESERVE) + sum(
                    lost * cutoff(relay, at)
                    for at, lost in program.steps(weights, relay, weight, 1e3)
                )
        assert decision.payouts == pytest.approx(expected, abs=1e-6), seed
        compared += len(expected)
        split += len(decision.paths) > 1
    assert compared >= 20
    assert split >= 20 or paths == "single"


@variants
@pytest.mark.parametrize("ties", [False, True], ids=["distinct", "tied"])
def test_no_relay_gains_by_a_false_cost_or_a_smaller_capacity(name, paths, ties):
    def profit(node, cost, capacity):
        auction.relays.report(node.name, cost, capacity)
        decision = auction.decide(request, loads)
        carried = sum(path.rate for path in decision.paths if node.name in path.nodes)
        assert carried <= capacity + 1e-9
        return decision.payouts.get(node.name, 0) - node.cost * carried

    winners = 0
    for seed in range(100, 220):
        draw = random.Random(seed)
        network, beliefs = random_market(seed, PRIORS[: 4 if seed % 10 == 0 else 3], ties)
        options = {"paths": paths, "reserve": draw.choice([None, 2.5, RESERVE])}
        auction, loads = create_mechanism(name, network, options), Loads(network)
        loads.book(auction.decide(Request("s", "d", 0.1), loads).paths)
        request = Request("s", "d", draw.choice([0.3, 0.9]), max_hops=draw.choice([None, None, 3]))
        for node in (node for node in network.nodes if node.name in beliefs):
            capacity = node.capacity or math.inf
            low, high = np.minimum(beliefs[node.name].support(), 5.9).tolist()
            lies = [
                profit(node, cost, offered)
                for cost in (node.cost, low, high, 2, draw.uniform(low, high))
                for offered in (capacity, draw.uniform(0.01, min(capacity, 1)))
            ]
            honest = profit(node, node.cost, capacity)
            assert honest >= -1e-12
            assert max(lies) <= honest + 1e-8, (seed, node.name)
            winners += honest > 1e-6
    assert winners >= 25


@variants
def test_capacity_that_a_live_flow_holds_is_not_sold_again(name, paths):
    network = relayed("AB", {"A": 1, "B": 2}, {"A": 0.3, "B": 0.2})
    trace = [
        Request("s", "A", 5, time=0),  # What ends at a relay, or starts there, is not relayed.
        Request("A", "d", 5, time=0),
        *(Request("s", "d", rate, time=0, duration=2) for rate in (0.1, 0.2, 0.2, 1e-6)),
        Request("s", "d", 0.3, time=3, duration=1),
    ]
    result = simulate(network, trace, name, {"paths": paths})
    assert [d.reason or rates(d) for d in result.decisions[2:]] == [
        {"A": 0.1},
        {"A": 0.2},
        {"B": 0.2},
        "capacity",
        {"A": 0.3},
    ]
    assert [d.payment for d in result.decisions[:2]] == [0, 0]
    assert result.cost == pytest.approx(2 * (0.3 * 1 + 0.2 * 2) + 0.3)


def test_one_path_leaves_out_relays_that_are_too_small():
    network = relayed("ABC", {"A": 1, "B": 2, "C": 3}, {"A": 0.5})
    assert decide(network, paths="single").payouts == {"B": 3}
    assert decide(network).payouts == {"A": 1, "B": 1.5}
    limited = decide(network, request=Request("s", "d", 1, max_hops=2))
    assert (limited.payouts, limited.note) == ({"B": 3}, "a request with max_hops takes one path")
    auction = create_mechanism("auction", network)
    single = auction.on_one_path()
    auction.relays.report("C", 4, 1)
    assert single.decide(Request("s", "d", 1), Loads(network)).payouts == {"B": 4}


@variants
def test_a_monopoly_is_paid_its_prior_s_top_or_the_reserve_or_is_refused(name, paths):
    assert decide(relayed("A", {"A": 1}), 2, name, paths=paths).payouts == {"A": 10}
    unbounded = relayed("A", {"A": 1}, priors={"A": {"exponential": 1}})
    result = simulate(unbounded, [Request("s", "d", 2)], name, {"paths": paths})
    assert result.decisions[0].reason == "price"
    assert "relay 'A' has a monopoly" in result.decisions[0].note
    assert "set option reserve" in result.warnings[0]
    assert decide(unbounded, 2, name, paths=paths, reserve=4).payouts == {"A": 8}
    assert decide(unbounded, 2, name, paths=paths, reserve=0.5).reason == "capacity"


@variants
def test_refusals_say_why(name, paths):
    network = relayed("AB", {"A": 1, "B": 2}, {"A": 1, "B": 1})
    assert decide(network, 2.001, name, paths=paths).reason == "capacity"
    backwards, poor = Request("d", "s", 1), Request("s", "d", 1, 1.5)
    assert decide(network, name=name, request=backwards, paths=paths).reason == "unreachable"
    refused = decide(network, name=name, request=poor, paths=paths)
    assert (refused.reason, refused.asking, refused.payouts) == ("price", 2, {})


@pytest.mark.parametrize(
    "cost, prior, message",
    [
        (6, FIVE, "relay 'A': a cost of 6 is outside its prior, 0 to 5"),
        (1, {"uniform": [2, 5]}, "relay 'A': a cost of 1 is outside its prior, 2 to 5"),
        (900, {"exponential": 1}, "relay 'A': a cost of 900 is outside its prior"),
        (1, {"beta": [2, 2]}, "it has no density there"),
        (1, None, "relay 'A': it has a cost but no prior"),
        (0.5, {"beta": [0.5, 0.5]}, "relay 'A': prior: its virtual cost falls near"),
    ],
)
def test_a_report_that_cannot_be_priced_is_refused_by_name(cost, prior, message):
    with pytest.raises(InputError, match=message):
        decide(relayed("AB", {"A": cost, "B": 1}, priors={"A": prior}))


def test_vcg_needs_no_prior():
    network = relayed("AB", {"A": 1, "B": 7})
    network = replace(network, nodes=[replace(node, prior=None) for node in network.nodes])
    assert decide(network, name="vcg").payouts == {"A": 7}


def test_the_expected_payment_is_the_expected_virtual_cost():
    """Myerson's identity. For two relays uniform on [0, 1], both are 2/3."""
    network = relayed("AB", {"A": 0, "B": 0}, priors={n: {"uniform": [0, 1]} for n in "AB"})
    auction, loads, payments = create_mechanism("auction", network), Loads(network), []
    for a, b in stats.qmc.Sobol(2, seed=0).random(512).tolist():
        auction.relays.report("A", a, 1)
        auction.relays.report("B", b, 1)
        payments.append(auction.decide(Request("s", "d", 1), loads).payment)
    assert np.mean(payments) == pytest.approx(2 / 3, abs=2e-3)


def test_the_hindsight_optimum_counts_relays_costs_and_capacities():
    network = relayed("AB", {"A": 1, "B": 2}, {"A": 1, "B": 1})
    trace = [
        Request("s", "d", 1, 5, time=0, duration=2),
        Request("s", "d", 1.5, 9, time=1, duration=2),
        Request("s", "d", 1, 3, time=5),
    ]
    # The last gains 2. Of the two that overlap, the first gains 2·4, and the second 2·7 if split.
    # In fractions, all of the second and half of the first are worth 2·(9 + 2.5 − 3).
    for paths, kind, best in (
        ("single", "exact", 10),
        ("multi", "exact", 16),
        ("multi", "bound", 19),
    ):
        optimum = hindsight_optimum(network, trace, "auction", {"paths": paths}, kind=kind)
        assert (optimum.value, optimum.bound) == pytest.approx((best, best))
    assert simulate(network, trace, "auction").welfare == 10
