"""`reverse_rate`, `avoid` and `via`, against trying every path."""

import math
import random
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from calendars import DIAMOND, busy_calendar, peak_units, transfer
from scenarios import simple_paths

from pricepath.mechanisms import (
    Calendar,
    Decision,
    Loads,
    Mechanism,
    Path,
    Piece,
    Request,
    create_mechanism,
)
from pricepath.mechanisms.calendar.terms import carried
from pricepath.mechanisms.planning.changes import revise
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.mechanisms.search import waypoints
from pricepath.mechanisms.search.graph import Graph
from pricepath.testbed import hindsight_optimum, simulate
from pricepath.topologies import InputError, Link, Network, Node, load_network


def obeys(request, nodes):
    links = [set(pair) for pair in pairwise(nodes)]
    hit = [one in nodes if isinstance(one, str) else set(one) in links for one in request.avoid]
    places = [nodes.index(node) if node in nodes else -1 for node in request.via]
    simple = len(set(nodes)) == len(nodes) <= (request.max_hops or 99) + 1
    return simple and not any(hit) and -1 not in places and places == sorted(places)


def back(network, arc):
    link = network.arcs[arc].link
    return next((n for n, one in enumerate(network.arcs) if one.link == link and n != arc), None)


def every_path(network, request, room):
    """The arcs of each path that keeps to the request and has room, with the rate on each arc."""
    for arcs in simple_paths(network, request.src, request.dst):
        rates = dict.fromkeys(arcs, request.rate)
        if request.reverse_rate:
            rates |= {back(network, arc): request.reverse_rate for arc in arcs}
        nodes = (request.src, *(network.arcs[arc].dst for arc in arcs))
        if obeys(request, nodes) and all(a is not None and r <= room[a] for a, r in rates.items()):
            yield tuple(arcs), rates


def random_case(draw):
    names = "abcdefg"
    pairs = draw.sample(list(combinations(names, 2)), 12)
    links = [Link(*draw.sample(pair, 2), 10, directed=draw.random() < 0.1) for pair in pairs]
    relays = [Node(name, cost=draw.random(), prior={"uniform": [0, 1]}) for name in names]
    network = Network(links, relays)
    loads = Loads(network)
    for number, arc in enumerate(network.arcs):
        loads.book([Path((arc.src, arc.dst), (number,), draw.choice([0.5, 1, 2, 3, 4, 8]))])
    src, dst, *others = draw.sample(names, 7)
    request = Request(
        src,
        dst,
        draw.randint(1, 3),
        reverse_rate=draw.choice([None, 1, 4]),
        via=others[: draw.randrange(4)],
        avoid=draw.sample([others[-1], *pairs[:2]], draw.randrange(3)),
        max_hops=draw.choice([None, None, 4]),
    )
    return network, loads, request


def test_the_search_finds_the_cheapest_path_of_all():
    found = set()
    for seed in range(300):
        network, loads, request = random_case(draw := random.Random(seed))
        prices = np.array([float(draw.randrange(4)) for _ in network.arcs])
        path = Graph(network).cheapest(request, prices, loads)
        ranks = {
            arcs: (prices[list(arcs)].sum(), len(arcs))
            for arcs, _ in every_path(network, request, loads.room)
        }
        if ranks:
            assert ranks[path.arcs] == min(ranks.values()), seed
        else:
            anyhow = any(every_path(network, request, loads.capacity))
            assert path == ("capacity" if anyhow else "unreachable"), seed
        found.add(len(request.via) if ranks else path)
    assert found == {0, 1, 2, 3, "capacity", "unreachable"}


@pytest.mark.parametrize("name", ["exponential", "adaptive", "qos", "unsplit"])
def test_the_payment_is_the_least_for_both_directions(name):
    admitted = 0
    for seed in range(40):
        network, loads, request = random_case(random.Random(seed))
        mechanism = create_mechanism(name, network)

        def cost(rates, mechanism=mechanism, loads=loads):
            if name != "unsplit":
                return sum(mechanism.prices(loads)[arc] * rate for arc, rate in rates.items())
            after = loads.copy()
            after.book([Path((), (arc,), rate) for arc, rate in rates.items()])
            return mechanism.cost(after) - mechanism.cost(loads)

        least = min((cost(r) for _, r in every_path(network, request, loads.room)), default=None)
        decision = mechanism.decide(request, loads)
        assert (decision.payment if decision.admitted else None) == pytest.approx(least), seed
        admitted += decision.admitted
    assert 10 < admitted < 40


def test_relays_are_paid_for_both_directions_and_carry_both():
    relays = [Node("b", cost=0.2, capacity=4), Node("c", cost=0.5)]
    network = Network([Link(end, relay, 10) for end in "ad" for relay in "bc"], relays)
    vcg, loads = create_mechanism("vcg:reserve=1", network), Loads(network)
    assert vcg.decide(Request("a", "d", 3, reverse_rate=1), loads).payouts == {"b": 2.0}
    assert vcg.decide(Request("a", "d", 3, reverse_rate=2), loads).payouts == {"c": 5.0}


