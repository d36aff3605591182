"""A real `pricepath controller` process, alone or beside real switches."""

import functools
import http.client
import json
import os
import re
import signal
import threading
from contextlib import contextmanager, nullcontext, suppress
from itertools import chain
from pathlib import Path

import forked
import pytest
from commands import PRICEPATH
from consistency import assert_consistent

from pricepath.controller import ApiError, Client
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated
from pricepath.testbed.emulation.machine import favour, run, wait_until
from pricepath.testbed.emulation.ovs import dump_meters, dump_rules
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.emulation.senders.udp import Stream, send_udp
from pricepath.topologies import load_network
from pricepath.topologies.formats.native import network_document


def isolated(test):
    """Run a test in namespaces of its own, so that it may use any port and leave any mess."""

    @functools.wraps(test)
    def inside(*arguments, **fixtures):
        def body(_):
            try:
                test(*arguments, **fixtures)
            except BaseException:
                for log in SCRATCH.glob("*.log"):
                    print(log.read_text()[-6000:])
                raise

        run_isolated(body)

    return pytest.mark.emulation(inside)


def eventually(check, seconds=20):
    """Repeat a function's assertions until they hold; after `seconds`, let them fail."""

    def holds():
        try:
            check()
        except AssertionError:
            return False
        return True

    try:
        wait_until(holds, check.__name__, seconds)
    except RuntimeError:
        check()


def certificate(name, folder=SCRATCH):
    """A self-signed certificate for loopback, and its key."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    options = "req -x509 -nodes -days 1 -newkey rsa:2048 -addext subjectAltName=IP:127.0.0.1"
    run("openssl", *options.split(), "-subj", f"/CN={name}", "-out", cert, "-keyout", key)
    return cert, key


class Controller:
    def __init__(self, *flags, folder=SCRATCH, command=(PRICEPATH, "controller"), **client):
        self.command = [*command, *map(str, flags)]
        self.folder = Path(folder)
        self.log = self.folder / "controller.log"
        self._client_options = client
        self.start()

    def start(self):
        with self.log.open("a") as log:
            begins = log.tell()
            self.process = forked.start(self.command, cwd=self.folder, stdout=log, stderr=log)
        favour(self.process.pid, -10)

        def announced():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r"API on (\S+)", self.log.read_text()[begins:])

        self.url = wait_until(announced, "the controller to start", 90)[1]
        self.client = Client(self.url, **self._client_options)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(20)

    def wait_for_links(self, count):
        def found():
            assert [link["up"] for link in self.client.links()] == [True] * count

        eventually(found, 30)

    def send(self, method, route, body=None, **headers):
        """A plain HTTP call: the status, the parsed body and the headers."""
        connection = http.client.HTTPConnection(self.url.removeprefix("http://"), timeout=30)
        try:
            data = json.dumps(body) if isinstance(body, dict) else body
            connection.request(
                method, route, data, {k.replace("_", "-"): headers[k] for k in headers}
            )
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        is_json = "json" in response.headers["Content-Type"]
        return response.status, json.loads(text) if is_json else text, response.headers

    def metric(self, name):
        found = re.search(
            rf"^pricepath_{re.escape(name)} (\S+)", self.send("GET", "/metrics")[1], re.M
        )
        return float(found[1]) if found else 0


class Bed:
    """A shaped network in Mininet, and a controller that has found all its links."""

    def __init__(self, network, *flags, capacity=10, prepare=None, **options):
        if isinstance(network, str):
            network = load_network(network, capacity=capacity)
        self.rig = Rig(network)
        self.rig.shape(1)
        self.network = self.rig.network
        (SCRATCH / "network.json").write_text(json.dumps(network_document(self.network)))
        if prepare:
            prepare(self.rig)
        named = () if "command" in options else (SCRATCH / "network.json",)
        with self._switches_held_off():
            self.controller = Controller(*named, *flags, **options)
        self.ledger = Path(
            flags[flags.index("--state") + 1] if "--state" in flags else "pricepath.db"
        )
        self.client = self.controller.client
        self.controller.wait_for_links(len(self.network.arcs))

    def book(self, src, dst, rate, port, protocol="udp", **fields):
        match = {"protocol": protocol, "dst_port": port}
        return self.client.request(src, dst, rate, match=match, **fields)

    def error(self, *request, **fields):
        with pytest.raises(ApiError) as caught:
            self.book(*request, **fields)
        return caught.value.status, str(caught.value)

    def point_switches_at(self, port):
        """Open vSwitch tries a changed address at once, and keeps its rules."""
        target = f"{run('ovs-vsctl', 'get-controller', 's1').rpartition(':')[0]}:{port}"
        orders = (("--", "set-controller", s.name, target) for s in self.rig.switches.values())
        run("ovs-vsctl", *chain.from_iterable(orders))

    @contextmanager
    def _switches_held_off(self):
        """Open vSwitch would back off, for up to 8 s, from a controller that is still starting."""
        self.point_switches_at(6654)
        yield
        self.point_switches_at(6653)

    def restart(self, how=signal.SIGKILL, hurry=True):
        self.controller.stop(how)
        with self._switches_held_off() if hurry else nullcontext():
            self.controller.start()

        def reconnected():
            assert self.client.health()["switches"] == len(self.network.nodes)

        eventually(reconnected)

    def stream(self, src, dst, rate, port, frame=1000):
        self.rig.fill_arp_caches([(src, dst)])
        hosts = self.rig.hosts
        return Stream(hosts[src].pid, hosts[dst].pid, self.rig.address(dst), port, rate, frame)

    def shares(self, streams, seconds=2, **how):
        """The share of each stream's packets that arrives."""
        return [len(got.delays) / got.sent for got in send_udp(streams, seconds, **how).receptions]

    def states(self):
        return {flow["id"]: flow["state"] for flow in self.client.flows()}

    def assert_consistent(self):
        assert_consistent(self.client, SCRATCH / self.ledger, self._tables)

    def _tables(self):
        for node, switch in self.rig.switches.items():
            dumped = dump_rules(switch.name)
            rules = [(r.priority, r.cookie, r.text.rpartition("output:")[2]) for r in dumped]
            yield node, rules, dump_meters(switch.name)


def freeze(process):
    """SIGSTOP takes effect only when one thread gets its turn. Until then, the others run on."""
    os.kill(process.pid, signal.SIGSTOP)

    def stopped():
        with suppress(FileNotFoundError, ProcessLookupError):  # A thread has just ended.
            threads = Path(f"/proc/{process.pid}/task").glob("*/stat")
            return all(one.read_text().rpartition(") ")[2][0] == "T" for one in threads)

    wait_until(stopped, "the process to stop")


@contextmanager
def frozen(process):
    freeze(process)
    try:
        yield
    finally:
        os.kill(process.pid, signal.SIGCONT)


def together(count, task):
    """Run `task(number)` on `count` threads that start at once, and return the results."""
    start, results = threading.Barrier(count), [None] * count

    def take_part(number):
        start.wait()
        results[number] = task(number)

    threads = [threading.Thread(target=take_part, args=(number,)) for number in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return results
