"""`pricepath events`, `pricepath refusals` and `pricepath revenue`."""

import sys
from contextlib import suppress
from typing import Annotated

from typer import Option

from ...controller.client import DEFAULT_URL, Client, Document
from ..arguments import Json
from ..output import number, print_json, print_table, printable
from . import filters
from .connection import Api, Ca, Token
from .times import in_local_time, show_time

RECENT = 20


def events(
    follow: Annotated[
        bool, Option("--follow", "-f", help="Go on printing events as they happen, until Ctrl-C.")
    ] = False,
    last: Annotated[
        int | None,
        Option(metavar="COUNT", help=f"Begin with so many recent events.  [default: {RECENT}]"),
    ] = None,
    after: Annotated[
        int | None, Option(metavar="ID", help="Begin after this event instead; 0 is the start.")
    ] = None,
    flow: Annotated[int | None, Option(metavar="ID", help="Only this flow's.")] = None,
    kind: Annotated[
        str | None, Option(help="Any of flow, link, switch, maintenance, controller, with commas.")
    ] = None,
    tenant: filters.Tenant = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Annotated[bool, Option("--json", help="Print each event as a line of JSON.")] = False,
) -> None:
    """Show what has happened to flows, links and switches."""
    client, last = Client(api, token=token, ca=ca), RECENT if last is None else last
    chosen = {"flow": flow, "kind": kind, "tenant": tenant}
    with suppress(KeyboardInterrupt):
        for event in client.events(after=after, last=last, follow=follow, **chosen):
            print_json(event) if as_json else print(printable(_in_words(event)))
            sys.stdout.flush()


def _in_words(event: Document) -> str:
    match event["kind"]:
        case "flow":
            subject = f"flow {event['flow']} ({event['tenant']}, {event['src']} to {event['dst']})"
        case "link":
            subject = f"link {' to '.join(event['nodes'])}"
        case "switch" | "maintenance" as kind:
            subject = f"{kind} {event[kind]}"
        case kind:
            subject = kind
    detail = f": {in_local_time(event['detail'])}" if event["detail"] else ""
    happened = event["event"].replace("_", " ")
    return f"{event['id']:>6}  {show_time(event['time'])}  {subject} {happened}{detail}"


def refusals(
    reason: Annotated[
        str | None, Option(help="Such as capacity, price, budget or overlap, with commas.")
    ] = None,
    tenant: filters.Tenant = None,
    node: filters.Node = None,
    search: filters.Search = None,
    since: filters.Since = None,
    until: filters.Until = None,
    limit: filters.Limit = 50,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """List the requests that were turned down, newest first, and why."""
    chosen = {"reason": reason, "tenant": tenant, "node": node, "q": search, "limit": limit}
    chosen |= filters.period(since, until, past=True)
    listed = Client(api, token=token, ca=ca).refusals(sort="-id", **chosen)
    if as_json:
        print_json({"refusals": listed})
        return
    print_table(
        ("time", "tenant", "src", "dst", "rate", "reason", "detail"),
        (
            (
                show_time(one["time"]),
                *(one[key] for key in ("tenant", "src", "dst")),
                number(one["rate"]),
                one["reason"],
                in_local_time(one["detail"]),
            )
            for one in listed
        ),
        left=(0, 1, 2, 3, 5, 6),
    )


def revenue(
    tenant: filters.Tenant = None,
    node: filters.Node = None,
    since: filters.Since = None,
    until: filters.Until = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Total what flows have been charged."""
    period = filters.period(since, until, past=True)
    total = Client(api, token=token, ca=ca).revenue(tenant=tenant, node=node, **period)
    print_json({"revenue": total}) if as_json else print(number(total))