KINDS = {
    "for good": {},
    "ahead": {"start": 3, "duration": 4},
    "window": {"duration": 3, "deadline": 30},
    "transfer": {"volume": 12 * 125_000, "deadline": 30},
}
CONSTRAINTS = [
    {"reverse_rate": 3},
    {"avoid": ["b"]},
    {"avoid": [("d", "b")], "reverse_rate": 0.1},
    {"via": ["c", "b"]},
    {"via": ["c"], "avoid": [("a", "c")], "reverse_rate": 1},
]


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_kind_of_booking_keeps_to_its_constraints_and_fits(name):
    mechanism, admitted = create_mechanism(name, DIAMOND), set()
    for kind, terms in KINDS.items():
        if kind == "transfer" and name in ("auction", "vcg"):
            continue
        for number, constraints in enumerate(CONSTRAINTS):
            for seed in range(3):
                calendar, _ = busy_calendar(seed, count=12 * seed)
                request = Request("a", "d", 2, **terms, **constraints)
                if not (decision := mechanism.plan(request, calendar)).admitted:
                    continue
                admitted.add((kind, number))
                calendar.book(decision.schedule)
                for path in (path for piece in decision.schedule for path in piece.paths):
                    assert obeys(request, path.nodes)
                    share = (request.reverse_rate or 0) / request.rate
                    assert path.reverse_rate == pytest.approx(share * path.rate, abs=2e-9)
                if request.volume:
                    assert carried(decision.schedule) == pytest.approx(request.volume)
    assert len(admitted) == len(CONSTRAINTS) * (len(KINDS) - (name in ("auction", "vcg")))


@pytest.mark.parametrize("name", ["first-come", "exponential", "market", "split", "qos", "vcg"])
def test_a_window_is_refused_only_if_no_path_has_room_at_any_start(name):
    mechanism, answers = create_mechanism(name, DIAMOND), set()
    for seed in range(25):
        calendar, pieces = busy_calendar(seed, count=60)
        constraints = CONSTRAINTS[seed % 5] | {"reverse_rate": 3}
        request = Request("a", "d", 3, duration=3, deadline=9, **constraints)
        rooms = (calendar.loads.capacity - peak_units(pieces, t, t + 3) / 1e9 for t in range(7))
        possible = any(any(every_path(DIAMOND, request, room)) for room in rooms)
        schedule = mechanism.plan(request, calendar).schedule
        calendar.book(schedule)
        # The market may also change paths on the way.
        assert bool(schedule) == possible or (name == "market" and len(schedule) > 1), seed
        answers.add(possible)
    assert answers == {True, False}


@pytest.mark.parametrize("name", ["exponential", "congestion", "market", "unsplit", "qos"])
def test_two_directions_cost_what_they_would_apart(name):
    network = Network([Link("a", "b", 10), Link("b", "c", 10)])
    mechanism, calendar = create_mechanism(name, network), Calendar(network)
    calendar.book([Piece(0, 9, (Path((), (0, 2), 1),)), Piece(4, 20, (Path((), (3, 1), 3),))])

    def total(*terms, **more):
        return mechanism.plan(Request(*terms, start=2, duration=10, **more), calendar).total

    assert total("c", "a", 2) > 0
    assert total("a", "c", 4, reverse_rate=2) == pytest.approx(
        total("a", "c", 4) + total("c", "a", 2)
    )


@pytest.mark.parametrize("name", ["first-come", "exponential", "market"])
def test_a_transfer_slows_down_to_the_room_on_its_way_back(name):
    network = Network([Link("a", "d", 10)])
    calendar = Calendar(network)
    calendar.book([Piece(0, 10, (Path(("d", "a"), (1,), 9),))])
    mechanism = create_mechanism(name, network)
    decision = mechanism.plan(transfer(25, 9, 10, reverse_rate=3), calendar)
    assert max(piece.paths[0].rate for piece in decision.schedule) <= 3
    calendar.book(decision.schedule)
    calendar.release(decision.schedule)
    assert not mechanism.plan(transfer(31, 9, 10, reverse_rate=3), calendar).admitted


def test_a_change_pays_only_for_what_it_adds_and_is_all_or_nothing():
    network = Network([Link("a", "b", 10)])
    mechanism, calendar = create_mechanism("exponential", network), Calendar(network)
    old = Request("a", "b", 4, duration=10, reverse_rate=2)
    calendar.book((decision := mechanism.plan(old, calendar)).schedule)
    price_back = mechanism.prices(calendar.loads)[1]

    def changed(**terms):
        return revise(mechanism, calendar, old, decision, replace(old, **terms))

    assert changed(reverse_rate=5).payment == pytest.approx(3 * price_back)
    assert changed(rate=1).paths == (Path(("a", "b"), (0,), 1, 2),)
    assert changed(reverse_rate=None).paths == (Path(("a", "b"), (0,), 4),)
    assert changed(rate=1, reverse_rate=11).reason == "capacity"
    assert calendar.loads.reserved.tolist() == [4, 2]


