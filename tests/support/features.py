"""The manual's table of features, and the same cells as a controller on a ring of four answers."""

import re

from commands import ROOT

from pricepath.controller import ApiError


def documented(mechanism):
    lines = (ROOT / "docs/mechanisms/features.md").read_text().split("\n\n")[2].splitlines()
    heading, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    (column,) = (n for n, names in enumerate(heading) if f"`{mechanism}`" in names)
    return {re.sub(r"\(.*\)|[][`]", "", row[0]): row[column] for row in rows}


def observed(client, now):
    """The links must have 10 Mbit/s free, so that 15 fit only on two paths."""

    def quote(rate=1, **terms):
        try:
            return client.quote("s1", "s3", rate, **terms)
        except ApiError as error:
            assert error.status == 422, error
            return {"admitted": False}

    def cell(**terms):
        if not (answer := quote(**terms))["admitted"]:
            return "no"
        return "one path" if "one path" in answer.get("note", "") else "yes"

    def circuit():
        ends = ({"node": node, "port": 1, "vlan": 7} for node in ("s1", "s3"))
        if not (flow := client.request(*ends, 1))["admitted"]:
            return "no"
        client.release(flow["id"])
        return "one path" if "one path" in flow.get("note", "") else "yes"

    (tcp, *_) = quote(match={"protocol": "tcp"})["paths"]
    transfer, bounds = {"volume": 1e6, "deadline": now + 90}, {"max_delay": 50}
    for pair in (transfer | bounds, transfer | {"protect": True}, bounds | {"protect": True}):
        assert cell(**pair) == "no"
    return {
        "advance bookings": cell(start=now + 60, duration=10),
        "windows": cell(duration=10, deadline=now + 90),
        "transfers": cell(**transfer),
        "max_total": cell(duration=10, max_total=1e6),
        "several paths": cell(rate=15),
        "max_hops": cell(max_hops=2),
        "delay bounds": cell(**bounds),
        "reverse_rate": cell(reverse_rate=1),
        "acknowledgements booked by default": "yes" if "reverse_rate" in tcp else "no",
        "circuits": circuit(),
        "avoid": cell(avoid=["s2"]),
        "via": cell(via=["s2"]),
        "protect": cell(protect=True),
    }
