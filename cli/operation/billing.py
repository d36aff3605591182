"""`pricepath account` and `pricepath invoice`."""

import time
from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated

from typer import Option

from ...controller.client import DEFAULT_URL, Client, Document
from ..arguments import Json
from ..output import number, print_csv, print_json, print_table
from .connection import Api, Ca, Csv, Token, check_one_format
from .times import parse_month, show_time

Tenant = Annotated[str | None, Option(help="The tenant to show. An operator may name any.")]

_KINDS = {"usage": "time up", "once": "paid once", "fee": "cancellation"}


def _money(amount: str | None) -> str:
    return "no limit" if amount is None else f"{Decimal(amount):,f}"


def _stamp(moment: float | None) -> str:
    return "" if moment is None else f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%dT%H:%M:%SZ}"


def account(
    tenant: Tenant = None,
    as_csv: Csv = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Show a tenant's budget, what it has been charged, and what it has committed."""
    check_one_format(as_csv, as_json)
    shown = Client(api, token=token, ca=ca).account(tenant)
    start, end, most = shown["period_start"], shown["period_end"], shown["max_rate"]
    if as_json:
        print_json(shown)
    elif as_csv:
        row = shown | {"period_start": _stamp(start), "period_end": _stamp(end)}
        row |= {k: Decimal(row[k]) for k in ("budget", "charged", "committed", "left") if row[k]}
        print_csv(list(row), [list(row.values())])
    else:
        period = "all time" if end is None else f"{show_time(start)} to {show_time(end)}"
        rows = [("tenant", shown["tenant"]), ("period", period)]
        rows += [(key, _money(shown[key])) for key in ("budget", "charged", "committed", "left")]
        rows += [
            ("most booked at once, Mbit/s", number(shown["peak_rate"])),
            ("rate limit, Mbit/s", "no limit" if most is None else number(most)),
            ("live flows", shown["flows"]),
            ("holds", shown["holds"]),
        ]
        print_table(("", ""), rows)


def invoice(
    month: Annotated[
        str, Option(metavar="YYYY-MM", help="A month in UTC, or this or last.")
    ] = "this",
    tenant: Tenant = None,
    as_csv: Csv = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """List what was charged in a month, flow by flow. An operator gets every tenant's invoice."""
    check_one_format(as_csv, as_json)
    since, until = parse_month(month, time.time())
    invoices = Client(api, token=token, ca=ca).invoices(tenant, since=since, until=until)
    if as_json:
        print_json(
            {"month": _stamp(since)[:7], "since": since, "until": until, "invoices": invoices}
        )
    elif as_csv:
        plain = ("flow", "kind", "src", "dst", "rate")
        print_csv(
            ("tenant", *plain, "start", "end", "seconds", "amount"),
            (
                [
                    one["tenant"],
                    *map(line.get, plain),
                    _stamp(line["start"]),
                    _stamp(line["end"]),
                    round(line["seconds"], 3),
                    Decimal(line["amount"]),
                ]
                for one in invoices
                for line in one["lines"]
            ),
        )
    else:
        title = f"{datetime.fromtimestamp(since, UTC):%B %Y}"
        for one in invoices:
            print(f"Invoice for {one['tenant']}, {title}")
            _print_invoice(one)
            print()
        if not invoices:
            print(f"Nothing was charged in {title}.")


def _print_invoice(invoice: Document) -> None:
    rows = [
        [
            line["flow"],
            _KINDS[line["kind"]],
            line["src"],
            line["dst"],
            number(line["rate"]),
            *(show_time(line[end], UTC) for end in ("start", "end")),
            number(line["seconds"]),
            _money(line["amount"]),
        ]
        for line in invoice["lines"]
    ]
    print_table(
        ("flow", "for", "src", "dst", "Mbit/s", "from", "to", "seconds", "amount"),
        [*rows, ["total", *[""] * 7, _money(invoice["total"])]],
        left=(1, 2, 3, 5, 6),
    )
