"""The commands that list a running controller's flows and links."""

import time
from collections import Counter
from typing import Annotated

from typer import Option

from ...controller.client import DEFAULT_URL, Client, Document
from ...topologies import InputError
from ..arguments import Json
from ..output import number, print_csv, print_json, print_table, printable
from . import filters
from .connection import Api, Ca, Csv, LedgerFile, Token, check_one_format, given
from .offers import show_paths
from .times import in_local_time, show_time


def _match(flow: Document) -> str:
    protocol, src, dst = (flow["match"][key] for key in ("protocol", "src_port", "dst_port"))
    nets = flow["match"].get("src_net"), flow["match"].get("dst_net")
    pairs = (f"{one or '*'}>{other or '*'}" for one, other in (nets, (src, dst)) if one or other)
    return " ".join((str(protocol), *pairs))


def _print_flows(listed: list[Document], traffic: tuple[str, ...] = ()) -> None:
    columns = ("id", "state", "tenant", "src", "dst", "match", "rate", *traffic)
    columns += ("payment", "total", "charge", "path")
    timed = any(flow["expires"] or flow["state"] == "scheduled" for flow in listed)
    columns += ("from", "to") * timed + ("name",) * any("name" in flow for flow in listed)
    ends = {(flow[end], flow[f"{end}_address"]) for flow in listed for end in ("src", "dst")}
    hosts = Counter(node for node, _ in ends)
    words = ("name", "state", "tenant", "src", "dst", "match", "path", "from", "to")
    print_table(
        columns,
        ([cells[column] for column in columns] for cells in (_cells(f, hosts) for f in listed)),
        left=[place for place, column in enumerate(columns) if column in words],
    )
    for flow in (flow for flow in listed if "down_reason" in flow):
        why = printable(in_local_time(flow["down_reason"]))
        print(f"flow {flow['id']} has been down since {show_time(flow['down_since'])}: {why}")


def _end(flow: Document, end: str, hosts: Counter[str]) -> str:
    """Its node, with the address where that alone would not tell two ends apart."""
    node, address = flow[end], flow[f"{end}_address"]
    if address.startswith(f"{node}:"):  # A circuit's port.
        return str(address)
    return f"{node} ({address})" if hosts[node] > 1 else str(node)


def _cells(flow: Document, hosts: Counter[str]) -> Document:
    figures = ("measured", "dropped", "total", "charge")
    waiting = flow["state"] in ("pending", "scheduled")
    protection = ""
    if flow.get("protect") and flow["paths"]:
        protection = ", protected" if flow["protected"] else ", no backup"
    return {name: number(flow.get(name)) for name in figures} | {
        "id": flow["id"],
        "rate": "/".join(number(flow[key]) for key in ("rate", "reverse_rate") if key in flow),
        "state": flow["state"] + ", at risk" * flow.get("at_risk", False) + protection,
        "tenant": flow["tenant"],
        "src": _end(flow, "src", hosts),
        "dst": _end(flow, "dst", hosts),
        "name": flow.get("name", ""),
        "match": _match(flow),
        "payment": number(flow["payment"])
        + {"second": "/s", "once": " once"}.get(flow["unit"], ""),
        "path": show_paths(flow),
        "from": show_time(flow["schedule"][0]["start"] if waiting else flow["begins"]),
        "to": show_time(flow["expires"]),
    }


def flows(
    state: Annotated[
        str | None,
        Option("--state", "--status", help="Any of up, down, scheduled, pending, with commas."),
    ] = None,
    trouble: Annotated[bool, Option("--trouble", help="Only those that need attention.")] = False,
    tenant: filters.Tenant = None,
    node: filters.Node = None,
    search: filters.Search = None,
    since: filters.Since = None,
    until: filters.Until = None,
    sort: Annotated[
        str | None,
        Option(metavar="KEY", help="The order, such as trouble, begins or -rate.  [default: id]"),
    ] = None,
    limit: filters.Limit = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """List the live flows, with the rate that each delivers and the packets that it dropped."""
    chosen = given(state=state, trouble=trouble or None, tenant=tenant, node=node, q=search)
    chosen |= filters.period(since, until, past=False)
    listed = Client(api, token=token, ca=ca).flows(sort=sort, limit=limit, **chosen)
    print_json({"flows": listed}) if as_json else _print_flows(listed, ("measured", "dropped"))


def links(
    state: Annotated[
        str | None, Option(metavar="up|down", help="Only links in this state.")
    ] = None,
    node: filters.Node = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """List each direction of each link, with its load and price."""
    listed = Client(api, token=token, ca=ca).links(state=state, node=node)
    if as_json:
        print_json({"links": listed})
        return
    backup = ("backup",) * any(link.get("backup") for link in listed)
    figures = ("capacity", "reserved", *backup, "measured", "price")
    print_table(
        ("from", "to", "state", *figures),
        (
            [link["from"], link["to"], "up" if link["up"] else "down"]
            + ["inf" if link[key] is None else number(link[key]) for key in figures]
            for link in listed
        ),
        left=(0, 1, 2),
    )


def history(
    state: LedgerFile = None,
    status: Annotated[
        str | None, Option(help="Only flows in these states, such as expired,released.")
    ] = None,
    tenant: filters.Tenant = None,
    node: filters.Node = None,
    search: filters.Search = None,
    since: filters.Since = None,
    until: filters.Until = None,
    newest: filters.Newest = False,
    limit: filters.Limit = None,
    as_csv: Csv = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Export every flow that was ever booked, with its events and its charge."""
    check_one_format(as_csv, as_json)
    chosen = given(state=status, tenant=tenant, node=node, q=search, limit=limit)
    chosen |= filters.period(since, until, past=True) | given(sort="-id" if newest else None)
    if state and chosen:
        raise InputError("--state FILE exports a whole ledger; to filter, ask its controller")
    if state:
        from ...controller.ledger.reading import read_history

        listed = list(read_history(state, time.time()))
    else:
        listed = list(Client(api, token=token, ca=ca).history(**chosen))
    if as_json:
        print_json({"flows": listed})
    elif as_csv:
        plain = ["id", "state", "tenant", "src", "dst", "src_address", "dst_address", "rate"]
        plain += ["value", "duration", "payment", "created", "held", "charge"]
        later = ["unit", "total", "start", "deadline", "volume", "reverse_rate", "name"]
        print_csv(
            [*plain, "match", "events", *later],
            (
                [*(flow[key] for key in plain), _match(flow), _events(flow), *map(flow.get, later)]
                for flow in listed
            ),
        )
    else:
        _print_flows(listed)


def _events(flow: Document) -> str:
    return " | ".join(f"{e['time']:.3f} {e['event']} {e['detail']}".strip() for e in flow["events"])
