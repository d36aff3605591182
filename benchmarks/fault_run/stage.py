"""The network and the controller that faults are done to, and what is true of them."""

import json
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from pricepath.controller import ApiError, Client
from pricepath.controller.client import Document
from pricepath.controller.ledger.reading import read_history
from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.emulation.machine import favour, run, wait_until
from pricepath.testbed.emulation.rig import HOST_PORT, Rig
from pricepath.topologies import Link, Network, Node
from pricepath.topologies.errors import EmulationError
from pricepath.topologies.formats.native import network_document

from .channel import Channel

# A ring with two chords, so that most faults leave a detour, and not always one with room.
# Nodes are named as Mininet names their bridges, and have the costs that an auction needs.
NETWORK = Network(
    [Link(f"s{a}", f"s{b}", 10) for a, b in ("12", "23", "34", "45", "51", "13", "24")],
    [Node(f"s{number}", cost=number / 10, prior={"uniform": [0, 1]}) for number in range(1, 6)],
)
LEDGER, LOG = SCRATCH / "ledger.db", SCRATCH / "run.log"


@dataclass(frozen=True)
class Finding:
    check: str
    detail: str


class Place(NamedTuple):
    switch: str
    port: int


class Stage:
    """Build it inside `run_isolated`. A host is named after the node where it starts.

    `places` says where each address is plugged in now, and `wipes` holds each switch's wipes,
    each as the times at which it began and ended.
    """

    def __init__(self, mechanism: str) -> None:
        self.rig = Rig(NETWORK)
        self.rig.shape(1)
        self.nodes = list(self.rig.switches)
        self.rig.fill_arp_caches((a, b) for a in self.nodes for b in self.nodes if a < b)
        self.hosts = {self.rig.address(node): self.rig.hosts[node] for node in self.nodes}
        self.places = {self.rig.address(node): Place(node, HOST_PORT) for node in self.nodes}
        self.wipes: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self.findings: list[Finding] = []
        self.client = Client()
        self._log = LOG.open("a", buffering=1)
        self._mechanism = mechanism
        self._spent_starting = 0.0
        # The file pins no host, so that hosts may move.
        unpinned = tuple(replace(node, hosts=()) for node in self.rig.network.nodes)
        document = network_document(replace(self.rig.network, nodes=unpinned))
        (SCRATCH / "network.json").write_text(json.dumps(document))
        self.channels = {node: Channel() for node in self.nodes}
        for node, channel in self.channels.items():
            run("ovs-vsctl", "set-controller", node, channel.target)
            run("ovs-vsctl", "set", "Controller", node, "max_backoff=1000")
        self.start_controller()
        wait_until(lambda: all(link["up"] for link in self.client.links()), "the links", 60)

    def start_controller(self) -> None:
        command = [sys.executable, "-P", "-m", "pricepath.cli", "controller", "network.json"]
        flags = ["--mechanism", self._mechanism, "--state", LEDGER, "--audit-interval", "5"]
        self.controller = subprocess.Popen(
            command + flags, cwd=SCRATCH, stdout=self._log, stderr=self._log, start_new_session=True
        )
        favour(self.controller.pid, -10)

        began, before = time.monotonic(), self._spent_starting

        def answers() -> bool:
            self._spent_starting = before + time.monotonic() - began
            if self.controller.poll() is not None:
                raise EmulationError(f"the controller did not start: {LOG.read_text()[-2000:]}")
            try:
                self.client.health()
            except ApiError as error:
                return error.status != 0
            return True

        wait_until(answers, "the controller to start", 180)

    def clock(self) -> float:
        """Seconds, less those in which the controller was starting, which vary by machine."""
        return time.monotonic() - self._spent_starting

    def kill_controller(self) -> None:
        if (code := self.controller.poll()) is not None:
            self.find("controller", f"it ended by itself, with code {code}")
        self.controller.kill()
        self.controller.wait()

    def ledger(self) -> dict[int, Document]:
        """Every flow, read from the file and not through the controller."""
        return {flow["id"]: flow for flow in read_history(LEDGER, time.time())}

    def note(self, text: str) -> None:
        """Write a line among the controller's own, so that one log tells the whole story."""
        self._log.write(f"{datetime.now().isoformat(' ', 'milliseconds')} RUN     {text}\n")

    def find(self, check: str, detail: str) -> None:
        self.note(f"finding, {check}: {detail}")
        self.findings.append(Finding(check, detail))
