"""Takeovers under load, on real Open vSwitch and PostgreSQL. Needs root. Exits 1 on a miss.

Two controllers share a database. Clients book and release without pause, while a reserved stream
crosses a network that drops all else. In turn, the active controller is frozen and woken after the
takeover, killed and started again, or frozen and woken just as its lease runs out.
"""

import argparse
import itertools
import json
import os
import random
import signal
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress
from urllib.parse import quote

import psycopg

from pricepath.controller import ApiError, Client
from pricepath.controller.ledger.reading import read_history
from pricepath.controller.openflow.entries import route_cookie
from pricepath.controller.settings import Settings
from pricepath.testbed import EmulationError
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated, socket_in
from pricepath.testbed.emulation.machine import favour, wait_until
from pricepath.testbed.emulation.ovs import SO_RCVBUFFORCE, dump_rules
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.postgres import PrivatePostgres
from pricepath.topologies import load_network
from pricepath.topologies.formats.native import network_document

TARGETS = {"kill": 2.0, "freeze": 4.0}  # Seconds until a booking is confirmed again.
CLIENTS, KEPT, PACKETS_A_SECOND = 4, 25, 500

# The database itself notes who wrote each row, and who was active then.
WITNESS = """
    CREATE TABLE public.writes (stale boolean);
    CREATE FUNCTION public.witness() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO public.writes
        SELECT api != current_setting('application_name') FROM pricepath.control;
        RETURN NULL;
    END $$;
""" + "".join(
    f"""CREATE TRIGGER witness AFTER INSERT OR UPDATE OR DELETE ON pricepath.{table}
        FOR EACH ROW EXECUTE FUNCTION public.witness();"""
    for table in ("flows", "events", "facts", "entries")
)


class Controller:
    def __init__(self, number: int, database: str, flags: list[str]) -> None:
        self.url, self.port = f"http://127.0.0.1:{8080 + number}", 6660 + number
        self.log = SCRATCH / f"controller{number}.log"
        self._flags = [
            f"--listen={self.port}",
            f"--api={8080 + number}",
            f"--state={database}?application_name={quote(self.url, safe='')}",
            *flags,
        ]
        self.start()

    def start(self) -> None:
        command = [sys.executable, "-P", "-m", "pricepath.cli", "controller", "network.json"]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                command + self._flags, cwd=SCRATCH, stderr=log, start_new_session=True
            )
        favour(self.process.pid, -10)

    def health(self) -> dict:
        if self.process.poll() is not None:
            raise EmulationError(f"a controller stopped: {self.log.read_text()[-3000:]}")
        try:
            return Client(self.url, timeout=5).health()
        except ApiError:
            return {}


class Load:
    """Each booking has a match of its own, by which the ledger is searched for it afterwards."""

    def __init__(self, client: Client, nodes: list[str], seed: int) -> None:
        self._client, self._nodes = client, nodes
        self._numbers, self._draw = itertools.count(), random.Random(seed)
        self.booked: dict[tuple[int, int], int] = {}
        self.released: set[int] = set()
        self.errors: list[str] = []
        self._done = threading.Event()
        self._threads = [threading.Thread(target=self._run, daemon=True) for _ in range(CLIENTS)]
        for thread in self._threads:
            thread.start()

    def book(self) -> int:
        ports = tuple(1000 + part for part in divmod(next(self._numbers), 60_000))
        match = {"protocol": "udp", "src_port": ports[0], "dst_port": ports[1]}
        flow = self._client.request(*self._draw.sample(self._nodes, 2), 0.1, match=match)
        if not flow["admitted"]:
            raise ApiError(409, flow)
        self.booked[ports] = flow["id"]
        return flow["id"]

    def _run(self) -> None:
        own: deque[int] = deque()
        while not self._done.wait(0.005):
            try:
                own.append(self.book())
                if len(own) > KEPT:
                    self.released.add(self._client.release(own.popleft())["id"])
            except ApiError as error:
                self.errors.append(f"{error.status}: {error}")

    def stop(self) -> None:
        self._done.set()
        for thread in self._threads:
            thread.join()