def test_a_backup_keeps_to_the_constraints_of_a_change():
    pairs = ("ad", "ab", "bd", "ac", "ce", "ed")
    network = Network([Link(*ends, 10) for ends in pairs])
    mechanism, calendar = create_mechanism("first-come", network), Calendar(network)
    old = Request("a", "d", 4, duration=10, reverse_rate=2, protect=True)
    calendar.book((decision := mechanism.plan(old, calendar)).schedule)
    assert decision.paths[0].backup.nodes == tuple("abd")
    (path,) = revise(mechanism, calendar, old, decision, replace(old, avoid=["b"])).paths
    assert (path.nodes, path.backup.nodes, path.reverse_rate) == (tuple("ad"), tuple("aced"), 2)


def test_delay_bounds_hold_by_way_of_a_node():
    delays = {"ab": 1, "bd": 1, "ac": 20, "cd": 5, "bc": 1}
    network = Network([Link(*ends, 10, delay) for ends, delay in delays.items()])
    qos, loads = create_mechanism("qos", network), Loads(network)
    request = Request("a", "d", 1, max_delay=8, via=["c"], reverse_rate=2)
    assert qos.decide(request, loads).paths == (Path(tuple("abcd"), (0, 8, 6), 1, 2),)
    assert qos.decide(replace(request, max_delay=6), loads).least_delay == 7


STUB = Network(
    [
        *(Link(*ends, 10) for ends in ("ab", "bc", "cd", "ad", "bs")),
        Link("d", "o", 9, directed=True),
    ]
)


@pytest.mark.parametrize(
    ("dst", "terms", "note"),
    [
        ("s", {"avoid": ["d", "b"]}, "avoid leaves no path: every one crosses 'b'"),
        ("c", {"avoid": ["b", ("d", "c")]}, "every one crosses one of 'b', the link d--c"),
        ("c", {"via": ["s"]}, "none passes 's' without a loop"),
        ("d", {"via": ["c", "b"]}, "none passes 'c', 'b' in order without a loop"),
        ("d", {"via": ["c"], "max_hops": 2}, "passes 'c' has too many hops"),
        ("o", {"reverse_rate": 1}, "reverse_rate needs links that work both ways"),
        ("c", {"reverse_rate": 11}, "there is room one way, but not for 11 Mbit/s back"),
    ],
)
def test_a_refusal_names_the_constraint_that_left_no_path(dst, terms, note):
    for name in ("exponential", "market"):
        (decision,) = simulate(STUB, [Request("a", dst, 1, **terms)], name).decisions
        assert note in decision.note


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"avoid": ["x"]}, "request 1: avoid: unknown node 'x'"),
        ({"avoid": [("a", "c")]}, "no link joins 'a' and 'c'"),
        ({"avoid": ["a"]}, "avoid names 'a', which is an end"),
        ({"avoid": "b"}, "avoid must be a list"),
        ({"via": ["c", "b"]}, "pass 'c' twice"),
        ({"via": ["b", "b"]}, "names 'b' twice"),
        ({"via": ["b"], "avoid": ["b"]}, "in both via and avoid"),
        ({"via": list(range(9))}, "at most 8"),
        ({"reverse_rate": 0}, "reverse_rate must be above 0"),
    ],
)
def test_bad_constraints_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        simulate(STUB, [Request("a", "c", 1, **terms)])


def test_a_search_that_is_cut_short_still_tries_leg_by_leg(monkeypatch):
    monkeypatch.setattr(waypoints, "MAX_SEARCHES", 0)
    network = load_network("ring:8")
    request = Request("s1", "s2", 1, via=["s3"])
    (decision,) = simulate(network, [request]).decisions
    assert len(decision.paths[0].arcs) == 7


def test_a_mechanism_that_knows_no_constraints_is_not_given_any():
    class Direct(Mechanism):
        def decide(self, request, loads):
            return Decision((Path(("a", "b"), (0,), request.rate),))

        def prices(self, loads):
            return loads.reserved

    class Careless(Direct):
        meets_constraints = True

    trace = [Request("a", "b", 1, via=["c"])]
    with pytest.raises(InputError, match="so a request cannot have them"):
        simulate(STUB, trace, Direct)
    with pytest.raises(InputError, match="does not keep to"):
        simulate(STUB, trace, Careless)


def test_a_simulation_counts_the_way_back_and_its_bound_holds():
    network = Network([Link("a", "b", 10, directed=True), Link("b", "a", 5, directed=True)])
    trace = [Request("a", "b", 1, 2, reverse_rate=4), Request("b", "a", 2, 3)]
    result = simulate(network, trace, "first-come")
    assert [decision.reason for decision in result.decisions] == [None, "capacity"]
    assert math.isclose(result.peak_utilization, 0.8)
    assert hindsight_optimum(network, trace).value >= 3
    with pytest.raises(InputError, match="ask for the bound"):
        hindsight_optimum(network, trace, kind="exact")
