"""Protected requests, beside brute force and beside the traffic that each cut would bring."""

import math
import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
from scenarios import simple_paths

from pricepath.mechanisms import Calendar, Path, Piece, Request, create_mechanism
from pricepath.mechanisms.calendar.terms import amount, from_moment
from pricepath.mechanisms.decision import Backup
from pricepath.mechanisms.planning.changes import revise
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.testbed import simulate
from pricepath.testbed.results.packing import pack_decisions, unpack_decisions
from pricepath.topologies import InputError, Link, Network, load_network

PRICED = [name for name in BUILT_IN if name not in ("auction", "vcg")]


def network_of(links, capacity=10):
    return Network([Link(*ends, capacity) for ends in links.split()])


def random_network(draw):
    pairs = draw.sample([*combinations("abcdef", 2)], 9)
    return Network([Link(*ends, draw.choice([6, 10])) for ends in (*pairs, pairs[0])])


def traffic(network, pieces, moment, cut=None):
    """Mbit/s on each arc, by following packets. Arcs 2n and 2n + 1 are those of link n."""
    loads = np.zeros(len(network.arcs))

    def back(arcs):
        return [arc ^ 1 for arc in reversed(arcs)]

    def send(rate, working, backup):
        links = [arc // 2 for arc in working]
        if cut in links:
            reached = working[: links.index(cut)]
            working = [*reached, *back(reached), *backup] if backup else reached
        np.add.at(loads, list(working), rate)

    for path in (path for p in pieces if p.start <= moment < p.end for path in p.paths):
        backup = path.backup.arcs if path.backup else ()
        send(path.rate, path.arcs, backup)
        send(path.reverse_rate, back(path.arcs), back(backup))
    return loads


def held(network, pieces, moment):
    """One-way flows' working load, and the most that a cut adds to it."""
    most = np.zeros(len(network.arcs))
    paths = [path for p in pieces if p.start <= moment < p.end for path in p.paths if path.backup]
    for cut in range(len(network.links)):
        added = Counter()
        for path in paths:
            if cut in (links := [arc // 2 for arc in path.arcs]):
                turned = [arc ^ 1 for arc in path.arcs[: links.index(cut)]]
                added.update(dict.fromkeys([*turned, *path.backup.arcs], path.rate))
        most = np.maximum(most, [added[arc] for arc in range(len(most))])
    return traffic(network, pieces, moment) + most


def test_a_cheap_first_path_does_not_rule_out_the_second():
    network = network_of("sa ab bt sc cd db ae ef ft")
    mechanism, calendar = create_mechanism("first-come", network), Calendar(network)
    assert mechanism.plan(Request("s", "t", 1), calendar).paths[0].nodes == tuple("sabt")
    decision = mechanism.plan(Request("s", "t", 1, protect=True), calendar)
    assert {decision.paths[0].nodes, decision.backup.nodes} == {tuple("saeft"), tuple("scdbt")}
    assert decision.to_dict()["backup"] == {"nodes": list(decision.backup.nodes), "rate": 1}
    assert unpack_decisions(pack_decisions([decision])) == [decision]


@pytest.mark.parametrize("seed", range(8))
def test_the_pair_is_the_cheapest_of_those_that_share_no_node(seed):
    draw = random.Random(seed)
    network = random_network(draw)
    mechanism, calendar, pieces = create_mechanism("exponential", network), Calendar(network), []
    capacity = calendar.loads.capacity
    for _ in range(12):
        src, dst = draw.sample([node.name for node in network.nodes], 2)
        request = Request(src, dst, draw.randint(1, 3), protect=True, max_hops=draw.choice([3, 4]))
        prices, before = mechanism.prices(calendar.loads), held(network, pieces, 0)
        costs = {True: [], False: []}
        ways = [tuple(a) for a in simple_paths(network, src, dst) if len(a) <= request.max_hops]
        for working, backup in permutations(ways, 2):
            if {arc // 2 for arc in working}.isdisjoint(arc // 2 for arc in backup):
                path = Path((), working, request.rate, backup=Backup((), backup))
                after = held(network, [*pieces, Piece(0, math.inf, (path,))], 0)
                one, other = ({network.arcs[a].dst for a in way} for way in (working, backup))
                if (after <= capacity).all():
                    costs[one & other == {dst}].append((after - before) @ prices)
        decision = mechanism.plan(request, calendar)
        assert decision.admitted == any(costs.values())
        if costs[True]:
            assert set(decision.paths[0].nodes) & set(decision.backup.nodes) == {src, dst}
            assert decision.payment == pytest.approx(min(costs[True]), rel=2e-3, abs=1e-9)
        calendar.book(decision.schedule)
        pieces += decision.schedule
        assert decision.payment == pytest.approx((held(network, pieces, 0) - before) @ prices)
        assert calendar.loads.reserved.tolist() == held(network, pieces, 0).tolist()


@pytest.mark.parametrize("name", PRICED)
def test_no_single_cut_overbooks_anything_at_any_time(name):
    draw = random.Random(name)
    network = random_network(draw)
    mechanism, calendar, booked = create_mechanism(name, network), Calendar(network), []
    protected = 0
    for now in range(40):
        calendar.advance(now)
        src, dst = draw.sample([node.name for node in network.nodes], 2)
        start = now + draw.choice([0, 0, 3, 7])
        terms = {"time": now, "start": start, "duration": draw.choice([4, 9, 25, None])}
        if terms["duration"] and draw.random() < 0.2:
            terms["deadline"] = start + 30
        if draw.random() < 0.3:
            terms["reverse_rate"] = draw.choice([0.5, 1, 2.5])
        rate = draw.choice([0.1, 1, 2.3])
        request = Request(src, dst, rate, protect=draw.random() < 0.7, **terms)
        if (decision := mechanism.plan(request, calendar)).admitted:
            assert bool(decision.backup) == request.protect
            protected += request.protect
            calendar.book(decision.schedule)
            booked.append((request, decision))
        booked = [one for one in booked if one[1].schedule[-1].end > now]
        if booked and now % 3 == 0:
            old_request, old = booked.pop(draw.randrange(len(booked)))
            request = replace(old_request, rate=old_request.rate * draw.choice([0.5, 1.5]))
            if request.deadline and old.schedule[0].start <= now:
                request = replace(request, start=old.schedule[0].start, deadline=None)
            new = revise(mechanism, calendar, old_request, old, request)
            calendar.release(old.schedule)
            if new.admitted:
                assert bool(new.backup) == request.protect
                calendar.book(new.schedule)
                booked.append((request, new))
        pieces = [piece for _, decision in booked for piece in decision.schedule]
        for moment in (now, now + draw.randint(1, 20)):
            room = calendar.peak(moment, moment).reserved
            assert (room <= calendar.loads.capacity).all()
            for cut in range(len(network.links)):
                assert (traffic(network, pieces, moment, cut) <= room + 1e-8).all()
    assert protected >= 8
    draw.shuffle(booked)
    for _, decision in booked:
        calendar.release(decision.schedule)
    assert not calendar.peak(0, math.inf).reserved.any()
    assert not calendar.backups.set_aside(calendar.now).any()
    assert not len(calendar.moments(0, math.inf))


def test_flows_share_room_that_outlasts_the_first_and_pay_for_what_they_add():
    network = network_of("ab cd ac bd")
    mechanism, calendar = create_mechanism("exponential", network), Calendar(network)
    first = mechanism.plan(Request("a", "b", 10, duration=10, protect=True), calendar)
    calendar.book(first.schedule)
    # Its backup, a > c > d > b, is full, and only what no cut hits with it can share that.
    assert mechanism.plan(Request("c", "d", 1, duration=5), calendar).reason == "capacity"
    second = mechanism.plan(Request("c", "a", 10, duration=20, protect=True), calendar)
    assert (second.backup.nodes, second.total) == (tuple("cdba"), 0)
    calendar.book(second.schedule)
    calendar.release(first.schedule)
    assert calendar.loads.reserved.sum() == 40
    with pytest.raises(ValueError, match="not booked"):
        calendar.release(first.schedule)


def test_a_window_waits_for_room_for_its_backup():
    network = network_of("ab ac cb")
    mechanism, calendar = create_mechanism("exponential", network), Calendar(network)
    calendar.book([Piece(0, 50, (Path(("a", "c"), (2,), 10),))])
    request = Request("a", "b", 2, time=0, duration=10, deadline=100, protect=True)
    assert mechanism.plan(request, calendar).schedule[0].start == 50
    late = mechanism.plan(replace(request, deadline=55), calendar)
    assert (late.reason, late.earliest_finish) == ("capacity", 60)


@pytest.mark.parametrize("name", ["exponential", "market"])
def test_a_change_pays_for_the_backup_room_that_it_adds(name):
    network = network_of("ab ac cb")
    mechanism, calendar = create_mechanism(name, network), Calendar(network)
    calendar.book([Piece(0, 100, (Path(("a", "c"), (2,), 5),))])
    request = Request("a", "b", 1, time=0, duration=50, protect=True)
    old = mechanism.plan(request, calendar)
    assert old.total > mechanism.plan(replace(request, protect=False), calendar).total
    assert mechanism.plan(replace(request, value=old.payment / 2), calendar).asking == old.payment
    calendar.book(old.schedule)
    new = revise(mechanism, calendar, request, old, replace(request, rate=3))
    assert new.backup == replace(old.backup, rate=3)
    more = mechanism.plan(replace(request, rate=2), calendar)
    assert more.paths[0].arcs == old.paths[0].arcs
    assert new.total == pytest.approx(old.total + more.total)
    less = revise(mechanism, calendar, request, old, replace(request, duration=25))
    assert less.fee == pytest.approx(0, abs=1e-6 * amount(from_moment(old.charges, 25)))
    calendar.release(old.schedule)
    plain = mechanism.plan(bare := replace(request, protect=False), calendar)
    calendar.book(plain.schedule)
    assert revise(mechanism, calendar, bare, plain, request).total == pytest.approx(old.total)


def test_a_renewed_flow_keeps_its_backup():
    trace = [Request("s1", "s2", 1, time=time, protect=True) for time in (0, 20_000)]
    first, _ = simulate(load_network("ring:4"), trace, "market").decisions
    (piece,) = first.schedule
    assert piece.end > 20_000
    assert piece.paths[0].backup.nodes == ("s1", "s4", "s3", "s2")


def test_a_node_is_shared_only_where_it_must_be():
    network = network_of("sa am sm mb bt mc cb ct")
    decision = simulate(network, [Request("s", "t", 1, protect=True)]).decisions[0]
    assert set(decision.paths[0].nodes) & set(decision.backup.nodes) == set("smt")


@pytest.mark.parametrize("name", ["exponential", "market", "split", "qos"])
def test_a_backup_keeps_to_avoid_and_via(name):
    network = network_of("st sa am sb bm mt mc ct md dt sx xt")
    request = Request("s", "t", 1, duration=9, protect=True, via=["m"], avoid=["c"], reverse_rate=2)
    mechanism, calendar = create_mechanism(name, network), Calendar(network)
    old = mechanism.plan(request, calendar)
    assert {*old.paths[0].nodes, *old.backup.nodes} == set("sabmdt")
    assert old.backup.reverse_rate == 2
    calendar.book(old.schedule)
    new = revise(mechanism, calendar, request, old, replace(request, avoid=["d"]))
    assert {*new.paths[0].nodes, *new.backup.nodes} == set("sabmct")
    assert mechanism.plan(replace(request, avoid=["a"]), calendar).reason == "unreachable"


def test_refusals_say_why():
    network = network_of("ab bc ca cd")
    mechanism, calendar = create_mechanism("qos", network), Calendar(network)
    bridge = mechanism.plan(Request("a", "d", 1, protect=True), calendar)
    assert (bridge.reason, "share no link" in bridge.note) == ("unreachable", True)
    calendar.book([Piece(0, math.inf, (Path(("c", "b"), (3,), 8),))])
    full = mechanism.plan(Request("a", "b", 3, protect=True), calendar)
    assert (full.reason, "room for a backup" in full.note) == ("capacity", True)
    for name, terms, words in (
        ("qos", {"max_delay": 9}, "cannot have max_delay"),
        ("market", {"volume": 1e6, "deadline": 99}, "transfer cannot be protected"),
        ("vcg", {}, "cannot be protected"),
    ):
        with pytest.raises(InputError, match=words):
            simulate(network, [Request("a", "b", 1, protect=True, **terms)], name)


@pytest.mark.parametrize("name", ["first-come", "exponential", "market", "unsplit", "qos"])
def test_a_flow_with_one_rate_both_ways_works_on_the_shorter_path(name):
    network = load_network("ring:5", capacity=10)
    mechanism = create_mechanism(name, network, {})
    for src, dst in (("s1", "s2"), ("s2", "s1"), ("s1", "s3"), ("s5", "s1")):
        request = Request(src, dst, 1, duration=5, reverse_rate=1, protect=True)
        (path,) = mechanism.plan(request, Calendar(network)).paths
        assert len(path.arcs) < len(path.backup.arcs)