class Traffic:
    def __init__(self, rig: Rig, src: str, dst: str, port: int) -> None:
        rig.fill_arp_caches([(src, dst)])
        self._sender, self._receiver = (socket_in(rig.hosts[node].pid) for node in (src, dst))
        self._receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**24)
        self._receiver.bind((rig.address(dst), port))
        self._receiver.setblocking(False)
        self.sent = self.received = 0
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._done.wait(1 / PACKETS_A_SECOND):
            self._sender.sendto(bytes(200), self._receiver.getsockname())
            self.sent += 1
            self._read()

    def _read(self) -> bool:
        with suppress(BlockingIOError):
            while self._receiver.recv(2000):
                self.received += 1
        return self.received >= self.sent

    def stop(self) -> None:
        self._done.set()
        self._thread.join()
        with suppress(EmulationError):
            wait_until(self._read, "the last packets", 2)


def settled(controllers: list[Controller], switches: int) -> Controller:
    """Wait until one is active and one a standby, each with every switch; the active one."""

    def active() -> Controller | None:
        healths = [one.health() for one in controllers]
        roles = [h["role"] for h in healths if h.get("switches") == switches and h.get("active", 1)]
        if sorted(roles) == ["active", "standby"]:
            return controllers[roles.index("active")]
        return None

    return wait_until(active, "an active controller and a standby", 180)


def disturb(kind: str, active: Controller, load: Load, draw: random.Random) -> float:
    """The seconds until a booking that is asked for after the fault has been confirmed."""
    began = time.monotonic()
    active.process.send_signal(signal.SIGKILL if kind == "kill" else signal.SIGSTOP)
    if kind == "pause":
        time.sleep(Settings.lease + draw.uniform(-0.15, 0.2))
        active.process.send_signal(signal.SIGCONT)
    load.book()
    seconds = time.monotonic() - began
    if kind == "kill":
        active.process.wait()
    elif kind == "freeze":
        time.sleep(draw.uniform(0, 0.3))
        active.process.send_signal(signal.SIGCONT)
    return seconds


def findings(database: str, rig: Rig, load: Load, stream: int, logs: str) -> list[str]:
    found = [f"a call failed with {error}" for error in load.errors]
    flows = [flow for flow in read_history(database, time.time()) if flow["id"] != stream]
    stored = defaultdict(list)
    for flow in flows:
        stored[flow["match"]["src_port"], flow["match"]["dst_port"]].append(flow["id"])
        if flow["state"] != ("released" if flow["id"] in load.released else "up"):
            found.append(f"flow {flow['id']} is {flow['state']}: {flow['events']}")
    for ports in stored.keys() | load.booked.keys():
        if stored[ports] != [told := load.booked.get(ports)]:
            found.append(f"a client was told of flow {told}, and the ledger has {stored[ports]}")
    live = [flow for flow in flows if flow["state"] == "up"]
    wanted = {flow["id"] for flow in live} | {stream}
    held = {
        (node, rule.cookie % route_cookie(0, 1))
        for node, rules in rig.on_each_switch(dump_rules).items()
        for rule in rules
        if rule.cookie
    }
    found += [f"{node} has a stray rule of flow {id}" for node, id in held if id not in wanted]
    ends = {(flow[end], flow["id"]) for flow in live for end in ("src", "dst")}
    found += [f"{node} has no rule of flow {id}" for node, id in ends - held]
    # Audits run each second, so they would see a deposed controller's write to a switch.
    return found + [line for line in logs.splitlines() if "mending" in line or "Traceback" in line]


