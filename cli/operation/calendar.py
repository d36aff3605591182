"""`pricepath availability`, `pricepath calendar` and `pricepath maintenance`."""

import time
from typing import Annotated

from typer import Argument, Option, Typer

from ...controller.client import DEFAULT_URL, Client, Document
from ...topologies import InputError
from ...topologies.quantities import parse_duration
from ..arguments import Json
from ..output import number, print_json, print_table
from . import filters
from .bookings import Avoid, End, Via
from .connection import Api, Ca, Token
from .times import parse_time, show_time

maintenance = Typer(help="List, add and remove maintenance windows.", no_args_is_help=True)

Start = Annotated[
    str | None,
    Option(metavar="TIME", help="When the period starts, such as 'fri 22:00'.  [default: now]"),
]
Until = Annotated[str | None, Option("--end", metavar="TIME", help="When the period ends.")]
For = Annotated[
    str | None, Option("--for", metavar="TIME", help="How long the period lasts, such as 2h.")
]


def _interval(start: str | None, end: str | None, length: str | None) -> tuple[float, float | None]:
    if end is not None and length is not None:
        raise InputError("give --end or --for, not both")
    now = time.time()
    begins = now if start is None else parse_time("--start", start, now)
    if length is not None:
        return begins, begins + parse_duration("--for", length)
    return begins, None if end is None else parse_time("--end", end, now, begins)


def availability(
    src: End,
    dst: End,
    start: Start = None,
    end: Until = None,
    length: For = None,
    avoid: Avoid = None,
    via: Via = None,
    both_ways: Annotated[
        bool, Option("--both-ways", help="Require the same rate in both directions.")
    ] = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Show what fits between two nodes, when, and at what price; by default for a day."""
    begins, ends = _interval(start, end, length)
    steps = Client(api, token=token, ca=ca).availability(
        src, dst, start=begins, end=ends, avoid=avoid or (), via=via or (), both_ways=both_ways
    )
    if as_json:
        print_json({"steps": steps})
        return
    print_table(
        ("from", "to", "greatest Mbit/s", "its price a second", "in all"),
        (
            (
                show_time(step["start"]),
                show_time(step["end"]),
                number(step["rate"]),
                number(step["price"]),
                number(step["price"] and step["price"] * (step["end"] - step["start"])),
            )
            for step in steps
        ),
        left=(0, 1),
    )


def calendar(
    start: Start = None,
    end: Until = None,
    length: For = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Show each link's peak load and range of prices ahead; by default for a day."""
    begins, ends = _interval(start, end, length)
    outlook = Client(api, token=token, ca=ca).calendar(start=begins, end=ends)
    if as_json:
        print_json(outlook)
        return

    def row(link: Document) -> tuple[str, ...]:
        peak, prices = max(link["reserved"]), [p for p in link["price"] if p is not None]
        when = show_time(outlook["edges"][link["reserved"].index(peak)] if peak else None)
        figures = (link["capacity"], peak, min(prices, default=None), max(prices, default=None))
        return link["from"], link["to"], when, *map(number, figures)

    heads = ("from", "to", "step of the peak", "capacity", "peak", "least price", "highest price")
    print_table(heads, map(row, outlook["links"]), left=(0, 1, 2))


def _subject(window: Document) -> str:
    return f"link {' to '.join(window['link'])}" if window["link"] else f"switch {window['switch']}"


@maintenance.command("list")
def list_windows(
    node: filters.Node = None,
    since: filters.Since = None,
    until: filters.Until = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """List the windows that are under way or to come."""
    period = filters.period(since, until, past=False)
    windows = Client(api, token=token, ca=ca).maintenance(node=node, **period)
    if as_json:
        print_json({"maintenance": windows})
        return
    print_table(
        ("id", "what", "from", "to", "note"),
        (
            (w["id"], _subject(w), show_time(w["start"]), show_time(w["end"]), w["note"] or "")
            for w in windows
        ),
        left=(1, 2, 3, 4),
    )


@maintenance.command()
def add(
    nodes: Annotated[
        list[str] | None, Argument(help="A switch, or the two ends of a link.", show_default=False)
    ] = None,
    link: Annotated[
        int | None, Option(help="A link's number, to tell parallel ones apart.")
    ] = None,
    start: Start = None,
    end: Until = None,
    length: For = None,
    note: Annotated[str | None, Option(help="What the work is.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only show what would happen.")] = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Take a link or a switch out for a time, and move the flows that would use it."""
    nodes = nodes or []
    if len(nodes) not in ((1, 2) if link is None else (0,)):
        raise InputError("name one switch, or the two ends of a link, or give --link")
    begins, ends = _interval(start, end, length)
    if ends is None:
        raise InputError("give --end or --for")
    subject: Document = {"switch": nodes[0]} if len(nodes) == 1 else {"link": nodes or link}
    client = Client(api, token=token, ca=ca)
    window = client.add_maintenance(begins, ends, note=note, dry_run=dry_run, **subject)
    if as_json:
        print_json(window)
        return
    label, will = ("dry run", "would") if dry_run else (f"maintenance {window['id']}", "will")
    span = f"from {show_time(window['start'])} to {show_time(window['end'])}"
    print(f"{label}: {_subject(window)} {will} be out {span}")
    for key, fate in (("moved", "go round it"), ("stranded", "be down meanwhile")):
        print(f"flows that {will} {fate}: {', '.join(map(str, window[key])) or 'none'}")


@maintenance.command()
def remove(
    id: Annotated[int, Argument(help="The window's id.")],
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Cancel a window, or end it early."""
    window = Client(api, token=token, ca=ca).remove_maintenance(id)
    print_json(window) if as_json else print(f"maintenance {id} of {_subject(window)} removed")
