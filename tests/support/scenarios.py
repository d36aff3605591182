"""Hypothesis strategies for small networks and traces, and a brute force to check searches by."""

from hypothesis import strategies as st

from pricepath.mechanisms import Request
from pricepath.topologies import Link, Network, Node

# Hypothesis validates each new strategy, which would cost more than the draws.
_CAPACITIES = st.sampled_from([1, 2.5, 10])
_RATES = st.sampled_from([0.1, 0.2, 1 / 3, 0.5, 1]) | st.floats(0.01, 3)
_VALUES = st.none() | st.floats(0, 12)
_DURATIONS = st.none() | st.floats(0.5, 9)
_HOPS = st.none() | st.integers(1, 3)


@st.composite
def scenarios(draw, max_requests=25, durations=True):
    """A network with loops, parallel and directed links, maybe in pieces, and a trace on it."""
    names = "abcdef"[: draw(st.integers(2, 6))]
    pairs = st.permutations(names).map(lambda order: order[:2])
    links = [
        Link(*draw(pairs), draw(_CAPACITIES), directed=draw(st.booleans()))
        for _ in range(draw(st.integers(1, 12)))
    ]
    requests = [
        Request(
            *draw(pairs),
            draw(_RATES),
            draw(_VALUES),
            time=float(number),
            duration=draw(_DURATIONS) if durations else None,
            max_hops=draw(_HOPS),
        )
        for number in range(draw(st.integers(1, max_requests)))
    ]
    return Network(links, map(Node, names)), requests


def simple_paths(network, src, dst, visited=()):
    """Every path without a loop, as a tuple of arc numbers."""
    if src == dst:
        yield ()
        return
    for number, arc in enumerate(network.arcs):
        if arc.src == src and arc.dst not in visited:
            for rest in simple_paths(network, arc.dst, dst, (*visited, src)):
                yield (number, *rest)
