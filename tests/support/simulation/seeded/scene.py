"""What a seed's run is played on: the network, the mechanism, the tenants, and how busy it is."""

import json
import math
import random
from dataclasses import dataclass

from pricepath.mechanisms.registry import BUILT_IN
from pricepath.topologies import Link, Network, Node

from ..checks.facts import Facts, Place

MECHANISMS = tuple(BUILT_IN)
FAULTS_PER_SEED = 250
CAPACITY = 10
HOST_PORT, CIRCUIT_PORT = 1, 9
VLANS = (100, 101, 102)
OPERATOR, TENANTS = "noc", ("free", "bound")

# Each link as the numbers of its two nodes. The lines have no detours, and the last has many.
SHAPES = ("12", "12 23", "12 23 31", "12 12 23 31", "12 23 34 41", "12 23 34 41 13")
BACKBONE = "12 23 34 45 51 13 24"


@dataclass(frozen=True)
class Scene:
    """Stays and outages are a few `unit` seconds long. Tenants aim at so many live `flows`, with
    rates up to `rate`. At most `storm` faults last at once. A step is a fault or a repair with
    the chance `unrest`, and else lets time pass with the chance `pace`.
    """

    seed: int
    mechanism: str
    shape: str
    unit: float
    flows: int
    rate: float
    storm: int
    unrest: float
    pace: float
    budget: float
    faults: float = FAULTS_PER_SEED
    seconds: float = math.inf

    @property
    def links(self):
        return tuple((f"s{a}", f"s{b}") for a, b in self.shape.split())

    @property
    def nodes(self):
        return sorted({node for link in self.links for node in link})

    @property
    def flags(self):
        mechanism = self.mechanism
        if mechanism == "market" and self.seconds == math.inf:  # So that it learns and renews.
            mechanism += f":period={200 * self.unit},term={5 * self.unit}"
        return "net.json", "--mechanism", mechanism, "--seed", self.seed, "--tokens", "tokens.json"

    def network(self):
        return Network([Link(*link, CAPACITY) for link in self.links], map(Node, self.nodes))

    def facts(self, world):
        """The first node limits its host's port, and the first two their circuits' ports."""
        first, second, *_ = self.nodes
        auctioned = self.mechanism in ("auction", "vcg")
        ports = {Place(first, HOST_PORT): 12, Place(first, CIRCUIT_PORT): 4}
        return Facts(
            self.mechanism,
            self.links,
            delays=tuple(1 + link % 3 for link in range(len(self.links))),
            capacities=[CAPACITY] * len(self.links),
            port_capacities=ports | {Place(second, CIRCUIT_PORT): 8},
            places={host.address: Place(node, HOST_PORT) for node, host in world.hosts.items()},
            limits={TENANTS[1]: {"budget": self.budget, "max_rate": 14}},
            relay_costs={node: int(node[1:]) / 10 for node in self.nodes if auctioned},
        )

    def tokens_file(self, facts):
        ports = [{"node": node, "port": CIRCUIT_PORT} for node in self.nodes]
        rights = {"hosts": ["10.0.0.0/24"], "ports": ports}
        terms = {name: rights | facts.limits.get(name, {}) for name in TENANTS}
        terms[OPERATOR] = {"role": "operator"}
        return json.dumps({"tokens": [{"name": n, "token": token(n), **terms[n]} for n in terms]})

    def network_file(self, facts, cables):
        nodes = {name: {"name": name, "ports": []} for name in self.nodes}
        for (name, port), capacity in facts.port_capacities.items():
            nodes[name]["ports"].append({"port": port, "capacity": capacity})
        for name, cost in facts.relay_costs.items():
            nodes[name] |= {"cost": cost, "prior": {"uniform": [0, 1]}}
        links = [
            {"from": src, "to": dst, "from_port": one[1], "to_port": other[1]}
            | {"capacity": capacity, "delay": delay}
            for (src, dst), (one, other), capacity, delay in zip(
                self.links, cables, facts.capacities, facts.delays, strict=True
            )
        ]
        return json.dumps({"version": 1, "nodes": list(nodes.values()), "links": links})


def token(name):
    return name.ljust(16, "-")


def scene_of(seed, faults=FAULTS_PER_SEED):
    """Consecutive seeds take the mechanisms in turn. One in three has a nearly empty network."""
    draw = random.Random(f"scene {seed}")
    return Scene(
        seed,
        MECHANISMS[seed % len(MECHANISMS)],
        shape=draw.choice((*SHAPES, BACKBONE)),
        unit=draw.choice((4, 20, 20, 100)),
        flows=draw.choice((2, 7, 12)),
        rate=draw.choice((3, 6)),
        storm=draw.choice((1, 2, 4)),
        unrest=0.7,
        pace=0.3,
        budget=10 ** draw.randint(2, 6),
        faults=faults,
    )


def month(seed, days=30):
    """`market` with its own hours and days, and tenants that aim at 40 live flows."""
    return Scene(
        seed,
        "market",
        BACKBONE,
        unit=1800,
        flows=40,
        rate=3,
        storm=2,
        unrest=0.15,
        pace=0.2,
        budget=1e8,
        faults=math.inf,
        seconds=days * 86_400,
    )
