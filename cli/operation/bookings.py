"""The commands that quote, book, change and release flows on a running controller."""

import time
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ...controller.client import DEFAULT_URL, Client, Document
from ...topologies import InputError
from ...topologies.model import node_or_link
from ...topologies.quantities import DELAY, RATE, SIZE, TIME, VOLUME, parse_number
from ..arguments import Json
from ..output import number, print_json
from .connection import REFUSED, Api, Ca, Token, given
from .offers import show_offer
from .ports import parse_end
from .times import parse_time

End = Annotated[
    str, Argument(help="A node's name, a host's address, or NODE:PORT/VLAN for a circuit.")
]
Id = Annotated[int, Argument(help="The flow's id.")]
Rate = Annotated[
    str,
    Argument(help="Mbit/s, or with a unit, such as 10G. For a transfer, it is the highest rate."),
]
Value = Annotated[
    float | None,
    Option(
        help="The highest price that you accept: for each second if the flow has a duration or "
        "the mechanism is market, for the whole of a transfer, and otherwise once.  "
        "[default: any price]"
    ),
]
MaxTotal = Annotated[float | None, Option(help="The most that you will pay in all.")]
Duration = Annotated[
    str | None,
    Option(
        "--for", "--duration", metavar="TIME", help="How long it lasts, such as 90 (seconds) or 2h."
    ),
]
Start = Annotated[
    str | None,
    Option(metavar="TIME", help="When it may begin, such as 'tomorrow 02:00'.  [default: now]"),
]
Deadline = Annotated[
    str | None,
    Option("--by", "--deadline", metavar="TIME", help="When it must be over, such as 08:00."),
]
Volume = Annotated[
    str | None, Option(metavar="BYTES", help="Move this much by the deadline, such as 500GB.")
]
MaxHops = Annotated[int | None, Option(help="The most links that the path may have.")]
Burst = Annotated[str | None, Option(metavar="BYTES", help="The most that you send at once.")]
Packet = Annotated[str | None, Option(metavar="BYTES", help="Your largest frame.")]
MaxDelay = Annotated[str | None, Option(metavar="MS", help="A bound on the one-way delay.")]
MaxJitter = Annotated[str | None, Option(metavar="MS", help="A bound on the delay's spread.")]
ReverseRate = Annotated[
    str | None,
    Option(
        metavar="RATE",
        help="Book this rate in the other direction too. "
        "The word acks books enough for TCP's acknowledgements.",
    ),
]
Avoid = Annotated[
    list[str] | None,
    Option(metavar="NODE", help="A node to keep off, or a link such as s1--s2. May be repeated."),
]
Via = Annotated[
    list[str] | None, Option(metavar="NODE", help="A node to pass. May be repeated, in order.")
]
Name = Annotated[str | None, Option(help="Free text to know the flow by.")]
Protect = Annotated[bool, Option("--protect", help="Book a backup path too.")]

_UNITS = {"rate": RATE, "duration": TIME, "hold": TIME, "volume": VOLUME, "burst": SIZE}
_UNITS |= {"packet": SIZE, "max_delay": DELAY, "max_jitter": DELAY, "reverse_rate": RATE}


def _terms(**typed: Any) -> dict[str, Any]:
    """The API's fields for the flags that were given."""
    terms, now = given(**typed), time.time()
    for name in terms.keys() & _UNITS.keys():
        if (name, terms[name]) != ("reverse_rate", "acks"):
            terms[name] = parse_number(name, terms[name], _UNITS[name])
    if "avoid" in terms:
        terms["avoid"] = list(map(node_or_link, filter(None, terms["avoid"])))
    if "via" in terms:
        terms["via"] = list(filter(None, terms["via"]))  # An empty one clears the list.
    if "start" in terms:
        terms["start"] = parse_time("--start", terms["start"], now)
    if "deadline" in terms:
        terms["deadline"] = parse_time("--by", terms["deadline"], now, terms.get("start"))
    return terms


def _report(flow: Document, as_json: bool) -> None:
    timed = "start" in flow or "deadline" in flow
    label = f"flow {flow['id']}: " if flow["admitted"] else ""
    print_json(flow) if as_json else print(label + show_offer(flow, timed=timed))
    if not flow["admitted"]:
        raise Exit(REFUSED)


