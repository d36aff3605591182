"""Harm that the checks must notice, to show that they can fail.

Most is done to the resident's flows, which have the first ids.
"""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from pricepath.controller import ApiError
from pricepath.controller.client import Document
from pricepath.controller.openflow.entries import route_cookie
from pricepath.controller.rules.failover import BACKUP_ROUTE
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.ovs import ofctl

from .circuit_ports import inner_end
from .record import Booking, Record
from .stage import Stage

_PLAIN, _PROTECTED, _CIRCUIT, _TOMORROW = 1, 2, 3, 4
_spare = count(60_000)


@dataclass(frozen=True)
class Sabotage:
    """`before_check` comes before each look at the healed network, as an audit would undo it."""

    after_answer: Callable[[Stage, Booking], None] = lambda stage, booking: None
    before_check: Callable[[Stage, Record], None] = lambda stage, record: None


def _delete_rules(stage: Stage, booking: Booking) -> None:
    """As if the controller answered before the switch had them."""
    if booking.id == _PLAIN:
        for path in booking.answer["paths"]:
            ofctl("del-flows", path["nodes"][0], f"cookie={booking.id}/-1")


def _delete_row(stage: Stage, booking: Booking) -> None:
    """As if the controller answered before the ledger had it."""
    if booking.id == _TOMORROW + 2:
        stage.books.execute(f"DELETE FROM flows WHERE id = {booking.id}")


def _book_in_secret(stage: Stage, _: Record) -> None:
    """As if a request that failed had been booked after all."""
    with suppress(ApiError):
        match = {"protocol": "udp", "dst_port": next(_spare)}
        stage.client.request(*sorted(stage.hosts)[:2], 0.1, match=match)


def _editing(id: int, edit: Callable[[Document], None], *, copy: bool = False) -> Sabotage:
    """Change a flow's record behind the controller's back, or add a changed copy."""

    def harm(stage: Stage, _: Record) -> None:
        (((text,),),) = stage.books.execute(f"SELECT record FROM flows WHERE id = {id}")
        record = json.loads(text) | {"id": next(_spare) if copy else id}
        with suppress(IndexError):  # It has ended, and has no schedule.
            edit(record)
        row = f"{record['id']}, 'resident', '{record['state']}', '{json.dumps(record)}'"
        stage.books.execute(
            f"INSERT INTO flows (id, tenant, state, record) VALUES ({row}) "
            "ON CONFLICT (id) DO UPDATE SET record = excluded.record"
        )

    return Sabotage(before_check=harm)


def _route(record: Document) -> list:
    return record["schedule"][0][3][0]


def _widen(route: list) -> None:
    route[1] = 11


def _go_astray(record: Document) -> None:
    record["request"]["avoid"] = [_route(record)[2][:2]]


def _oversleep(record: Document) -> None:
    record["renews"] = record["created"] - 10


def _charging(tenant: str, flow: int, amount: float, seconds: float) -> Sabotage:
    """Add an entry for the last so many seconds."""

    def harm(stage: Stage, _: Record) -> None:
        now, last = time.time(), "(SELECT coalesce(max(rowid), 0) FROM entries)"
        row = f"{flow}, '{tenant}', 'usage', {now - seconds}, {now}, '{amount * 1e6:.0f}'"
        columns = "rowid, flow, tenant, kind, start, finish, amount"
        stage.books.execute(f"INSERT INTO entries ({columns}) VALUES ({last} + 1, {row})")

    return Sabotage(before_check=harm)


def _forget_an_event(stage: Stage, _: Record) -> None:
    stage.books.execute("DELETE FROM events WHERE rowid = 1")


def _leave_a_rule(stage: Stage, _: Record) -> None:
    ofctl("add-flow", stage.nodes[0], "cookie=999999,udp,tp_dst=9,actions=drop")


def _leave_a_group(stage: Stage, _: Record) -> None:
    ofctl("add-group", stage.nodes[0], f"group_id={next(_spare)},type=ff,bucket=watch_port:2,2")


def _delete_backup(stage: Stage, _: Record) -> None:
    for switch in stage.nodes:
        ofctl("del-flows", switch, f"cookie={route_cookie(_CIRCUIT, BACKUP_ROUTE)}/-1")


def _drop_packets(stage: Stage, _: Record) -> None:
    for host in stage.hosts.values():
        queue = f"{host.name}-eth0", "root", "pfifo", "limit", 0
        run("mnexec", "-a", host.pid, "tc", "qdisc", "replace", "dev", *queue)


def _drop_frames(stage: Stage, _: Record) -> None:
    for switch in stage.nodes:
        run("tc", "qdisc", "replace", "dev", inner_end(switch), "root", "pfifo", "limit", 0)


SABOTAGES = {
    "missing-rule": Sabotage(after_answer=_delete_rules),
    "lost-booking": Sabotage(after_answer=_delete_row),
    "secret-booking": Sabotage(before_check=_book_in_secret),
    "lost-change": _editing(_PLAIN, lambda record: record["request"].update(rate=0.125)),
    "doubled-circuit": _editing(_CIRCUIT, lambda record: None, copy=True),
    "overbooked-later": _editing(_TOMORROW, lambda record: _widen(_route(record))),
    "overbooked-backup": _editing(_PROTECTED, lambda record: _widen(_route(record)[6])),
    "forbidden-path": _editing(_TOMORROW, _go_astray),
    "overslept": _editing(_PLAIN, _oversleep),
    "overcharge": _editing(_PLAIN, lambda record: record.update(spent=1e12)),
    "double-charge": _charging("resident", _PROTECTED, 1, 1),
    "passed-budget": _charging("poor", _TOMORROW, 1e4, 0),
    "lost-event": Sabotage(before_check=_forget_an_event),
    "stray-rule": Sabotage(before_check=_leave_a_rule),
    "stray-group": Sabotage(before_check=_leave_a_group),
    "missing-backup": Sabotage(before_check=_delete_backup),
    "lost-packets": Sabotage(before_check=_drop_packets),
    "lost-frames": Sabotage(before_check=_drop_frames),
}
