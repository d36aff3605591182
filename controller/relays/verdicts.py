"""Whether a relay carried its share of a flow, by the bytes that the switches counted."""

from collections.abc import Container, Iterable, Sequence
from typing import Literal, NamedTuple

from ...mechanisms.replanning.schedule import Route
from ..rules.compiler import bucket_bytes

TOLERANCE = 0.02  # The share of what was due that a relay may lose.

# From best to worst. The first two are paid.
Verdict = Literal["carried", "unverified", "uncounted", "dropped"]
VERDICTS: tuple[Verdict, ...] = ("carried", "unverified", "uncounted", "dropped")

Counts = Sequence[int | None]  # For each node of a route; None where the switch could not say.


class Finding(NamedTuple):
    """`due` is the bytes that reached the relay, up to its share; `forwarded`, those that left."""

    verdict: Verdict
    due: int
    forwarded: int

    @property
    def paid(self) -> bool:
        return self.verdict in VERDICTS[:2]


def judge(
    relay: str,
    counted: Iterable[tuple[Route, Counts]],
    seconds: float,
    excused: float = 0.0,
    scale: float = 1.0,
    counterless: Container[str] = (),
) -> Finding:
    """Compare the relay's counters with the next switches', on the routes that cross it.

    It answers only for what reached it, so a quiet sender and a loss upstream cost it nothing.
    Besides the tolerance it may lose `excused` seconds of its share, and the one burst above its
    share that each route's meter lets in. `scale` is as in Settings.

    A relay whose switch withholds its count is `uncounted`. One that is `counterless` says that it
    has none, and is held to account only for a loss between counts before and after it.

    >>> route = Route((), 8, ("s", "A", "B", "d"))
    >>> [judge(n, [(route, [10**6, 10**6, 10**5, 10**5])], 9).verdict for n in "AB"]
    ['dropped', 'carried']
    """
    due = forwarded = 0
    allowed = 0.0
    silent = unconfirmed = False
    for route, counts in counted:
        if relay not in route.nodes[1:-1]:
            continue
        step, per_second = route.nodes.index(relay), route.rate * scale * 1e6 / 8
        # Where a counter is missing, earlier ones bound it from above and later ones from below.
        earlier = (count for count in counts[step::-1] if count is not None)
        share = round(per_second * seconds)
        due += min(next(earlier, share), share)
        forwarded += max((count or 0) for count in counts[step + 1 :])
        allowed += bucket_bytes(route.rate * scale) + excused * per_second
        # If no switch at all has a count, the fault is not this relay's.
        before, after = (
            any(c is not None for c in part) for part in (counts[:step], counts[step:])
        )
        if counts[step] is None:
            silent |= (before and after) if relay in counterless else (before or after)
        unconfirmed |= counts[step] is None or counts[step + 1] is None
    if forwarded >= due * (1 - TOLERANCE) - allowed:
        return Finding("carried", due, forwarded)
    return Finding(
        "uncounted" if silent else "unverified" if unconfirmed else "dropped", due, forwarded
    )
