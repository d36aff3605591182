"""Rules, meters and groups as plain values, to compare what a switch has with what it should."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

CONTROLLER = 0xFFFFFFFD  # OFPP_CONTROLLER
IN_PORT = 0xFFFFFFF8  # OFPP_IN_PORT: the only way back out of the port that a frame came in by.
TAGGED = 0x1000  # OFPVID_PRESENT: `vlan_vid` is this plus the id, and 0 for a frame with no tag.
TAG_TYPE, TAG_BYTES = 0x8100, 4  # Of IEEE 802.1Q.
GROUPS = -2  # Stands where a table's number does, for the group table.
_FLOW_IDS = 2**56

# The match fields that rules use, in the order of their OpenFlow numbers, with their sizes.
MATCH_FIELDS = {
    "in_port": (0, 4),
    "eth_dst": (3, 6),
    "eth_src": (4, 6),
    "eth_type": (5, 2),
    "vlan_vid": (6, 2),
    "vlan_pcp": (7, 1),
    "ip_dscp": (8, 1),
    "ip_proto": (10, 1),
    "ipv4_src": (11, 4),
    "ipv4_dst": (12, 4),
    "tcp_src": (13, 2),
    "tcp_dst": (14, 2),
    "udp_src": (15, 2),
    "udp_dst": (16, 2),
    "arp_spa": (22, 4),
    "ipv6_src": (26, 16),
    "ipv6_dst": (27, 16),
    "icmpv6_type": (29, 1),
    "ipv6_nd_target": (31, 16),
}

# Names and values, in that order too. A masked field has (value, mask), as in a switch's dump.
Fields = tuple[tuple[str, Any], ...]
# ("output", port), ("queue", id), ("push_vlan", TAG_TYPE), ("pop_vlan", None), or a field to set
# and its value: "dscp", "eth_dst", "vlan_vid" or "vlan_pcp".
Action = tuple[str, Any]
Key = tuple[Any, ...]


def matching(**fields: Any) -> Fields:
    given = [field for field in fields.items() if field[1] is not None]
    return tuple(sorted(given, key=lambda field: MATCH_FIELDS[field[0]]))


def route_cookie(flow: int, route: int) -> int:
    """The cookie of a route's rules, by which their counters are told from other routes'."""
    return route * _FLOW_IDS + flow


def flow_and_route(cookie: int) -> tuple[int, int]:
    return cookie % _FLOW_IDS, cookie // _FLOW_IDS


class Rule(NamedTuple):
    """With neither `actions` nor `goto`, it drops. `idle` is its idle timeout in seconds."""

    table: int
    priority: int
    match: Fields
    actions: tuple[Action, ...] = ()
    goto: int | None = None
    meter: int | None = None
    cookie: int = 0
    idle: int = 0

    @property
    def key(self) -> Key:
        """A switch holds one rule for each key."""
        return self[:3]

    def untagged(self, packets: int, size: int) -> int:
        """Its count of bytes without the tag that it matches, so that switches' counts agree."""
        return size - TAG_BYTES * packets if dict(self.match).get("vlan_vid") else size


class Meter(NamedTuple):
    """Drops above `rate` kbit/s after `burst` kbit; with `packets`, both count packets."""

    id: int
    rate: int
    burst: int
    packets: bool = False

    @property
    def key(self) -> Key:
        return (self.id,)


class Bucket(NamedTuple):
    watch: int  # A port.
    actions: tuple[Action, ...]


class Group(NamedTuple):
    """A fast-failover group: the action ("group", id) takes its first bucket whose port is live.

    Flows share it, so its id must follow from its buckets.
    """

    id: int
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        return GROUPS, self.id


class RuleCount(NamedTuple):
    """The bytes that one of a flow's rules has matched on a port, in `age` seconds.

    They are None if the switch says that it does not count them.
    """

    cookie: int
    port: int
    bytes: int | None
    age: float


Entry = Rule | Meter | Group
Placed = tuple[int, Entry]  # A switch's dpid, and an entry for it.
RuleDiff = tuple[Entry | None, Entry | None]  # What a switch has under a key, and should have.

PHASES = ADD, DIVERT, UNCOVER, REMOVE = range(4)


def flow_of(entry: Entry | None) -> int:
    """The id of the flow that a rule is for; 0 for any other entry."""
    return entry.cookie % _FLOW_IDS if isinstance(entry, Rule) else 0


def in_phases(changes: Sequence[RuleDiff]) -> Iterator[tuple[int, RuleDiff]]:
    """One switch's changes, each with the phase in which it keeps a moving flow's packets whole.

    Entries that change no packet's way come first, then rules that turn packets onto new routes.
    A split flow's new rule may have other masks than the old one that it takes over from. That
    old rule goes next, and the rest of the old route only when nothing is sent along it.
    """
    leaving: dict[int, list[Rule]] = defaultdict(list)
    for old, _ in changes:
        if isinstance(old, Rule) and old.cookie:
            leaving[flow_and_route(old.cookie)[0]].append(old)
    rivalled: set[Key] = set()
    for _, new in changes:
        if isinstance(new, Rule):
            for rival in leaving.get(flow_and_route(new.cookie)[0], ()):
                if rival.actions != new.actions and overlap(rival.match, new.match):
                    rivalled |= {rival.key, new.key}
    for old, new in changes:
        if new is None:
            yield UNCOVER if old and old.key in rivalled else REMOVE, (old, new)
        elif isinstance(new, Rule) and (old is not None or new.key in rivalled):
            yield DIVERT, (old, new)
        else:
            yield ADD, (old, new)


def overlap(one: Fields, other: Fields) -> bool:
    """Whether some packet matches both."""
    theirs = dict(other)
    for name, mine in one:
        if (their := theirs.get(name, mine)) != mine:
            if not (isinstance(mine, tuple) and isinstance(their, tuple)):
                return False
            if not isinstance(mine[0], int) or (mine[0] ^ their[0]) & mine[1] & their[1]:
                return False
    return True
