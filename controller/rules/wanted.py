"""The entries that each switch should hold, and for whom."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable

from ..openflow.entries import Entry, Group, Key, Placed

METERS = -1  # Stands where a table's number does, for the meter table.

Place = tuple[int, Key]  # A switch's dpid, and a key in it.
Claim = tuple[Entry, Hashable]  # An entry and its owner.


def table_of(key: Key) -> int:
    return key[0] if len(key) > 1 else METERS


class Wanted:
    """`counts` is by dpid and table. `added` counts every entry that has ever been added.

    `promised` are the owners whose entries have not been worked out yet, each with the way to.
    A group stays while any owner wants it, and its claim names one of them.
    """

    def __init__(self) -> None:
        self.claims: dict[int, dict[Key, Claim]] = defaultdict(dict)
        self.counts: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        self.added = 0
        self.promised: list[tuple[Hashable, Callable[[], list[Placed]]]] = []
        self._owned: dict[Hashable, list[Placed]] = {}
        self._sharers: dict[Place, set[Hashable]] = defaultdict(set)

    def replace(self, owner: Hashable, entries: Iterable[Placed]) -> list[Place]:
        """Replace everything that `owner` wants, and return the places that change."""
        placed, changed = list(entries), []
        for dpid, entry in placed:
            key, claims, claim = entry.key, self.claims[dpid], (entry, owner)
            if type(entry) is Group:
                self._sharers[dpid, key].add(owner)
                if key in claims and claims[key][0] == entry:
                    continue
            # Hashing a key is the dearest step here, so a new one is hashed only once.
            if (former := claims.setdefault(key, claim)) is claim:
                self.counts[dpid][key[0] if len(key) > 1 else METERS] += 1
            elif former == claim:
                continue
            else:
                claims[key] = claim
            changed.append((dpid, key))
        self.added += len(changed)
        if owned := self._owned.pop(owner, None):
            for dpid, key in _places(owned) - _places(placed):
                if self._sharers and self._handed_on(owner, dpid, key):
                    continue
                if self.owner(dpid, key) == owner:
                    del self.claims[dpid][key]
                    self.counts[dpid][table_of(key)] -= 1
                    changed.append((dpid, key))
        if placed:
            self._owned[owner] = placed
        return changed

    def _handed_on(self, owner: Hashable, dpid: int, key: Key) -> bool:
        """Whether the entry is a group that others still want, one of whom now has its claim."""
        sharers = self._sharers.pop((dpid, key), set())
        sharers.discard(owner)
        if sharers:
            self._sharers[dpid, key] = sharers
            self.claims[dpid][key] = self.claims[dpid][key][0], next(iter(sharers))
        return bool(sharers)

    def owner(self, dpid: int, key: Key) -> Hashable | None:
        claim = self.claims[dpid].get(key)
        return claim[1] if claim else None

    def owns_any(self, owner: Hashable) -> bool:
        return owner in self._owned

    def places(self, owner: Hashable) -> set[Place]:
        return {p for p in _places(self._owned.get(owner, ())) if self.owner(*p) == owner}

    def held_by(self, owner: Hashable) -> Counter[tuple[int, int]]:
        """How many entries the owner has, by dpid and table."""
        return Counter((dpid, table_of(key)) for dpid, key in self.places(owner))


def _places(placed: Iterable[Placed]) -> set[Place]:
    return {(dpid, entry.key) for dpid, entry in placed}