def quote(
    src: End,
    dst: End,
    rate: Rate,
    value: Value = None,
    max_total: MaxTotal = None,
    start: Start = None,
    duration: Duration = None,
    volume: Volume = None,
    deadline: Deadline = None,
    max_hops: MaxHops = None,
    burst: Burst = None,
    packet: Packet = None,
    max_delay: MaxDelay = None,
    max_jitter: MaxJitter = None,
    reverse_rate: ReverseRate = None,
    avoid: Avoid = None,
    via: Via = None,
    protect: Protect = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Ask what a flow would cost if it were booked now. Nothing is booked."""
    terms = _terms(rate=rate, value=value, max_total=max_total, max_hops=max_hops)
    terms |= _terms(start=start, duration=duration, volume=volume, deadline=deadline)
    terms |= _terms(burst=burst, packet=packet, max_delay=max_delay, max_jitter=max_jitter)
    terms |= _terms(reverse_rate=reverse_rate, avoid=avoid, via=via, protect=protect or None)
    decision = Client(api, token=token, ca=ca).quote(parse_end(src), parse_end(dst), **terms)
    print_json(decision) if as_json else print(show_offer(decision, timed=bool(start or deadline)))


def request(
    src: End,
    dst: End,
    rate: Rate,
    value: Value = None,
    max_total: MaxTotal = None,
    start: Start = None,
    duration: Duration = None,
    volume: Volume = None,
    deadline: Deadline = None,
    hold: Annotated[
        str | None,
        Option(metavar="TIME", help="Keep the room and price this long, until you commit."),
    ] = None,
    max_hops: MaxHops = None,
    burst: Burst = None,
    packet: Packet = None,
    max_delay: MaxDelay = None,
    max_jitter: MaxJitter = None,
    reverse_rate: ReverseRate = None,
    avoid: Avoid = None,
    via: Via = None,
    protect: Protect = False,
    name: Name = None,
    protocol: Annotated[
        str | None, Option(help="tcp, udp, icmp or icmpv6.  [default: any]")
    ] = None,
    src_port: Annotated[int | None, Option(help="Book only this source port.")] = None,
    dst_port: Annotated[int | None, Option(help="Book only this destination port.")] = None,
    src_net: Annotated[
        str | None, Option(metavar="PREFIX", help="Book from this prefix, behind the router SRC.")
    ] = None,
    dst_net: Annotated[
        str | None, Option(metavar="PREFIX", help="Book to this prefix, behind the router DST.")
    ] = None,
    tenant: Annotated[str | None, Option(help="As an operator, book for this tenant.")] = None,
    key: Annotated[str | None, Option(help="An idempotency key, to make a retry safe.")] = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Book a flow, for now or for later. Exits with 3 if it is refused."""
    match = given(protocol=protocol, src_port=src_port, dst_port=dst_port)
    match |= given(src_net=src_net, dst_net=dst_net)
    terms = _terms(rate=rate, value=value, max_total=max_total, max_hops=max_hops)
    terms |= _terms(start=start, duration=duration, volume=volume, deadline=deadline)
    terms |= _terms(burst=burst, packet=packet, max_delay=max_delay, max_jitter=max_jitter)
    terms |= _terms(reverse_rate=reverse_rate, avoid=avoid, via=via, protect=protect or None)
    terms |= _terms(match=match or None, hold=hold, tenant=tenant, name=name)
    _report(
        Client(api, token=token, ca=ca).request(parse_end(src), parse_end(dst), key=key, **terms),
        as_json,
    )


def commit(
    id: Id, api: Api = DEFAULT_URL, token: Token = None, ca: Ca = None, as_json: Json = False
) -> None:
    """Make a hold firm."""
    _report(Client(api, token=token, ca=ca).commit(id), as_json)


def change(
    id: Id,
    rate: Annotated[str | None, Option(help="Mbit/s, or with a unit, such as 10G.")] = None,
    value: Value = None,
    max_total: MaxTotal = None,
    start: Start = None,
    duration: Duration = None,
    deadline: Deadline = None,
    reverse_rate: ReverseRate = None,
    avoid: Avoid = None,
    via: Via = None,
    protect: Protect = False,
    name: Name = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Give a flow new terms. If they are refused, it keeps the old ones, and this exits with 3."""
    terms = _terms(rate=rate, value=value, max_total=max_total)
    terms |= _terms(start=start, duration=duration, deadline=deadline)
    terms |= _terms(reverse_rate=reverse_rate, avoid=avoid, via=via, name=name)
    terms |= _terms(protect=protect or None)
    if not terms:
        raise InputError(
            "give at least one of --rate, --start, --for, --by, --value, --max-total, "
            "--reverse-rate, --avoid, --via, --protect, --name"
        )
    _report(Client(api, token=token, ca=ca).change(id, **terms), as_json)


def release(
    id: Id,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """End a flow."""
    flow = Client(api, token=token, ca=ca).release(id)
    print_json(flow) if as_json else print(f"flow {id} released; charge {number(flow['charge'])}")
