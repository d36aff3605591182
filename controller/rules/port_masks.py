"""Dividing a flow's packets among its paths by bits of a transport port.

OpenFlow 1.3 leaves a select group's hash to the switch, and Open vSwitch's may send all of two
hosts' traffic one way. So bits 1 to 8 of a port, read backwards, give each packet one of 256
slots, and each path has a run of slots. Backwards, so that consecutive ports spread evenly over
the slots; without bit 0, because Linux gives outgoing connections even ports only.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

_BITS = 8
SLOTS = 2**_BITS

Masked = tuple[int, int]  # A value, and the bits of it that count.


def _backwards(bits: int) -> int:
    return int(f"{bits:0{_BITS}b}"[::-1], 2)


def slot_of(port: int) -> int:
    return _backwards((port >> 1) % SLOTS)


def slot_runs(rates: Sequence[float]) -> list[range]:
    """Each path's slots: at least one, and otherwise as near its share as they can be."""
    quotas = [SLOTS * rate / sum(rates) for rate in rates]
    counts = [max(int(quota), 1) for quota in quotas]
    while spare := SLOTS - sum(counts):
        step = 1 if spare > 0 else -1
        movable = (path for path, count in enumerate(counts) if count + step > 0)
        counts[max(movable, key=lambda path: step * (quotas[path] - counts[path]))] += step
    return [range(*ends) for ends in pairwise(accumulate(counts, initial=0))]


def port_masks(slots: range) -> Iterator[Masked]:
    """Disjoint masked ports that cover these slots: at most 14."""
    start = slots.start
    while start < slots.stop:
        size = min(start & -start or SLOTS, 1 << (slots.stop - start).bit_length() - 1)
        yield _backwards(start) << 1, _backwards(SLOTS - size) << 1
        start += size
