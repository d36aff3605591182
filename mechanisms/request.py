"""What a user asks for."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..topologies.display import without_defaults
from ..topologies.errors import InputError, quoted
from ..topologies.model import node_name
from ..topologies.quantities import GREATEST_RATE, LEAST_RATE, check_range

RANGES = (
    ("rate", LEAST_RATE, GREATEST_RATE),
    ("value", 0, 1e18),
    ("time", 0, 1e12),
    ("duration", 1e-6, 1e12),
    ("max_hops", 1, 1e9),
    ("burst", 0, 1e12),
    ("packet", 1, 1e6),
    ("max_delay", 1e-6, 1e12),
    ("max_jitter", 1e-6, 1e12),
)
CALENDAR_RANGES = (
    ("start", 0, 1e12),
    ("deadline", 0, 1e12),
    ("volume", 1, 1e21),
    ("max_total", 0, 1e30),
)
CALENDAR_FIELDS = (*(name for name, _, _ in CALENDAR_RANGES), "tenant")
ROUTE_FIELDS = ("reverse_rate", "avoid", "via", "protect")
MAX_AVOID = 256
MAX_VIA = 8
BYTES_PER_MBIT = 125_000
_LONGEST_TENANT = 256


@dataclass(frozen=True, slots=True)
class Request:
    """`rate` Mbit/s from node `src` to node `dst`, worth `value` (None: any price).

    With a `duration`, `value` and the payment are per second held. Without one, the request
    stays for good. `burst` and `packet` are in bytes, `max_delay` and `max_jitter` in ms.

    `time` is when it is asked, and `start` when it may begin: by default, at once. With a
    `duration` and a `deadline` it is a window, one unbroken stay that ends by the deadline. With
    a `volume` in bytes and a `deadline` it is a transfer at up to `rate`, whose `value` and payment
    are for the whole. `max_total` limits the payment for the whole stay, in place of `value`.

    `reverse_rate` books the way back too, on the same links. `avoid` lists nodes, and links as
    pairs of nodes, to keep off. `via` lists nodes to pass, in order. `protect` asks for a backup.
    """

    src: str
    dst: str
    rate: float
    value: float | None = None
    _: KW_ONLY
    time: float | None = None
    duration: float | None = None
    max_hops: int | None = None
    burst: float | None = None
    packet: float | None = None
    max_delay: float | None = None
    max_jitter: float | None = None
    start: float | None = None
    deadline: float | None = None
    volume: float | None = None
    max_total: float | None = None
    tenant: str | None = None
    reverse_rate: float | None = None
    avoid: Sequence[str | tuple[str, str]] = ()
    via: Sequence[str] = ()
    protect: bool = False

    __repr__ = without_defaults

    def __post_init__(self) -> None:
        if not (type(self.src) is type(self.dst) is str):
            for end in ("src", "dst"):
                object.__setattr__(self, end, node_name(getattr(self, end)))
        for name, least, most in RANGES:
            if (given := getattr(self, name)) is not None or name == "rate":
                check_range(name, given, least, most)
        if not (self.start is self.deadline is self.volume is self.max_total is None):
            self._check_terms()
        if not (
            self.reverse_rate is None and self.avoid == self.via == () and self.protect is False
        ):
            self._check_route()
        if (tenant := self.tenant) is not None and not (
            isinstance(tenant, str) and 0 < len(tenant) <= _LONGEST_TENANT
        ):
            raise InputError(
                f"tenant must be a name of 1 to {_LONGEST_TENANT} characters, not {quoted(tenant)}"
            )

    def _check_route(self) -> None:
        if self.reverse_rate is not None:
            check_range("reverse_rate", self.reverse_rate, LEAST_RATE, GREATEST_RATE)
        if not isinstance(self.protect, bool):
            raise InputError(f"protect must be true or false, not {quoted(self.protect)}")
        avoid = tuple(map(_node_or_link, _listed("avoid", self.avoid, MAX_AVOID)))
        via = tuple(_node("via", node) for node in _listed("via", self.via, MAX_VIA))
        for number, node in enumerate(via):
            if node in via[:number]:
                raise InputError(f"via names {quoted(node)} twice, and a path cannot loop")
            if node in avoid:
                raise InputError(f"{quoted(node)} is in both via and avoid")
        object.__setattr__(self, "avoid", avoid)
        object.__setattr__(self, "via", via)

    def _check_terms(self) -> None:
        for name, least, most in CALENDAR_RANGES:
            if (given := getattr(self, name)) is not None:
                check_range(name, given, least, most)
        if self.max_total is not None and self.value is not None:
            raise InputError("give value or max_total, not both")
        if self.volume is not None and self.duration is not None:
            raise InputError("give volume (a transfer) or duration (a stay), not both")
        if self.deadline is None:
            if self.volume is not None:
                raise InputError("a transfer needs a deadline as well as a volume")
        elif self.volume is None and self.duration is None:
            raise InputError("a deadline needs a duration (a window) or a volume (a transfer)")
        elif self.start is not None and self.deadline <= self.start:
            raise InputError(f"deadline {self.deadline:.15g} is not after start {self.start:.15g}")

    @property
    def timed(self) -> bool:
        """Whether it uses `start`, `deadline` or `volume`."""
        return not (self.start is self.deadline is None)

    @property
    def plain(self) -> bool:
        """Whether it uses none of the calendar's fields."""
        return self.start is self.deadline is self.max_total is None and self.tenant is None

    @property
    def constrained(self) -> bool:
        """Whether it uses `reverse_rate`, `avoid` or `via`."""
        return self.reverse_rate is not None or bool(self.avoid or self.via)

    @property
    def worth(self) -> float | None:
        """The most that it will pay in all; None for any price."""
        return self.max_total if self.value is None else self.value * self.weight

    @property
    def value_per_second(self) -> float:
        """Its limit spread over its stay, or over a transfer at full rate; 0 if it has none."""
        if self.volume is not None:
            return (self.worth or 0.0) * self.rate * BYTES_PER_MBIT / self.volume
        return self.value or (self.max_total or 0.0) / self.weight

    @property
    def weight(self) -> float:
        """What its value and payment count for in a total: its duration, or else 1."""
        return self.duration or 1.0

    @property
    def delay_bounded(self) -> bool:
        return self.max_delay is not None or self.max_jitter is not None


def _listed(field: str, given: Any, most: int) -> Sequence[Any]:
    if given is None:
        return ()
    if not isinstance(given, list | tuple):
        raise InputError(f"{field} must be a list, not {quoted(given)}")
    if len(given) > most:
        raise InputError(f"{field} may have at most {most} entries, not {len(given)}")
    return given


def _node(field: str, given: Any) -> str:
    name = node_name(given)
    if not (isinstance(name, str) and name):
        raise InputError(f"{field} must name nodes, not {quoted(given)}")
    return name


def _node_or_link(given: Any) -> str | tuple[str, str]:
    if not isinstance(given, list | tuple):
        return _node("avoid", given)
    if len(given) != 2:
        raise InputError(f"a link to avoid is a pair of nodes, not {quoted(given)}")
    return _node("avoid", given[0]), _node("avoid", given[1])
