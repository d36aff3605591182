"""What a user asks for."""

from dataclasses import KW_ONLY, dataclass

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


@dataclass(frozen=True, slots=True)
class Request:
    """`rate` Mbit/s from node `src` to node `dst`, worth `value` (None: any price).

    With a `duration`, `value` and the payment are per second held. Without one, the request
    stays for good. `burst` and `packet` are in bytes, `max_delay` and `max_jitter` in ms.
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

    def __post_init__(self) -> None:
        for name, least, most in RANGES:
            if (given := getattr(self, name)) is not None or name == "rate":
                check_range(name, given, least, most)

    @property
    def weight(self) -> float:
        """What its value and payment count for in a total: its duration, or else 1."""
        return self.duration or 1.0

    @property
    def delay_bounded(self) -> bool:
        return self.max_delay is not None or self.max_jitter is not None
