"""That the ledger, the API's loads and prices, and the switches' tables all agree."""

from collections import Counter

import pytest

from pricepath.controller.ledger.reading import read_history
from pricepath.controller.openflow.entries import route_cookie
from pricepath.controller.rules.compiler import FIRST_FLOW_METER, Priority


def assert_consistent(client, ledger, read_tables):
    """Under `exponential`, with each host on port 1.

    `read_tables` yields each node with its rules and its meters' ids. A rule is its priority, its
    cookie and its last output port.
    """
    flows, links = client.flows(), client.links()
    stored = [f for f in read_history(ledger, 0) if f["state"] in ("up", "down")]
    assert [(f["id"], f["state"], f["paths"]) for f in stored] == [
        (f["id"], f["state"], f["paths"]) for f in flows
    ]
    loads, rules, meters = Counter(), set(), Counter()
    ports = {(link["from"], link["link"]): link["from_port"] for link in links}
    for flow in flows:
        assert bool(flow["paths"]) == (flow["state"] == "up")
        for number, path in enumerate(flow["paths"]):
            cookie = route_cookie(flow["id"], number)
            steps = list(zip(path["nodes"], path["links"], strict=False))
            loads.update(dict.fromkeys(steps, path["rate"]))
            rules |= {(cookie, node, ports[node, link]) for node, link in steps}
            rules.add((cookie, flow["dst"], 1))
            meters[flow["src"]] += 1
            meters[flow["dst"]] += flow["match"]["protocol"] in ("tcp", "any")
    for link in links:
        load = loads[link["from"], link["link"]]
        assert link["reserved"] == pytest.approx(load, abs=1e-6)
        assert link["reserved"] <= link["capacity"] * link["up"]
        assert link["price"] == pytest.approx(7 ** (load / link["capacity"]) - 1, abs=1e-6)
    held = []
    for node, its_rules, its_meters in read_tables():
        for priority, cookie, output in its_rules:
            if priority == Priority.FLOW:
                held.append((cookie, node, int(output)))
            else:
                assert cookie == 0 or any(id == cookie for id, _, _ in rules)
        assert sum(id >= FIRST_FLOW_METER for id in its_meters) == meters[node]
    split = any(len(flow["paths"]) > 1 for flow in flows)  # With a rule for each port mask.
    assert sorted(set(held) if split else held) == sorted(rules)
