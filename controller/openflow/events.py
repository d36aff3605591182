"""What switches tell the controller, free of the framework's classes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..model.ports import PortState
from .abilities import Abilities
from .channel import Channel
from .entries import Entry, RuleCount
from .tallies import Tallies


@dataclass(frozen=True)
class Event:
    channel: Channel


@dataclass(frozen=True)
class Connected(Event):
    ports: Mapping[int, PortState]


@dataclass(frozen=True)
class Disconnected(Event):
    pass


@dataclass(frozen=True)
class PortChanged(Event):
    port: int
    state: PortState | None  # None: removed.


@dataclass(frozen=True)
class PacketIn(Event):
    port: int
    data: bytes


@dataclass(frozen=True)
class Counted(Event):
    time: float
    ports: Mapping[int, tuple[int, int]]  # Bytes sent and packets received.


@dataclass(frozen=True)
class Dumped(Event):
    xid: int
    entries: list[Entry]
    counters: list[RuleCount]
    time: float  # Unix time.
    abilities: Abilities = field(default_factory=Abilities)


@dataclass(frozen=True)
class QueuesChanged(Event):
    pass


@dataclass(frozen=True)
class Tallied(Event):
    xid: int
    tallies: Tallies


@dataclass(frozen=True)
class WentIdle(Event):
    cookie: int


@dataclass(frozen=True)
class Confirmed(Event):
    xid: int


@dataclass(frozen=True)
class Rejected(Event):
    xid: int
    error: str
