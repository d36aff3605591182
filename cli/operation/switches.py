"""The command that shows a running controller's switches."""

from typing import Annotated

from typer import Option

from ...controller.client import DEFAULT_URL, Client, Document
from ..arguments import Json
from ..output import print_json, print_table
from . import filters
from .connection import Api, Ca, Token


def switches(
    state: Annotated[
        str | None, Option(help="Any of ready, connecting, silent, unusable, disconnected.")
    ] = None,
    node: filters.Node = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """List each switch's state, abilities and room, and what it lacks."""
    listed = Client(api, token=token, ca=ca).switches(state=state, node=node)
    if as_json:
        print_json({"switches": listed})
        return
    print_table(
        ("switch", "state", "rules", "meters", "tables", "groups", "queues", "counters", "model"),
        (
            [one["name"], one["state"], _room(one["rules"]), _room(one["meters"]), *_has(one)]
            for one in listed
        ),
        left=(0, 1, 5, 7, 8),
    )
    for one in listed:
        for text in filter(None, (one["reason"], *one["warnings"])):
            print(f"{one['name']}: {text}")


def _room(room: Document | None) -> str:
    if room is None:
        return "-"
    return f"{room['used']} of {'?' if room['limit'] is None else room['limit']}"


def _has(switch: Document) -> list[str]:
    if (has := switch["abilities"]) is None:
        return ["-"] * 5
    return [
        "?" if has["tables"] is None else str(has["tables"]),
        "yes" if has["groups"] else "no",
        str(sum(map(len, has["queues"].values()))),
        ",".join(has["counters"]) or "none",
        has["description"] or "-",
    ]
