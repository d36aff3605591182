"""The network, the controllers and the database that faults are done to."""

import json
import secrets
import signal
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from typing import NamedTuple

from pricepath.controller import Client
from pricepath.controller.client import Document
from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.emulation.machine import run, wait_until
from pricepath.testbed.emulation.rig import HOST_PORT, Rig
from pricepath.testbed.postgres import PrivatePostgres
from pricepath.topologies import Link, Network, Node
from pricepath.topologies.errors import EmulationError
from pricepath.topologies.formats.native import network_document

from . import circuit_ports
from .books import Books
from .channel import Channel
from .listeners import Listeners
from .process import Controller

# A ring with two chords, so that most faults leave a detour, and not always one with room.
# Nodes are named as Mininet names their bridges, and have the costs that an auction needs.
CAPACITY = 10
NETWORK = Network(
    [Link(f"s{a}", f"s{b}", CAPACITY) for a, b in ("12", "23", "34", "45", "51", "13", "24")],
    [Node(f"s{number}", cost=number / 10, prior={"uniform": [0, 1]}) for number in range(1, 6)],
)
LOG = SCRATCH / "run.log"

# Budgets start afresh so often, and the market's days and terms are as short, so that a run has
# many of each. The resident keeps the same few flows throughout.
BUDGET_SECONDS = 10
BUDGETS = {"poor": 5, "modest": 30, "rich": 400}
RESIDENT = "resident"
MAX_RATE = 25
_SHORT_TERMS = {"market": "market:period=120,term=4"}


@dataclass(frozen=True)
class Finding:
    check: str
    detail: str


class Place(NamedTuple):
    switch: str
    port: int


