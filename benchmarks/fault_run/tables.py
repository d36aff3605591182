"""What the switches hold, read with Open vSwitch's own tools, beside what a flow needs."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pricepath.controller.client import Document
from pricepath.controller.openflow.entries import route_cookie
from pricepath.controller.rules.compiler import Priority
from pricepath.testbed.emulation.ovs import DumpedRule, dump_rules, ofctl
from pricepath.topologies import Network


class Tables(NamedTuple):
    """One switch's rules, and the kbit/s of each meter that counts bits."""

    rules: list[DumpedRule]
    meters: dict[int, int]


class Step(NamedTuple):
    """A path's passage through a switch. A port is None where the path meets a host."""

    cookie: int
    switch: str
    entry: int | None
    exit: int | None
    rate: float


def read_tables(switch: str) -> Tables:
    rules = dump_rules(switch)
    meters = re.findall(
        r"meter=(\d+) kbps[^=]*=\s*type=drop rate=(\d+)", ofctl("dump-meters", switch)
    )
    return Tables(rules, {int(id): int(rate) for id, rate in meters})


def steps(network: Network, flow: Document) -> Iterator[Step]:
    def port(number: int | None, node: str) -> int | None:
        if number is None:
            return None
        link = network.links[number]
        return link.src_port if link.src == node else link.dst_port

    for number, path in enumerate(flow["paths"]):
        links = [None, *path["links"], None]
        for node, before, after in zip(path["nodes"], links, links[1:], strict=False):
            cookie = route_cookie(flow["id"], number)
            yield Step(cookie, node, port(before, node), port(after, node), path["rate"])


def number_after(label: str, rule: DumpedRule) -> int | None:
    found = re.search(rf"{label}(\d+)", rule.text)
    return int(found[1]) if found else None


def forwarding(tables: Tables, cookie: int) -> list[DumpedRule]:
    return [r for r in tables.rules if r.cookie == cookie and r.priority == Priority.FLOW]


def lack(tables: Tables, step: Step, *, metered: bool) -> str | None:
    """What a switch lacks for a step, if anything. A port that is None may be any."""
    rules = [
        rule
        for rule in forwarding(tables, step.cookie)
        if step.entry in (None, number_after("in_port=", rule))
        and step.exit in (None, number_after("output:", rule))
    ]
    if not rules:
        return f"{step.switch} has no rule from port {step.entry} to port {step.exit}"
    kbits = tables.meters.get(number_after("meter:", rules[0]) or 0, 0)
    if metered and abs(kbits - 1000 * step.rate) > 1.001:
        return f"{step.switch} meters {kbits} kbit/s for a path of {step.rate:g} Mbit/s"
    return None
