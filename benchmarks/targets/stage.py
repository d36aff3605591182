"""Real Open vSwitch switches, for one controller after another to serve. Needs root."""

import itertools
import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pricepath.controller import ApiError, Client
from pricepath.testbed.emulation.isolation import run_isolated
from pricepath.testbed.emulation.machine import favour, run, wait_until
from pricepath.testbed.emulation.ovs import dump_rules, ofctl
from pricepath.testbed.emulation.rig import Rig
from pricepath.topologies import Link, load_network
from pricepath.topologies.formats.native import network_document

from .callers import Answer, call, send_all
from .ratios import Unfair

CAPACITY = 1000
PRICEPATH = ("pricepath.cli", "controller")

T = TypeVar("T")
Body = dict[str, Any]


@dataclass(frozen=True)
class Served:
    """A controller that is running."""

    pid: int
    port: int
    ledger: Path
    start_seconds: float = 0.0  # Until it had every switch.

    @property
    def client(self) -> Client:
        return Client(f"127.0.0.1:{self.port}")

    def megabytes(self, field: str = "VmRSS") -> float:
        """Its resident memory, or with "VmHWM" the most that it has had."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) / 1024

    def release(self, ids: Iterable[int], clients: int = 16) -> None:
        calls = [call("DELETE", f"/v1/flows/{id}") for id in ids]
        if lost := [one for one in send_all(self.port, calls, clients)[0] if one.status != 200]:
            raise Unfair(f"a flow was lost: {lost[0].body!r}")

    def book(self, bodies: Sequence[Body], clients: int = 1) -> tuple[list[Answer], float]:
        """Book each flow by a call of its own: the answers, and the seconds in all."""
        calls = [call("POST", "/v1/flows", body) for body in bodies]
        answers, seconds = send_all(self.port, calls, clients)
        if refused := [answer for answer in answers if answer.status != 201]:
            raise Unfair(f"{len(refused)} flows were not booked: {refused[0].body!r}")
        return answers, seconds

    def book_batches(
        self, bodies: Sequence[Body], size: int, clients: int = 1
    ) -> tuple[list[Body], float]:
        batches = [bodies[start : start + size] for start in range(0, len(bodies), size)]
        calls = [call("POST", "/v1/flows/batch", {"flows": batch}) for batch in batches]
        answers, seconds = send_all(self.port, calls, clients)
        flows = [flow for answer in answers for flow in json.loads(answer.body).get("flows", ())]
        if sum(flow["status"] == 201 for flow in flows) != len(bodies):
            raise Unfair(f"some flows were not booked: {answers[-1].body[-300:]!r}")
        return flows, seconds


class Stage:
    """Ledgers are kept under the working folder, since a flush to a tmpfs costs nothing."""

    def __init__(self, name: str, folder: Path) -> None:
        self.rig = Rig(load_network(name, capacity=CAPACITY))
        self.folder = folder
        self._file = folder / "network.json"
        self._file.write_text(json.dumps(network_document(self.rig.network)))
        self._ports = itertools.count(7000)

    def requests(self, count: int, *, rate: float = 0.05, first_port: int = 1) -> list[Body]:
        """UDP flows between random nodes, each to a port of its own, and worth any price."""
        draw = random.Random(first_port)
        names = [node.name for node in self.rig.network.nodes]
        return [
            flow_body(*draw.sample(names, 2), round(rate * draw.uniform(0.5, 1.5), 6), port)
            for port in range(first_port, first_port + count)
        ]

    def flow_rules(self) -> list[tuple[str, int, str]]:
        return sorted(
            (node, rule.cookie, rule.text)
            for node, rules in self.rig.on_each_switch(dump_rules).items()
            for rule in rules
            if rule.cookie
        )

    def set_port(self, link: Link, state: str) -> None:
        """Take one end of a link "down" or "up". Its switch says so at once."""
        ofctl("mod-port", self.rig.switches[link.src].name, str(link.src_port), state)

    @contextmanager
    def serving(
        self, module: Sequence[str] = PRICEPATH, *flags: str, ledger: Path | None = None
    ) -> Iterator[Served]:
        """Start a controller on wiped switches or, with the `ledger` of the last, carry on."""
        # Open vSwitch tries a new address at once, where it would back off from the old one.
        listen, api = next(self._ports), next(self._ports)
        if ledger is None:
            ledger = self.folder / f"{api}.db"
            self.rig.on_each_switch(partial(ofctl, "del-flows"))
            self.rig.on_each_switch(partial(ofctl, "del-meters"))
        places = (f"--listen={listen}", f"--api={api}", f"--state={ledger}")
        began = time.perf_counter()
        with (self.folder / f"{api}.log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", *module, self._file, *places, *flags],
                cwd=Path(__file__).parents[1],
                stderr=log,
                start_new_session=True,
            )
        favour(process.pid, -10)
        served = Served(process.pid, api, ledger)

        def switches() -> int | None:
            if process.poll() is not None:
                raise RuntimeError(f"the controller stopped: {Path(log.name).read_text()}")
            try:
                return int(served.client.health()["switches"])
            except ApiError:
                return None

        try:
            wait_until(lambda: switches() is not None, "the controller to start", 120)
            self._point_switches_at(listen)
            wait_until(lambda: switches() == len(self.rig.switches), "the switches", 120)
            served = replace(served, start_seconds=time.perf_counter() - began)
            if module == PRICEPATH:
                wait_until(lambda: all(link["up"] for link in served.client.links()), "the links")
                self.rig.announce_hosts()
            yield served
        finally:
            process.kill()
            process.wait()

    def _point_switches_at(self, port: int) -> None:
        target = f"tcp:127.0.0.1:{port}"
        orders = (("--", "set-controller", s.name, target) for s in self.rig.switches.values())
        run("ovs-vsctl", *itertools.chain.from_iterable(orders))


def flow_body(src: str, dst: str, rate: float, port: int) -> Body:
    match = {"protocol": "udp", "dst_port": port}
    return {"src": src, "dst": dst, "rate": rate, "match": match}


def on_stage(network: str, task: Callable[[Stage], T]) -> T:
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=Path.cwd()) as folder:
        return run_isolated(lambda _: task(Stage(network, Path(folder))))
