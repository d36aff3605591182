"""What a switch says that it has, and the questions that make it say so."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from struct import Struct
from typing import Any, NamedTuple

from ..framework import ofp
from . import codec

METER_FEATURES = {
    "kbps": ofp.OFPMF_KBPS,
    "packets": ofp.OFPMF_PKTPS,
    "burst": ofp.OFPMF_BURST,
    "counters": ofp.OFPMF_STATS,
}
_COUNTERS = {
    "flow": ofp.OFPC_FLOW_STATS,
    "table": ofp.OFPC_TABLE_STATS,
    "port": ofp.OFPC_PORT_STATS,
    "group": ofp.OFPC_GROUP_STATS,
    "queue": ofp.OFPC_QUEUE_STATS,
}
_GROUP_TYPES = ("all", "select", "indirect", "fast-failover")  # In the order of their numbers.

_FEATURES = Struct("!12xB3xI")
_DESCRIPTION = Struct("!256s256s256s")
_TABLE = Struct("!2xB57xI")
_METERS = Struct("!I4xI")
_GROUPS = Struct("!I4x4I")
_QUEUE_COUNTERS = Struct("!II32x")
_QUEUE = Struct("!II")


class PortQueue(NamedTuple):
    port: int
    id: int


@dataclass(frozen=True, kw_only=True)
class Abilities:
    """None stands for what the switch has not said, which is tried until it is rejected.

    `table_sizes` is by table and `groups` by type. `refused` has the error for each request that
    the switch would not answer, by the request's name.
    """

    description: str | None = None
    tables: int | None = None
    table_sizes: Mapping[int, int] = field(default_factory=dict)
    meters: int | None = None
    meter_features: frozenset[str] = frozenset(METER_FEATURES)
    groups: Mapping[str, int] = field(default_factory=dict)
    counters: frozenset[str] = frozenset()
    counted_queues: frozenset[PortQueue] = frozenset()
    configured_queues: frozenset[PortQueue] = frozenset()
    refused: Mapping[str, str] = field(default_factory=dict)

    @property
    def queues(self) -> frozenset[PortQueue]:
        """OpenFlow has two ways to list queues, and a switch may know only one."""
        return self.counted_queues | self.configured_queues


class Question(NamedTuple):
    """`read` turns the body of the whole answer into fields of Abilities."""

    name: str
    request: bytes
    read: Callable[[bytes], dict[str, Any]]


def _named(bits: int, names: Mapping[str, int]) -> frozenset[str]:
    return frozenset(name for name, bit in names.items() if bits & bit)


def _features(body: bytes) -> dict[str, Any]:
    tables, capabilities = _FEATURES.unpack_from(body)
    return {"tables": tables, "counters": _named(capabilities, _COUNTERS)}


def _description(body: bytes) -> dict[str, Any]:
    texts = (raw.split(b"\0")[0].decode(errors="replace") for raw in _DESCRIPTION.unpack_from(body))
    return {"description": "".join(filter(str.isprintable, ", ".join(filter(None, texts))))}


def _table_sizes(body: bytes) -> dict[str, Any]:
    sizes = map(_TABLE.unpack_from, codec.parts(body, 0))
    return {"table_sizes": {table: size for table, size in sizes if size}}


def _meters(body: bytes) -> dict[str, Any]:
    most, features = _METERS.unpack_from(body)
    return {"meters": most, "meter_features": _named(features, METER_FEATURES)}


def _groups(body: bytes) -> dict[str, Any]:
    types, *most = _GROUPS.unpack_from(body)
    return {"groups": {name: most[n] for n, name in enumerate(_GROUP_TYPES) if types >> n & 1}}


def _counted_queues(body: bytes) -> dict[str, Any]:
    return {"counted_queues": frozenset(map(PortQueue._make, _QUEUE_COUNTERS.iter_unpack(body)))}


def _configured_queues(body: bytes) -> dict[str, Any]:
    queues: Iterator[tuple[int, int]] = map(_QUEUE.unpack_from, codec.parts(body[8:], 8))
    return {"configured_queues": frozenset(PortQueue(port, id) for id, port in queues)}


def _question(
    number: int, name: str, kind: int, body: bytes, read: Callable[[bytes], dict[str, Any]]
) -> Question:
    # An xid of its own lets any thread ask, and tells which question an error is about.
    head = codec.HEADER.pack(ofp.OFP_VERSION, kind, 8 + len(body), FIRST_QUESTION_XID + number)
    return Question(name, head + body, read)


def _multipart(
    kind: int, name: str, read: Callable[[bytes], dict[str, Any]], body: bytes = b""
) -> Question:
    return _question(
        kind, name, ofp.OFPT_MULTIPART_REQUEST, kind.to_bytes(2) + bytes(6) + body, read
    )


FIRST_QUESTION_XID = ofp.MAX_XID - 255
_ANY_PORT = ofp.OFPP_ANY.to_bytes(4)

BARRIER = _question(32, "barrier", ofp.OFPT_BARRIER_REQUEST, b"", lambda _: {})
TABLE_SIZES = _multipart(ofp.OFPMP_TABLE_FEATURES, "table features", _table_sizes)
QUEUES = (
    _multipart(ofp.OFPMP_QUEUE, "queue counters", _counted_queues, _ANY_PORT + b"\xff" * 4),
    _question(
        33,
        "queue configuration",
        ofp.OFPT_QUEUE_GET_CONFIG_REQUEST,
        _ANY_PORT + bytes(4),
        _configured_queues,
    ),
)
ROUTINE = (
    _question(34, "features", ofp.OFPT_FEATURES_REQUEST, b"", _features),
    _multipart(ofp.OFPMP_DESC, "description", _description),
    _multipart(ofp.OFPMP_METER_FEATURES, "meter features", _meters),
    _multipart(ofp.OFPMP_GROUP_FEATURES, "group features", _groups),
    *QUEUES,
)
QUESTIONS = {codec.HEADER.unpack_from(q.request)[3]: q for q in (*ROUTINE, TABLE_SIZES, BARRIER)}

# The other requests that `Abilities.refused` may name.
RULE_DUMP, METER_DUMP, PORT_COUNTERS = "rule dump", "meter dump", "port counters"
GROUP_DUMP = "group dump"
