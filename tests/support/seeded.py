"""Seeded runs of every mechanism, summed up so that two releases can be compared.

This file uses only the public surface, so that it also runs under an earlier release.
"""

import hashlib
import json
from dataclasses import replace

from pricepath.mechanisms import Loads, create_mechanism
from pricepath.testbed import generate_bookings, generate_requests, simulate
from pricepath.topologies import load_network

STAYS = {"for good": {}, "with durations": {"duration": 150}, "booked ahead": None}


def seeded_run(mechanism, stay):
    network = load_network("sndlib/polska", capacity=20)
    if STAYS[stay] is None:
        # An auction takes no transfers, and `split` would take seconds over them and windows.
        kinds = {"transfers": 0.2 * (mechanism not in ("auction", "vcg", "split"))}
        kinds["windows"] = 0.2 * (mechanism != "split")
        trace = generate_bookings(network, 120, days=0.5, load=1.5, seed=7, **kinds)
    else:
        trace = generate_requests(network, 400, load=2, seed=7, **STAYS[stay])
    if mechanism == "qos":
        bounds = {"burst": 2000, "packet": 500, "max_delay": 25}
        trace[::2] = [one if one.volume else replace(one, **bounds) for one in trace[::2]]
    if mechanism in ("auction", "vcg"):
        relays = [
            replace(node, cost=0.3 + 0.137 * number, prior={"uniform": [0, 3]})
            for number, node in enumerate(network.nodes)
        ]
        network = replace(network, nodes=relays)
    result = simulate(network, trace, mechanism, seed=3)
    # A solver may leave a last-bit share on one more path, so a split's paths are not hashed.
    choices = [
        (decision.reason, [] if mechanism == "split" else [path.nodes for path in decision.paths])
        for decision in result.decisions
    ]
    return {
        "options": dict(result.options),
        "choices": hashlib.sha256(repr(choices).encode()).hexdigest()[:16],
        "totals": {
            name: getattr(result, name)
            for name in ("admitted", "value", "cost", "revenue", "peak_utilization")
        },
    }


def learned_prices(network_file, db):
    """What `adaptive` asks on an empty network, given the memory in an open ledger."""
    (memory,) = db.execute("SELECT value FROM facts WHERE kind = 'memory'").fetchone()
    network = load_network(network_file)
    mechanism = create_mechanism("adaptive", network)
    mechanism.recall(json.loads(memory))
    return {
        "count": mechanism.memory()["count"],
        "prices": mechanism.prices(Loads(network)).tolist(),
    }
