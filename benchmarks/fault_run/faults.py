"""The faults, and a seeded plan that overlaps them.

To add one, write a context manager that breaks its target on entry and repairs it on exit, and
decorate it with `@fault`.
"""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from random import Random
from typing import Any

from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.ovs import ofctl
from pricepath.testbed.emulation.rig import HOST_PORT
from pricepath.testbed.emulation.shaping import joining

from .stage import NETWORK, Place, Stage

# Faults on different targets overlap, and those on one target take turns.
TARGETS: dict[str, Sequence[Any]] = {
    "link": range(len(NETWORK.links)),
    "switch": [node.name for node in NETWORK.nodes],
    "host": [node.name for node in NETWORK.nodes],
    "controller": ["process"],
}
_SHORTEST, _LONGEST = 0.2, 14  # Seconds. The longest outlasts the controller's timeouts.


@dataclass(frozen=True)
class Fault:
    name: str
    strikes: str  # A key of TARGETS.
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


def fault(strikes: str) -> Callable[[Callable[..., Iterator[None]]], None]:
    return lambda steps: FAULTS.append(Fault(steps.__name__, strikes, contextmanager(steps)))


def plan(draw: Random, seconds: float, pace: float) -> list[Strike]:
    """`pace` strikes a second. Every fault comes once before any comes twice.

    After that, those that stop the controller come less often, or little would be booked.
    """
    strikes: list[Strike] = []
    deck = draw.sample(FAULTS, len(FAULTS))
    longest = max(min(_LONGEST, seconds / 2), _SHORTEST)
    for start in sorted(draw.uniform(0, seconds) for _ in range(round(seconds * pace))):
        if not deck:
            deck = [one for one in FAULTS if one.strikes != "controller" or draw.random() < 0.4]
            draw.shuffle(deck)
        chosen = deck.pop()
        length = math.exp(draw.uniform(math.log(_SHORTEST), math.log(longest)))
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


@fault("switch")
def silence(stage: Stage, switch: str, draw: Random) -> Iterator[None]:
    """It goes on forwarding, but neither hears nor answers the controller."""
    stage.channels[switch].passing.clear()
    yield
    stage.channels[switch].passing.set()


@fault("switch")
def wipe(stage: Stage, switch: str, draw: Random) -> Iterator[None]:
    """Its rules and meters go, and the controller is not told."""
    _empty(stage, switch)
    yield


@fault("switch")
def reboot(stage: Stage, switch: str, draw: Random) -> Iterator[None]:
    """It falls silent, and comes back empty on a new connection."""
    stage.channels[switch].passing.clear()
    _empty(stage, switch)
    yield
    stage.channels[switch].hang_up()
    stage.channels[switch].passing.set()


def _empty(stage: Stage, switch: str) -> None:
    began = time.time()
    ofctl("del-flows", switch)
    ofctl("del-meters", switch)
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


@fault("controller")
def kill(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    stage.kill_controller()
    yield
    stage.start_controller()


@fault("controller")
def freeze(stage: Stage, _: str, draw: Random) -> Iterator[None]:
    stage.controller.send_signal(signal.SIGSTOP)
    yield
    stage.controller.send_signal(signal.SIGCONT)
