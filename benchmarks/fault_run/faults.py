"""The faults, and a seeded plan that overlaps them.

To add one, write a context manager that breaks its target on entry and repairs it on exit, and
decorate it with `@fault`.
"""

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from random import Random
from typing import Any

import psutil

from pricepath.controller import ApiError
from pricepath.controller.client import Document
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.ovs import ofctl
from pricepath.testbed.emulation.rig import HOST_PORT
from pricepath.testbed.emulation.shaping import joining

from .calls import Caller
from .circuit_ports import outer_end
from .stage import CAPACITY, NETWORK, Place, Stage

# Faults on different targets overlap, and those on one target take turns.
TARGETS: dict[str, Sequence[Any]] = {
    "link": range(len(NETWORK.links)),
    "switch": [node.name for node in NETWORK.nodes],
    "host": [node.name for node in NETWORK.nodes],
    "port": [node.name for node in NETWORK.nodes],
    "booking": range(len(NETWORK.links)),  # What can be booked of a link.
    "controller": ["active"],
    "database": ["server"],
}
_SHORTEST, _LONGEST = 0.2, 14  # Seconds. The longest outlasts the controller's timeouts.


@dataclass(frozen=True)
class Fault:
    name: str
    strikes: str  # A key of TARGETS.
    share: float  # How often it comes, beside the commonest.
    during: Callable[[Stage, Any, Random], AbstractContextManager[None]]


@dataclass(frozen=True)
class Strike:
    fault: Fault
    target: Any
    start: float
    seconds: float
    seed: float

    def __str__(self) -> str:
        return f"{self.fault.name} of {self.fault.strikes} {self.target}"


FAULTS: list[Fault] = []


def fault(strikes: str, share: float = 1) -> Callable[[Callable[..., Iterator[None]]], None]:
    return lambda steps: FAULTS.append(Fault(steps.__name__, strikes, share, contextmanager(steps)))


def plan(draw: Random, seconds: float, pace: float, *, database: bool, first: bool) -> list[Strike]:
    """`pace` strikes a second. In the `first` round, each fault comes before any comes twice.

    After that, those that stop all booking come less often. The common ones are mostly short, or
    little of the network would work at any time.
    """
    strikes: list[Strike] = []
    faults = [one for one in FAULTS if database or one.strikes != "database"]
    deck = draw.sample(faults, len(faults) * first)
    longest = max(min(_LONGEST, seconds / 2), _SHORTEST)
    for start in sorted(draw.uniform(0, seconds) for _ in range(round(seconds * pace))):
        while not deck:
            deck = [one for one in faults if draw.random() < one.share]
            draw.shuffle(deck)
        chosen = deck.pop()
        length = _SHORTEST * (longest / _SHORTEST) ** draw.random() ** (
            3 if chosen.share > 0.5 else 1.5
        )
        target = draw.choice(TARGETS[chosen.strikes])
        strikes.append(Strike(chosen, target, start, length, draw.random()))
    return strikes


@fault("link")
def cut(stage: Stage, link: int, draw: Random) -> Iterator[None]:
    stage.rig.set_link(link, up=False)
    yield
    stage.rig.set_link(link, up=True)


@fault("link")
def flap(stage: Stage, link: int, draw: Random) -> Iterator[None]:
    for up in [False, True] * draw.randint(2, 5):
        stage.rig.set_link(link, up=up)
        time.sleep(draw.uniform(0.01, 0.3))
    yield


@fault("link")
def blackhole(stage: Stage, link: int, draw: Random) -> Iterator[None]:
    """One direction passes nothing, while both ports stay up."""
    ends = draw.sample([NETWORK.links[link].src, NETWORK.links[link].dst], 2)
    near, far = (stage.rig.shaper(link, node) for node in ends)
    run("tc", "qdisc", "del", "dev", near, "ingress")
    yield
    run("tc", "-batch", "-", lines=joining(near, far))


@fault("switch", 0.7)
def silence(stage: Stage, switch: str, draw: Random) -> Iterator[None]:
    """It goes on forwarding, but neither hears nor answers the controller."""
    for channel in stage.channels[switch]:
        channel.passing.clear()
    yield
    for channel in stage.channels[switch]:
        channel.passing.set()


@fault("switch")
def wipe(stage: Stage, switch: str, draw: Random) -> Iterator[None]:
    """Its rules, meters and groups go, and the controller is not told."""
    _empty(stage, switch)
    yield


