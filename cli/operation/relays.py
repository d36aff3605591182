"""The commands for the relay auction of a running controller."""

import math
from typing import Annotated

from typer import Argument, Option

from ...controller.client import DEFAULT_URL, Client, Document
from ...topologies.quantities import RATE, parse_number
from ..arguments import Json
from ..output import number, print_csv, print_json, print_table
from .connection import Api, Ca, Csv, LedgerFile, Token, check_one_format

_COLUMNS = (
    "id",
    "flow",
    "relay",
    "verdict",
    "promised",
    "paid",
    "seconds",
    "due_bytes",
    "forwarded_bytes",
)


def _print_relays(listed: list[Document]) -> None:
    print_table(
        ("relay", "cost", "capacity", "held"),
        (
            [
                relay["name"],
                "free" if relay["cost"] is None else number(relay["cost"]),
                "inf" if relay["capacity"] is None else number(relay["capacity"]),
                number(relay["held"]),
            ]
            for relay in listed
        ),
        left=(0,),
    )


def relays(
    api: Api = DEFAULT_URL, token: Token = None, ca: Ca = None, as_json: Json = False
) -> None:
    """List the auction's relays, with their reports."""
    listed = Client(api, token=token, ca=ca).relays()
    print_json({"relays": listed}) if as_json else _print_relays(listed)


def report(
    relay: Annotated[str, Argument(help="The relay's node.")],
    cost: Annotated[float, Argument(help="Its cost for each Mbit/s.")],
    capacity: Annotated[
        str | None,
        Option(metavar="RATE", help="Mbit/s, unlimited, or 0 to withdraw.  [default: unchanged]"),
    ] = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Report a relay's cost and capacity to the auction."""
    most = math.inf if (capacity or "").lower() == "unlimited" else None
    if capacity is not None and most is None:
        most = parse_number("capacity", capacity, RATE)
    taken = Client(api, token=token, ca=ca).report(relay, cost, most)
    print_json(taken) if as_json else _print_relays([taken])


def settlements(
    state: LedgerFile = None,
    as_csv: Csv = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """List or export what relays were paid for the flows that have ended."""
    check_one_format(as_csv, as_json)
    if state:
        from ...controller.ledger.reading import read_settlements

        listed = list(read_settlements(state))
    else:
        listed = list(Client(api, token=token, ca=ca).settlements())
    if as_json:
        print_json({"settlements": listed})
    elif as_csv:
        columns = (*_COLUMNS, "time")
        print_csv(columns, ([row[key] for key in columns] for row in listed))
    else:
        words, figures = _COLUMNS[:4], _COLUMNS[4:]
        rows = ([*map(row.get, words), *(number(row[key]) for key in figures)] for row in listed)
        print_table(_COLUMNS, rows, left=(2, 3))
