"""Small seeded calendars, and their loads worked out the slow way."""

import random

import numpy as np
from scenarios import simple_paths

from pricepath.mechanisms import Calendar, Path, Piece, Request
from pricepath.mechanisms.loads import to_units
from pricepath.mechanisms.request import BYTES_PER_MBIT
from pricepath.topologies import Link, Network, Node

RELAYS = [Node(name, cost=0.2, prior={"uniform": [0, 1]}) for name in "bc"]
DIAMOND = Network(
    [
        Link(*ends, size)
        for ends, size in zip(["ab", "bd", "ac", "cd", "bc"], [10, 10, 6, 8, 4], strict=True)
    ],
    RELAYS,
)


def path(arcs, rate, network=DIAMOND):
    nodes = (network.arcs[arcs[0]].src, *(network.arcs[arc].dst for arc in arcs))
    return Path(nodes, tuple(arcs), rate)


def random_piece(draw, start, end, rate, network=DIAMOND):
    src, dst = draw.sample([node.name for node in network.nodes], 2)
    return Piece(
        start, end, (path(draw.choice([*simple_paths(network, src, dst)]), rate, network),)
    )


def units_at(pieces, moment, network=DIAMOND, onward=False):
    units = np.zeros(len(network.arcs), np.int64)
    for piece in pieces:
        if piece.start <= moment < piece.end:
            for held in piece.paths:
                units[list(held.arcs[:-1] if onward else held.arcs)] += to_units(held.rate)
    return units


def peak_units(pieces, start, end, network=DIAMOND, onward=False):
    moments = {start} | {piece.start for piece in pieces if start < piece.start < end}
    return np.max([units_at(pieces, moment, network, onward) for moment in moments], axis=0)


def busy_calendar(seed, count=25, until=16):
    """A calendar whose bookings all begin and end on whole seconds, and those bookings."""
    draw, calendar, pieces = random.Random(seed), Calendar(DIAMOND), []
    for _ in range(count):
        start = draw.randrange(until)
        piece = random_piece(draw, start, start + draw.randint(1, 6), draw.randint(1, 5))
        if calendar.fits([piece]):
            calendar.book([piece])
            pieces.append(piece)
    return calendar, pieces


def transfer(megabits, rate, deadline, src="a", dst="d", **terms):
    return Request(src, dst, rate, volume=megabits * BYTES_PER_MBIT, deadline=deadline, **terms)
