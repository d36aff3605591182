"""What the switches hold, read with Open vSwitch's own tools, beside what a flow needs."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pricepath.controller.client import Document
from pricepath.controller.openflow.entries import flow_and_route, route_cookie
from pricepath.controller.rules.compiler import Priority
from pricepath.controller.rules.failover import BACKUP_ROUTE
from pricepath.testbed.emulation.ovs import DumpedRule, dump_rules, ofctl
from pricepath.topologies import Network

_ONWARD = (Priority.FLOW, Priority.CIRCUIT)
_BACK = (Priority.ACK, Priority.CIRCUIT_BACK)


class Tables(NamedTuple):
    """One switch's rules, the kbit/s of each meter that counts bits, and each group's ports."""

    rules: list[DumpedRule]
    meters: dict[int, int]
    groups: dict[int, list[int]]


class Step(NamedTuple):
    """A passage through a switch. A port that is None is a host's, which may be any.

    It is metered if it has a `rate`, and turns to the port `retreat` when its exit is down.
    """

    cookie: int
    back: bool
    switch: str
    entry: int | None
    exit: int | None
    rate: float | None = None
    retreat: int | None = None


def read_tables(switch: str) -> Tables:
    rules = dump_rules(switch)
    meters = re.findall(
        r"meter=(\d+) kbps[^=]*=\s*type=drop rate=(\d+)", ofctl("dump-meters", switch)
    )
    groups = re.findall(r"group_id=(\d+),type=ff,(.*)", ofctl("dump-groups", switch))
    return Tables(
        rules,
        {int(id): int(rate) for id, rate in meters},
        {int(id): list(map(int, re.findall(r"watch_port:(\d+)", text))) for id, text in groups},
    )


def steps(
    network: Network, flow: Document, ends: tuple[int | None, int | None] = (None, None)
) -> Iterator[Step]:
    """All that a flow which is up needs: its paths, a booked way back, and its backup."""

    def passages(path: Document, back: bool) -> list[tuple[str, int | None, int | None]]:
        found = []
        for place, node in enumerate(path["nodes"]):
            before = port(path["links"][place - 1], node) if place else ends[0]
            after = port(path["links"][place], node) if place < len(path["links"]) else ends[1]
            found.append((node, after, before) if back else (node, before, after))
        return found[::-1] if back else found

    def port(number: int, node: str) -> int | None:
        link = network.links[number]
        return link.src_port if link.src == node else link.dst_port

    backup, spare = flow.get("backup"), route_cookie(flow["id"], BACKUP_ROUTE)
    for number, path in enumerate(flow["paths"] if flow["state"] == "up" else ()):
        for back, rate in ((False, path["rate"]), (True, path.get("reverse_rate"))):
            if not rate:
                continue
            way, other = passages(path, back), passages(backup, back) if backup else []
            for place, (node, entry, exit) in enumerate(way):
                retreat = None
                if other and place < len(way) - 1:
                    retreat = entry if place else other[0][2]
                cookie = route_cookie(flow["id"], number)
                yield Step(cookie, back, node, entry, exit, None if place else rate, retreat)
                if retreat and place < len(way) - 2:
                    yield Step(spare, back, node, exit, retreat)  # Crankback.
            yield from (Step(spare, back, *passage) for passage in other[1:])


def number_after(label: str, rule: DumpedRule) -> int | None:
    found = re.search(rf"{label}(\d+)", rule.text)
    return int(found[1]) if found else None


def forwarding(tables: Tables, cookie: int, back: bool) -> list[DumpedRule]:
    priorities = _BACK if back else _ONWARD
    return [rule for rule in tables.rules if rule.cookie == cookie and rule.priority in priorities]


def _exits(tables: Tables, rule: DumpedRule) -> list[int | None]:
    """The port that a rule sends to, and then the one that it falls back on."""
    if group := number_after("group:", rule):
        return [*tables.groups.get(group, [0, 0])]
    return [number_after("in_port=" if "IN_PORT" in rule.text else "output:", rule), None]


def lack(tables: Tables, step: Step) -> str | None:
    """What a switch lacks for a step, if anything."""
    rules = [
        rule
        for rule in forwarding(tables, step.cookie, step.back)
        if step.entry in (None, number_after("in_port=", rule))
        and step.exit in (None, _exits(tables, rule)[0])
    ]
    spare = flow_and_route(step.cookie)[1] == BACKUP_ROUTE
    kind = f"{'backup ' * spare}rule{' for the way back' * step.back}"
    if not rules:
        return f"{step.switch} has no {kind} from port {step.entry} to port {step.exit}"
    if (retreat := _exits(tables, rules[0])[1]) != step.retreat:
        return f"{step.switch} has a {kind} that falls back on port {retreat}, not {step.retreat}"
    kbits = tables.meters.get(number_after("meter:", rules[0]) or 0, 0)
    if step.rate and abs(kbits - 1000 * step.rate) > 1.001:
        return f"{step.switch} meters {kbits} kbit/s for a path of {step.rate:g} Mbit/s"
    return None
