"""The API's bodies. They check what comes in, and describe what goes out."""

import json
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError

from ...mechanisms.replanning.lifecycle import State
from ...mechanisms.request import MAX_AVOID, MAX_VIA
from ...topologies.errors import check_text, quoted, unknown
from ...topologies.quantities import GREATEST_RATE, LEAST_RATE
from ..model.problems import Problem, bad_input
from .circuit_bodies import CircuitView, PortBody

MAX_BODY = 2**20
MAX_BATCH = 1000
MAX_KEY = 200
MAX_NAME = 200

End = Annotated[str, Field(max_length=1000, description="A node's name or a host's IP address")]
_TEXT, _PORT = "<text>", "<port>"  # An error's place holds one, to tell the two kinds of end apart.
EndOrPort = Annotated[
    Annotated[End, Tag(_TEXT)] | Annotated[PortBody, Tag(_PORT)],
    Discriminator(lambda end: _PORT if isinstance(end, dict | PortBody) else _TEXT),
]
Moment = Annotated[
    float | str | None, Field(description="RFC 3339 with an offset, or seconds since the epoch")
]
Unit = Literal["second", "once", "transfer"]
TransportPort = Annotated[int, Field(ge=1, le=65535)]
ReverseRate = Annotated[
    float | Literal["acks"] | None,
    Field(description="Mbit/s back, on the same links; `acks` is what TCP's acknowledgements need"),
]
# Request checks the entries, so that a file and the API word their errors alike.
Avoid = Annotated[
    list[Any] | None,
    Field(
        description="Nodes, and links as pairs of nodes, to keep off",
        json_schema_extra={"maxItems": MAX_AVOID},
        examples=[["s2", ["s3", "s4"]]],
    ),
]
Via = Annotated[
    list[Any] | None,
    Field(
        description="Nodes to pass, in order",
        json_schema_extra={"maxItems": MAX_VIA},
        examples=[["s3"]],
    ),
]
# A control character could act on the terminal of whoever lists the flows.
Name = Annotated[
    str | None,
    Field(max_length=MAX_NAME, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$", description="Free text"),
]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class MatchBody(Input):
    protocol: str | None = Field(None, examples=["tcp", "udp", "icmp", "icmpv6", "any"])
    src_port: TransportPort | None = None
    dst_port: TransportPort | None = None
    src_net: str | None = Field(
        None, max_length=100, description="The prefix behind src", examples=["10.1.0.0/16"]
    )
    dst_net: str | None = Field(
        None, max_length=100, description="The prefix behind dst", examples=["10.2.0.0/16"]
    )


class FlowBody(Input):
    src: EndOrPort
    dst: EndOrPort
    # Request checks the ranges, so that a file and the API word their errors alike.
    rate: float = Field(
        description="Mbit/s of whole Ethernet frames",
        json_schema_extra={"minimum": LEAST_RATE, "maximum": GREATEST_RATE},
    )
    value: float | None = Field(
        None, description="The most to pay, in the answer's `unit`; none: any price"
    )
    duration: float | None = Field(None, description="Seconds; value and payment are per second")
    max_hops: int | None = None
    match: MatchBody | None = None
    burst: float | None = Field(None, description="Bytes")
    packet: float | None = Field(None, description="Bytes")
    max_delay: float | None = Field(None, description="ms")
    max_jitter: float | None = Field(None, description="ms")
    time: float | None = Field(None, description="Only for the testbed's replay of a trace")
    start: Moment = None
    deadline: Moment = None
    volume: float | None = Field(None, description="Bytes of whole frames, due by the deadline")
    max_total: float | None = Field(None, description="The most to pay in all, instead of value")
    hold: float | None = Field(None, description="Seconds to keep room and price, uncommitted")
    tenant: str | None = Field(None, description="Whose flow it is, if an operator books it")
    reverse_rate: ReverseRate = None
    avoid: Avoid = None
    via: Via = None
    protect: bool | None = Field(None, description="Book a backup path too")
    name: Name = None


class ChangeBody(Input):
    """What is left out stays as it is, and null removes a term."""

    rate: float | None = None
    start: Moment = None
    duration: float | None = Field(None, description="Seconds, from when it begins or began")
    deadline: Moment = None
    value: float | None = None
    max_total: float | None = None
    reverse_rate: ReverseRate = None
    avoid: Avoid = None
    via: Via = None
    name: Name = None
    protect: bool = Field(False, description="True adds a backup; one cannot be given back")


class BatchBody(Input):
    flows: list[FlowBody] = Field(max_length=MAX_BATCH)


class PathView(BaseModel):
    nodes: list[str]
    links: list[int] = Field([], description="Of a booked flow: each hop's `link`, as in /v1/links")
    rate: float
    reverse_rate: float | None = None


class PieceView(BaseModel):
    start: float
    end: float | None = Field(description="Null: for good")
    paths: list[PathView] = Field(description="Empty while it has no room")
    backup: PathView | None = None


class BottleneckView(BaseModel):
    src: str = Field(alias="from")
    to: str
    link: int
    capacity: float | None
    free: float = Field(description="The least Mbit/s that it has free during the stay")


class DecisionView(BaseModel):
    admitted: bool
    reason: str | None
    payment: float
    payouts: dict[str, float]
    paths: list[PathView]
    backup: PathView | None = Field(None, description="With `protect`; null while it has none")
    unit: Unit | None = Field(None, description="What `payment`, `asking` and `value` are for")
    total: float | None = Field(None, description="If it runs to its end; null with no end")
    schedule: list[PieceView] = Field([], description="From now on")
    detail: str | None = Field(None, description="A refusal in words")
    fits: float | None = Field(None, description="If it found no room, the most Mbit/s that do")
    bottleneck: BottleneckView | None = Field(None, description="The link that limits `fits`")
    earliest_finish: float | None = Field(None, description="If the deadline cannot be met")
    asking: float | None = Field(None, description="The price that the value fell short of")
    note: str | None = Field(None, description="Why it kept to one path, or may not be best")
    delay_bound: float | None = Field(None, description="ms, at the path's rate")
    jitter_bound: float | None = Field(None, description="ms, at the path's rate")
    least_delay: float | None = Field(None, description="ms; on offer instead of a refused bound")
    least_jitter: float | None = Field(None, description="ms; goes with least_delay")


class FlowView(DecisionView):
    id: int
    state: State
    tenant: str
    src: str
    dst: str
    src_address: str
    dst_address: str
    match: MatchBody
    rate: float
    value: float | None
    duration: float | None
    burst: float | None = None
    packet: float | None = None
    max_delay: float | None = None
    max_jitter: float | None = None
    start: float | None = None
    deadline: float | None = None
    volume: float | None = None
    max_total: float | None = None
    reverse_rate: float | None = None
    avoid: list[str | list[str]] | None = None
    via: list[str] | None = None
    protect: bool | None = None
    protected: bool = Field(description="Whether it has a backup")
    name: str | None = None
    circuit: CircuitView | None = Field(None, description="Its ends, if it is a circuit")
    lapses: float | None = Field(None, description="When a hold ends, unless it is committed")
    renews: float | None = Field(None, description="When its next term is priced")
    down_since: float | None = None
    down_reason: str | None = Field(None, description="What took its path, in words")
    created: float = Field(description="Unix time")
    begins: float
    expires: float | None
    held: float = Field(description="Seconds that it has been up")
    charge: float = Field(description="What is owed so far")


class LiveFlowView(FlowView):
    """Its traffic is from the switches' counters, and null until they have been read."""

    offered: float | None = Field(description="Mbit/s that reach its first switch")
    measured: float | None = Field(description="Mbit/s that leave its last switch")
    dropped: int | None = Field(description="Packets policed or lost between the two")
    at_risk: bool = Field(description="A later piece has no path, or one that is broken now")


class EventView(BaseModel):
    time: float
    event: str
    detail: str


class StreamedEventView(EventView):
    id: int
    kind: str = Field(description="flow, link, switch, maintenance, controller or stream")
    flow: int | None = None
    tenant: str | None = None
    src: str | None = None
    dst: str | None = None
    nodes: list[str] | None = Field(None, description="A link's two ends")
    switch: str | None = None
    maintenance: int | None = Field(None, description="A window's id")


class PastFlowView(FlowView):
    events: list[EventView]


class ProblemView(BaseModel):
    """RFC 9457. A refusal has the decision's fields too."""

    type: str
    title: str
    status: int
    detail: str
    reason: str | None = None
    fits: float | None = None
    bottleneck: BottleneckView | None = None


class BatchView(BaseModel):
    flows: list[FlowView | ProblemView] = Field(description="In order, each with its `status`")


class LinkView(BaseModel):
    src: str = Field(alias="from")
    to: str
    link: int = Field(description="The same for both directions; tells parallel links apart")
    from_port: int | None
    to_port: int | None
    up: bool
    capacity: float | None = Field(description="Mbit/s; null: unlimited")
    delay: float
    reserved: float
    backup: float = Field(description="Mbit/s set aside for backups, on top of `reserved`")
    measured: float
    price: float | None = Field(description="Per Mbit/s; null: closed to new flows")


class NodeView(BaseModel):
    name: str
    x: float = Field(description="Where to draw it, in no unit")
    y: float = Field(description="Upwards")


class NetworkView(BaseModel):
    name: str
    mechanism: str
    term: float | None = Field(description="Seconds for which a flow with no duration is booked")
    nodes: list[NodeView]


class RevenueView(BaseModel):
    revenue: float = Field(description="The charges so far of the caller's flows, ended ones too")


class HealthView(BaseModel):
    status: str = Field(description="`ok`, or `degraded` if a connected switch cannot be used")
    switches: int = Field(description="How many are ready")
    unusable_switches: int = Field(description="How many are connected, but silent or unusable")
    flows: dict[str, int]
    role: str = Field(description="`active`, or `standby`")
    active: str | None = Field(None, description="On a standby, the active controller's API")


def too_large() -> Problem:
    return Problem(413, f"the body is larger than the limit of {MAX_BODY} bytes")


Body = TypeVar("Body", bound=BaseModel)


def check_input(given: object, place: str = "") -> None:
    """Bodies, queries and paths all pass here, and so does the one header that is stored."""
    with bad_input():
        check_text(given, place)


def parse_body(schema: type[Body], data: bytes) -> Body:
    """Check a body against its schema. The Problem names the first field that is wrong."""
    try:
        document = json.loads(data.decode(json.detect_encoding(data), "surrogateescape"))
        if b"\\" in data or not data.isascii():  # Most bodies have neither, and need no search.
            check_input(document)
    except (ValueError, RecursionError) as error:
        raise Problem(400, f"the body is not valid JSON: {error}") from None
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and is the more useful news.
        errors = sorted(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
        raise Problem(422, _explain(errors[0], schema)) from None


_BOUNDS = {
    "greater_than_equal": "be at least {ge}",
    "less_than_equal": "be at most {le}",
    "string_too_short": "have at least {min_length} characters",
    "string_too_long": "have at most {max_length} characters",
    "too_short": "have at least {min_length} entries",
    "too_long": "have at most {max_length} entries",
}


def _explain(error: Any, schema: type[BaseModel]) -> str:
    trail = tuple(part for part in error["loc"] if part not in (_TEXT, _PORT)) or error["loc"]
    if len(trail) > 1 and (trail[-1] in ("float", "int") or str(trail[-1]).startswith("list[")):
        trail = trail[:-1]  # The first of a field's alternative types.
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in trail).lstrip(".")
    if error["type"] == "extra_forbidden":
        within = MatchBody if "match" in trail[:-1] else FlowBody if trail[:-1] else schema
        within = PortBody if _PORT in error["loc"][:-1] else within
        prefix = place.removesuffix(trail[-1]).rstrip(".")
        return f"{prefix}{': ' * bool(prefix)}{unknown('field', trail[-1], within.model_fields)}"
    if error["type"] == "missing":
        return f"{place} is missing"
    if error["type"] == "string_pattern_mismatch" and trail[-1] == "name":
        return f"{place} must be one line of text, with no control characters"
    limits = error.get("ctx", {})
    if error["type"] == "too_long" and place == "flows":
        return f"a batch holds at most {MAX_BATCH} flows"
    if bound := _BOUNDS.get(error["type"]):
        given = error["input"]
        size = len(given) if isinstance(given, str | list) else quoted(given)
        return f"{place} must {bound.format_map(limits)}, not {size}"
    wanted = "a JSON object" if error["type"] == "model_type" else error["msg"]
    if wanted.startswith("Input should be ") or error["type"] == "model_type":
        wanted = wanted.removeprefix("Input should be ")
        return f"{place or 'the body'} must be {wanted}, not {quoted(error['input'])}"
    return f"{place}: {wanted}"