def run(options: argparse.Namespace) -> dict:
    draw = random.Random(options.seed)
    rig = Rig(load_network(options.network, capacity=1000))
    (SCRATCH / "network.json").write_text(json.dumps(network_document(rig.network)))
    database, nodes = PrivatePostgres(SCRATCH).database(), list(rig.switches)
    flags = ["--unreserved=drop", "--audit-interval=1", f"--mechanism={options.mechanism}"]
    controllers = [Controller(number, database, flags) for number in range(2)]
    wait_until(lambda: all(one.health() for one in controllers), "the controllers to start", 180)
    rig.connect_to(one.port for one in controllers)
    settled(controllers, len(nodes))
    client = Client(",".join(one.url for one in controllers))
    wait_until(lambda: all(link["up"] for link in client.links()), "the links", 60)
    db = psycopg.connect(database, autocommit=True)
    db.execute(WITNESS)
    ends = nodes[0], nodes[len(nodes) // 2]
    stream = client.request(*ends, 10, match={"protocol": "udp", "dst_port": 9})["id"]
    traffic, load = Traffic(rig, *ends, 9), Load(client, nodes, options.seed)
    seconds, takeovers = defaultdict(list), Counter()
    for kind in itertools.cycle(("freeze", "kill", "pause")):
        active = settled(controllers, len(nodes))
        time.sleep(draw.uniform(0.2, 0.6))
        seconds[kind].append(disturb(kind, active, load, draw))
        if kind == "kill" and takeovers.total() + 1 < options.takeovers:
            active.start()
        takeovers[kind] += kind == "kill" or settled(controllers, len(nodes)) is not active
        if takeovers.total() >= options.takeovers:
            break
    load.stop()
    traffic.stop()
    logs = "\n".join(one.log.read_text() for one in controllers)
    found = findings(database, rig, load, stream, logs)
    writes = dict(db.execute("SELECT stale, count(*) FROM public.writes GROUP BY stale"))
    if writes.get(True):
        found.append(f"a deposed controller wrote {writes[True]} rows")
    if lost := traffic.sent - traffic.received:
        found.append(f"{lost} packets were lost")
    return {
        "takeovers": dict(takeovers),
        "seconds": dict(seconds),
        "bookings": len(load.booked),
        "releases": len(load.released),
        "rows": sum(writes.values()),
        "packets": traffic.sent,
        "fenced": logs.count("OFPBRC_IS_SLAVE"),
        "findings": found,
        "log": "\n".join(line for line in logs.splitlines() if " flow " not in line),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--takeovers", type=int, default=50)
    parser.add_argument("--network", default="ring:4")
    parser.add_argument("--mechanism", default="exponential")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true", help="print the report, with the logs")
    options = parser.parse_args()
    try:
        report = run_isolated(lambda _: run(options))
    except EmulationError as error:
        sys.exit(f"error: {error}")
    slowest = {kind: max(taken) for kind, taken in report["seconds"].items()}
    missed = [kind for kind, limit in TARGETS.items() if slowest.get(kind, 0) > limit]
    if options.json:
        print(json.dumps(report))
    else:
        print(f"load average {os.getloadavg()[0]:.1f}\n")
        print("| fault | takeovers | median, s | slowest, s | target |\n" + "| --- " * 5 + "|")
        for kind, taken in report["seconds"].items():
            verdict = "MISSED" if kind in missed else "met"
            target = f"≤ {TARGETS[kind]:g}: {verdict}" if kind in TARGETS else ""
            figures = f"{statistics.median(taken):.2f} | {slowest[kind]:.2f}"
            print(f"| {kind} | {report['takeovers'][kind]} | {figures} | {target} |")
        summary = (
            "\n{bookings:,} bookings, {releases:,} releases, {rows:,} rows written and {packets:,} "
            "packets. Deposed controllers logged {fenced} refusals by switches."
        )
        print(summary.format(**report), *report["findings"] or ["Nothing was wrong."], sep="\n")
    sys.exit(bool(missed or report["findings"]))


if __name__ == "__main__":
    main()
