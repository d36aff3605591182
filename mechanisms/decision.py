"""What a mechanism answers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, NamedTuple

from ..topologies.display import without_defaults
from .records import unchecked

Reason = Literal["price", "capacity", "delay", "unreachable", "budget"]
MAX_PATHS = 64  # Of one decision, on switches.
DELAY_FIELDS = ("delay_bound", "jitter_bound", "least_delay", "least_jitter")
_EXTRAS = ("asking", "note", *DELAY_FIELDS, "earliest_finish")


class Backup(NamedTuple):
    """The way that a protected path's traffic takes while one of that path's links is cut."""

    nodes: tuple[str, ...]
    arcs: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Path:
    """`rate` Mbit/s along `nodes`. `arcs` index `network.arcs`, and tell parallel links apart.

    `reverse_rate` is held in the other direction of the same links. A calendar sets room aside
    for the `backup`, at the same rates.
    """

    nodes: tuple[str, ...]
    arcs: tuple[int, ...]
    rate: float
    reverse_rate: float = 0.0
    backup: Backup | None = None

    __repr__ = without_defaults

    def to_dict(self) -> dict[str, Any]:
        shown = {"nodes": list(self.nodes), "rate": self.rate}
        return shown | {"reverse_rate": self.reverse_rate} if self.reverse_rate else shown


def one_way(paths: Iterable[Path], twins: Sequence[int]) -> tuple[Path, ...]:
    """The paths, with each way back as a path of its own. `twins` are the network's."""
    ways = []
    for path in paths:
        if not path.reverse_rate:
            ways.append(path)
            continue
        back = tuple([twins[arc] for arc in reversed(path.arcs)])
        if -1 in back:
            raise ValueError("a path with a reverse rate crosses a one-way link")
        ways += replace(path, reverse_rate=0.0), Path(path.nodes[::-1], back, path.reverse_rate)
    return tuple(ways)


@dataclass(frozen=True, slots=True)
class Piece:
    """`paths` are held from `start` until `end`, which is infinite for a flow that stays."""

    start: float
    end: float
    paths: tuple[Path, ...]

    def to_dict(self) -> dict[str, Any]:
        end = None if self.end == math.inf else self.end
        return {"start": self.start, "end": end, "paths": _shown(self.paths)} | _backed(self.paths)


Schedule = tuple[Piece, ...]  # In order of time, and not overlapping.


@dataclass(frozen=True, slots=True)
class Charge:
    """`price` is owed for each second that the flow is up between `start` and `end`."""

    start: float
    end: float
    price: float

    @property
    def amount(self) -> float:
        return self.price and self.price * (self.end - self.start)


@dataclass(frozen=True, slots=True)
class Decision:
    """Paths and a payment, or a `reason` for refusal.

    A refusal for `price` has the payment that would have been needed in `asking`. `note` tells
    the caller why a request that could have been split was not, or that a search was cut short.

    A request with delay bounds gets the `delay_bound` and `jitter_bound` that its path's rate
    keeps, in ms. A refusal for `delay` has the best on offer in `least_delay` and `least_jitter`.

    On a calendar, an admitted decision has a `schedule`, and `paths` are its first piece's. Its
    `charges` add up to `total`. A flow with no end that pays once has neither. `fee` is owed at
    once for a change of terms. A request that cannot make its deadline has `earliest_finish`.
    """

    paths: tuple[Path, ...] = ()
    payment: float = 0.0
    _: KW_ONLY
    payouts: Mapping[str, float] = field(default_factory=dict)
    reason: Reason | None = None
    asking: float | None = None
    note: str | None = None
    delay_bound: float | None = None
    jitter_bound: float | None = None
    least_delay: float | None = None
    least_jitter: float | None = None
    schedule: Schedule = ()
    charges: tuple[Charge, ...] = ()
    total: float | None = None
    fee: float = 0.0
    earliest_finish: float | None = None

    __repr__ = without_defaults

    @property
    def admitted(self) -> bool:
        return self.reason is None

    @property
    def backup(self) -> Path | None:
        """What protects `paths`, if the request asked for that."""
        return _backup_of(self.paths)

    def to_dict(self) -> dict[str, Any]:
        """The decision as results and the HTTP API show it."""
        shown = {
            "admitted": self.admitted,
            "reason": self.reason,
            "payment": self.payment,
            "payouts": dict(self.payouts),
            "paths": _shown(self.paths),
            **_backed(self.paths),
        }
        if self.schedule:
            shown |= {"schedule": [piece.to_dict() for piece in self.schedule], "total": self.total}
        if self.fee:
            shown["fee"] = self.fee
        extras = {name: getattr(self, name) for name in _EXTRAS}
        return shown | {name: extra for name, extra in extras.items() if extra is not None}


# For what every request passes through.
new_path, new_piece = unchecked(Path), unchecked(Piece)
new_charge, new_decision = unchecked(Charge), unchecked(Decision)


def _backup_of(paths: tuple[Path, ...]) -> Path | None:
    if not (paths and (backup := paths[0].backup)):
        return None
    return Path(*backup, paths[0].rate, paths[0].reverse_rate)


def _backed(paths: tuple[Path, ...]) -> dict[str, Any]:
    backup = _backup_of(paths)
    return {"backup": backup.to_dict()} if backup else {}


def _shown(paths: tuple[Path, ...]) -> list[dict[str, Any]]:
    return [path.to_dict() for path in paths]
