"""The commands that list a running controller's flows and links."""

import time

from ...controller.client import DEFAULT_URL, Client, Document
from ..arguments import Json
from ..output import number, print_csv, print_json, print_table
from .connection import Api, Ca, Csv, LedgerFile, Token, check_one_format
from .offers import show_paths
from .times import show_time


def _match(flow: Document) -> str:
    protocol, src, dst = (flow["match"][key] for key in ("protocol", "src_port", "dst_port"))
    nets = flow["match"].get("src_net"), flow["match"].get("dst_net")
    pairs = (f"{one or '*'}>{other or '*'}" for one, other in (nets, (src, dst)) if one or other)
    return " ".join((str(protocol), *pairs))


def _print_flows(listed: list[Document], traffic: tuple[str, ...] = ()) -> None:
    columns = ("id", "state", "tenant", "src", "dst", "match", "rate", *traffic)
    columns += ("payment", "total", "charge", "path")
    timed = any(flow["expires"] or flow["state"] == "scheduled" for flow in listed)
    columns += ("from", "to") * timed
    columns += ("name",) * any("name" in flow for flow in listed)
    words = ("name", "state", "tenant", "src", "dst", "match", "path", "from", "to")
    print_table(
        columns,
        ([cells[column] for column in columns] for cells in map(_cells, listed)),
        left=[place for place, column in enumerate(columns) if column in words],
    )


def _cells(flow: Document) -> Document:
    figures = ("measured", "dropped", "total", "charge")
    waiting = flow["state"] in ("pending", "scheduled")
    return {name: number(flow.get(name)) for name in figures} | {
        "id": flow["id"],
        "name": flow.get("name", ""),
        "rate": "/".join(number(flow[key]) for key in ("rate", "reverse_rate") if key in flow),
        "state": flow["state"] + ", at risk" * flow.get("at_risk", False),
        "tenant": flow["tenant"],
        "src": flow["src_address"],
        "dst": flow["dst_address"],
        "match": _match(flow),
        "payment": number(flow["payment"])
        + {"second": "/s", "once": " once"}.get(flow["unit"], ""),
        "path": show_paths(flow),
        "from": show_time(flow["schedule"][0]["start"] if waiting else flow["begins"]),
        "to": show_time(flow["expires"]),
    }


def flows(
    api: Api = DEFAULT_URL, token: Token = None, ca: Ca = None, as_json: Json = False
) -> None:
    """List the live flows, with the rate that each delivers and the packets that it dropped."""
    listed = Client(api, token=token, ca=ca).flows()
    print_json({"flows": listed}) if as_json else _print_flows(listed, ("measured", "dropped"))


def links(
    api: Api = DEFAULT_URL, token: Token = None, ca: Ca = None, as_json: Json = False
) -> None:
    """List each direction of each link, with its load and price."""
    listed = Client(api, token=token, ca=ca).links()
    if as_json:
        print_json({"links": listed})
        return
    figures = ("capacity", "reserved", "measured", "price")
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
    as_csv: Csv = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Export every flow that was ever booked, with its events and its charge."""
    check_one_format(as_csv, as_json)
    if state:
        from ...controller.ledger.reading import read_history

        listed = list(read_history(state, time.time()))
    else:
        listed = list(Client(api, token=token, ca=ca).history())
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