@fault("switch", 0.7)
def reboot(stage: Stage, switch: str, draw: Random) -> Iterator[None]:
    """It falls silent, and comes back empty on a new connection."""
    for channel in stage.channels[switch]:
        channel.passing.clear()
    _empty(stage, switch)
    yield
    for channel in stage.channels[switch]:
        channel.hang_up()
        channel.passing.set()


def _empty(stage: Stage, switch: str) -> None:
    began = time.time()
    ofctl("del-flows", switch)
    ofctl("del-meters", switch)
    ofctl("del-groups", switch)
    stage.wipes[switch].append((began, time.time()))


@fault("host")
def move(stage: Stage, host: str, draw: Random) -> Iterator[None]:
    """It is unplugged, and plugged into another port of any switch, where it stays."""
    address, cable = stage.rig.address(host), f"{host}-eth{HOST_PORT}"
    # Each host has two ports to itself on every switch.
    port = 20 + 2 * stage.nodes.index(host)
    place = Place(draw.choice(stage.nodes), port + (stage.places[address].port == port))
    run("ip", "link", "set", cable, "down")
    run("ovs-vsctl", "del-port", cable)
    yield
    stage.note(f"{address} is plugged into {place.switch}:{place.port}")
    numbered = "set", "Interface", cable, f"ofport_request={place.port}"
    run("ovs-vsctl", "add-port", place.switch, cable, "--", *numbered)
    run("ip", "link", "set", cable, "up")
    stage.places[address] = place


@fault("port", 0.7)
def unplug(stage: Stage, switch: str, draw: Random) -> Iterator[None]:
    """The port on which the switch's circuits end goes down."""
    run("ip", "link", "set", outer_end(switch), "down")
    yield
    run("ip", "link", "set", outer_end(switch), "up")


@fault("booking", 0.7)
def shrink(stage: Stage, link: int, draw: Random) -> Iterator[None]:
    """The network file gives the link less capacity, and the controllers get SIGHUP."""
    stage.set_capacity(link, draw.randint(1, CAPACITY - 1))
    yield
    stage.set_capacity(link, CAPACITY)


@fault("booking", 0.7)
def maintain(stage: Stage, link: int, draw: Random) -> Iterator[None]:
    """The operator takes the link out at short notice, and may end that early."""

    def announce() -> Document:
        start = time.time() + draw.uniform(0, 2)
        return stage.client.add_maintenance(start, start + draw.uniform(1, 4), link=link)

    window = Caller().insist(announce, also=(422, 507))  # 422: it was over when it arrived.
    yield
    if draw.random() < 0.5:
        with suppress(ApiError):  # It is over, or will end by itself.
            stage.client.remove_maintenance(window["id"])


@fault("controller", 0.15)
def kill(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    yield from _restart(stage, signal.SIGKILL)


@fault("controller", 0.05)
def stop(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    yield from _restart(stage, signal.SIGTERM)


def _restart(stage: Stage, how: signal.Signals) -> Iterator[None]:
    controller = stage.active()
    stage.upsets.append(time.time())
    stage.end(controller, how)
    yield
    stage.start(controller)


@fault("controller", 0.2)
def freeze(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    controller = stage.active()
    stage.upsets.append(time.time())
    controller.process.send_signal(signal.SIGSTOP)
    yield
    controller.process.send_signal(signal.SIGCONT)


@fault("database", 0.2)
def crash(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    """PostgreSQL ends without tidying up, and recovers from its log."""
    stage.upsets.append(time.time())
    stage.postgres.stop()
    yield
    stage.postgres.start()


@fault("database", 0.1)
def stall(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    """Its connections stay open, and what is sent meanwhile is carried out afterwards."""
    stage.upsets.append(time.time())
    server = psutil.Process(stage.postgres.process.pid)
    server.suspend()
    children = server.children()
    _signal(children, signal.SIGSTOP)
    yield
    _signal([*children, server], signal.SIGCONT)


def _signal(processes: list[psutil.Process], how: signal.Signals) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(how)


@fault("database", 0.2)
def disconnect(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    """It ends every session, and takes new ones at once."""
    stage.upsets.append(time.time())
    stage.books.execute(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
        "WHERE datname = current_database() AND pid != pg_backend_pid()"
    )
    yield