class Stage:
    """Build it inside `run_isolated`. A host is named after the node where it starts.

    With a `standby`, two controllers share a PostgreSQL. Otherwise one has a file.
    `places` says where each address is plugged in now, and `wipes` holds each switch's wipes,
    each as the times at which it began and ended. `upsets` are the times at which a controller
    or the database was struck.
    """

    def __init__(self, mechanism: str, *, standby: bool) -> None:
        self.rig = Rig(NETWORK)
        self.nodes = list(self.rig.switches)
        self.hosts = {self.rig.address(node): self.rig.hosts[node] for node in self.nodes}
        self.places = {self.rig.address(node): Place(node, HOST_PORT) for node in self.nodes}
        self.wipes: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self.upsets: list[float] = []
        self.findings: list[Finding] = []
        self.listeners = Listeners()
        self.postgres = PrivatePostgres(SCRATCH) if standby else None
        self.books = Books(self.postgres.database() if self.postgres else SCRATCH / "ledger.db")
        self._log = LOG.open("a", buffering=1)
        self._spent_starting = 0.0
        self._tokens = {name: secrets.token_hex(16) for name in ("operator", RESIDENT, *BUDGETS)}
        self._capacities = [CAPACITY] * len(NETWORK.links)
        self._reloading = threading.Lock()
        self._write_files()
        flags = [
            "network.json",
            f"--mechanism={_SHORT_TERMS.get(mechanism, mechanism)}",
            f"--state={self.books.location}",
            "--tokens=tokens.json",
            "--webhooks=webhooks.json",
            "--audit-interval=5",
        ]
        self.controllers = [Controller(number, flags, self._log) for number in range(1 + standby)]
        for controller in self.controllers:
            controller.launch()
        self.client = self.client_of("operator")
        self.channels = {node: [Channel(c.port) for c in self.controllers] for node in self.nodes}
        self._wire()
        for controller in self.controllers:
            self._wait_for(controller)
        wait_until(lambda: len(self.client.links(state="up")) == len(NETWORK.arcs), "links", 90)
        self.listeners.follow(self.client_of("operator", timeout=200))

    def _wire(self) -> None:
        self.rig.shape(1)
        self.rig.fill_arp_caches((a, b) for a in self.nodes for b in self.nodes if a < b)
        for node, channels in self.channels.items():
            circuit_ports.add_port(node)
            run("ovs-vsctl", "set-controller", node, *(channel.target for channel in channels))
        ids = run("ovs-vsctl", "--bare", "--columns=_uuid", "list", "Controller").split()
        orders = (("--", "set", "Controller", id, "max_backoff=1000") for id in ids)
        run("ovs-vsctl", *chain.from_iterable(orders))

    def client_of(self, name: str, timeout: float = 60) -> Client:
        urls = ",".join(controller.url for controller in self.controllers)
        return Client(urls, token=self._tokens[name], timeout=timeout)

    def _write_files(self) -> None:
        ports = [{"node": node, "port": circuit_ports.PORT} for node in self.nodes]
        rights = {"hosts": list(self.hosts), "ports": ports}
        limits = rights | {"budget_period": f"{BUDGET_SECONDS}s", "max_rate": MAX_RATE}
        terms = {"operator": {"role": "operator"}, RESIDENT: rights}
        terms |= {name: limits | {"budget": budget} for name, budget in BUDGETS.items()}
        tokens = [{"name": name, "token": self._tokens[name], **terms[name]} for name in terms]
        _write("tokens.json", {"tokens": tokens})
        hook = {"name": "all", "url": self.listeners.url, "secret": secrets.token_hex(16)}
        _write("webhooks.json", {"webhooks": [hook]})
        self._write_network()

    def _write_network(self) -> None:
        """The file pins no host, so that hosts may move."""
        network = self.rig.network
        unpinned = tuple(replace(node, hosts=()) for node in network.nodes)
        document = network_document(replace(network, nodes=unpinned))
        for node in document["nodes"]:
            node["ports"] = [{"port": circuit_ports.PORT, "capacity": circuit_ports.CAPACITY}]
        for link, capacity in zip(document["links"], self._capacities, strict=True):
            link["capacity"] = capacity
        _write("network.json", document)

    def set_capacity(self, link: int, capacity: int) -> None:
        """Change the network file, and have the controllers read it again."""
        with self._reloading:
            self._capacities[link] = capacity
            self._write_network()
            for controller in self.controllers:
                if controller.ready:
                    controller.process.send_signal(signal.SIGHUP)

    def active(self) -> Controller:
        """The active controller, or the first if none is."""
        found = (one for one in self.controllers[1:] if one.health().get("role") == "active")
        return next(found, self.controllers[0])

    def start(self, controller: Controller) -> None:
        """A controller that cannot reach its database does not start, so it is tried again."""
        while True:
            self.books.execute("SELECT 1")
            launched = time.time()
            controller.launch()
            try:
                return self._wait_for(controller)
            except EmulationError:
                if controller.process.poll() is None or self.upsets[-1] < launched - 1:
                    raise

    def _wait_for(self, controller: Controller) -> None:
        began, before = time.monotonic(), self._spent_starting

        def answers() -> bool:
            if not self.postgres:
                self._spent_starting = before + time.monotonic() - began
            if controller.process.poll() is not None:
                raise EmulationError(f"a controller did not start: {LOG.read_text()[-2000:]}")
            return bool(controller.health())

        wait_until(answers, "a controller to start", 180)
        with self._reloading:
            controller.ready = True
            if self.upsets:  # The file may have changed while it started.
                controller.process.send_signal(signal.SIGHUP)

    def clock(self) -> float:
        """Seconds, less those in which a lone controller was starting, which vary by machine."""
        return time.monotonic() - self._spent_starting

    def end(self, controller: Controller, how: signal.Signals) -> None:
        controller.ready = False
        if (code := controller.process.poll()) is not None:
            self.find("controller", f"it ended by itself, with code {code}")
            return
        controller.process.send_signal(how)
        if (code := controller.process.wait(120)) and how != signal.SIGKILL:
            self.find("controller", f"it was asked to stop, and ended with code {code}")

    def note(self, text: str) -> None:
        """Write a line among the controllers' own, so that one log tells the whole story."""
        self._log.write(f"{datetime.now().isoformat(' ', 'milliseconds')} RUN     {text}\n")

    def find(self, check: str, detail: str) -> None:
        self.note(f"finding, {check}: {detail}")
        self.findings.append(Finding(check, detail))


def _write(name: str, document: Document) -> None:
    (SCRATCH / "next.json").write_text(json.dumps(document))
    (SCRATCH / "next.json").replace(SCRATCH / name)
