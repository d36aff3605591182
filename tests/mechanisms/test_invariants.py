"""Properties that hold for every built-in mechanism."""

from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from scenarios import scenarios

from pricepath.mechanisms import Loads, PostedPrice, create_mechanism
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.testbed import simulate

POSTED = [name for name, kind in BUILT_IN.items() if issubclass(kind, PostedPrice)]


def for_each(names):
    """Try each example with all these mechanisms, since drawing it costs more than trying it."""

    def decorate(test):
        def each(scenario):
            for name in names:
                note(f"under {name}")
                test(name, scenario)

        each.__name__ = test.__name__
        return each

    return decorate


@settings(max_examples=60)
@given(scenarios())
@for_each(BUILT_IN)
def test_no_link_is_ever_overbooked(name, scenario):
    network, requests = scenario
    decisions = simulate(network, requests, name).decisions
    for moment in (request.time for request in requests):
        booked = [Fraction(0)] * len(network.arcs)
        for request, decision in zip(requests, decisions, strict=True):
            if request.time <= moment < request.time + (request.duration or 1e9) - 1e-9:
                held = [piece.paths for piece in decision.schedule if piece.start <= moment]
                for path in held[-1] if held else decision.paths:
                    for arc in path.arcs:
                        booked[arc] += Fraction(path.rate)
        for load, arc in zip(booked, network.arcs, strict=True):
            assert load <= arc.capacity + 1e-9 * len(requests)


@settings(max_examples=60)
@given(scenarios())
@for_each(BUILT_IN)
def test_paths_carry_the_request_and_leave_no_load_behind(name, scenario):
    network, requests = scenario
    mechanism, loads = create_mechanism(name, network), Loads(network)
    held = []
    for request in requests:
        decision = mechanism.decide(request, loads)
        assert mechanism.decide(request, loads) == decision
        assert decision.admitted == bool(decision.paths)
        if decision.admitted:
            assert sum(path.rate for path in decision.paths) == pytest.approx(request.rate)
            assert request.value is None or decision.payment <= request.value
        for path in decision.paths:
            steps = [(network.arcs[arc].src, network.arcs[arc].dst) for arc in path.arcs]
            assert steps == list(zip(path.nodes, path.nodes[1:], strict=False))
            assert (path.nodes[0], path.nodes[-1]) == (request.src, request.dst)
            assert len(set(path.nodes)) == len(path.nodes)
            assert len(path.arcs) <= (request.max_hops or len(network.nodes))
        loads.book(decision.paths)
        held.append(decision.paths)
    for paths in held:
        loads.release(paths)
    assert not loads.reserved.any()


@settings(max_examples=40)
@given(st.tuples(scenarios(max_requests=12), st.floats(0, 12), st.integers(0, 11)))
@for_each(POSTED)
def test_no_misreported_value_gains_anything(name, scenario):
    (network, requests), value, liar = scenario
    liar %= len(requests)

    def outcome(report):
        trace = [*requests[:liar], replace(requests[liar], value=report), *requests[liar + 1 :]]
        return simulate(network, trace, name).decisions[liar]

    def utility(report):
        decision = outcome(report)
        return value - decision.payment if decision.admitted else 0

    price = outcome(None).payment
    assert utility(value) >= 0
    for lie in (None, 0, price, price * 0.999, value / 2, value * 2 + 1):
        assert utility(lie) <= utility(value)
