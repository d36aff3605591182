"""Harm that the checks must notice, to show that they can fail."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count

from pricepath.controller import ApiError
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.ovs import ofctl

from .record import Booking
from .stage import LEDGER, Stage


@dataclass(frozen=True)
class Sabotage:
    """`before_check` comes before each look at the healed network, as an audit would undo it."""

    after_answer: Callable[[Stage, Booking], None] = lambda stage, booking: None
    before_check: Callable[[Stage], None] = lambda stage: None


def _delete_rules(stage: Stage, booking: Booking) -> None:
    """As if the controller answered before the switch had them."""
    if booking.id % 3 == 1 and booking.answer["paths"]:
        ofctl("del-flows", booking.answer["paths"][0]["nodes"][-1], f"cookie={booking.id}/-1")


def _delete_row(stage: Stage, booking: Booking) -> None:
    """As if the controller answered before the ledger had it."""
    if booking.id % 3 == 2:
        with closing(sqlite3.connect(LEDGER)) as ledger, ledger:
            ledger.execute("DELETE FROM flows WHERE id = ?", (booking.id,))


_spare_ports = count(60_000)


def _book_in_secret(stage: Stage) -> None:
    """As if a request that failed had been booked after all."""
    with suppress(ApiError):
        match = {"protocol": "udp", "dst_port": next(_spare_ports)}
        stage.client.request(*sorted(stage.hosts)[:2], 0.1, match=match)


def _leave_a_rule(stage: Stage) -> None:
    ofctl("add-flow", stage.nodes[0], "cookie=999999,udp,tp_dst=9,actions=drop")


def _drop_packets(stage: Stage) -> None:
    for host in stage.hosts.values():
        queue = f"{host.name}-eth0", "root", "pfifo", "limit", 0
        run("mnexec", "-a", host.pid, "tc", "qdisc", "replace", "dev", *queue)


SABOTAGES = {
    "missing-rule": Sabotage(after_answer=_delete_rules),
    "lost-booking": Sabotage(after_answer=_delete_row),
    "secret-booking": Sabotage(before_check=_book_in_secret),
    "stray-rule": Sabotage(before_check=_leave_a_rule),
    "lost-packets": Sabotage(before_check=_drop_packets),
}
