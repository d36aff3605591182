"""Split flows: which way the rules send a packet, and what real switches then deliver."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from live import Bed, eventually, isolated

from pricepath.controller.model.flow import Flow
from pricepath.controller.model.match import TCP, UDP, Match
from pricepath.controller.model.ports import Endpoint, Hop, Port
from pricepath.controller.openflow.entries import PHASES, Rule, flow_and_route, in_phases
from pricepath.controller.rules.compiler import Pipeline, Priority
from pricepath.controller.rules.port_masks import SLOTS, port_masks, slot_of, slot_runs
from pricepath.mechanisms import Request
from pricepath.mechanisms.replanning.schedule import Route, Stretch
from pricepath.testbed import emulate
from pricepath.testbed.emulation.ovs import dump_rules, ofctl
from pricepath.testbed.emulation.senders import tcp
from pricepath.topologies import Link, Network

HOST = 99  # A host's port. The port toward another switch has that switch's dpid for its number.
# They share switches and links, and two of them cross 2-3 in opposite directions.
WAYS = [(1, 2, 3, 6), (1, 3, 2, 6), (1, 2, 4, 5, 6), (1, 4, 5, 6)]
shares = st.lists(st.floats(0.01, 1), min_size=2, max_size=4)


def rules_for(ways, rates, match):
    routes = tuple(
        Route(tuple(Hop(Port(a, b), Port(b, a)) for a, b in pairwise(way)), rate)
        for way, rate in zip(ways, rates, strict=False)
    )
    ends = {"src": Endpoint("a", Port(1, HOST)), "dst": Endpoint("b", Port(6, HOST))}
    flow = Flow(
        **{"id": 7, "tenant": "", "request": Request("a", "b", 1), "match": match} | ends,
        schedule=(Stretch(0, 1, 1, routes),),
        **{"begins": 0, "payment": 0, "payouts": {}, "created": 0, "since": 0},
        meters=(10, 11, 12, 13),
        ack_meters=(20, 21, 22, 23),
    )
    return {(dpid, e.key): e for dpid, e in Pipeline().flow(flow) if isinstance(e, Rule)}


def journeys(rules, dpid, packet, meters=()):
    """Each (switches, meters) that a packet may meet. Rules of one priority may win either way."""

    def fits(name, wanted):
        if isinstance(wanted, tuple):
            return name in packet and packet[name] & wanted[1] == wanted[0]
        return packet.get(name) == wanted

    hits = [r for (d, _), r in rules.items() if d == dpid and all(fits(*f) for f in r.match)]
    assert hits, "the packet was lost"
    for rule in hits:
        if rule.priority == max(hit.priority for hit in hits):
            actions, met = dict(rule.actions), (*meters, *filter(None, [rule.meter]))
            if actions["output"] == HOST:
                yield (dpid,), met
                continue
            onward = packet | {"in_port": dpid, "ip_dscp": actions.get("dscp", packet["ip_dscp"])}
            for rest, all_met in journeys(rules, actions["output"], onward, met):
                yield (dpid, *rest), all_met


def packet(protocol, src_port, dst_port, hosts="ab"):
    layer = {TCP: "tcp", UDP: "udp"}.get(protocol, "none")
    ports = {f"{layer}_src": src_port, f"{layer}_dst": dst_port, "ip_proto": protocol}
    ip = {"eth_type": 0x800, "ipv4_src": hosts[0], "ipv4_dst": hosts[1], "ip_dscp": 0}
    return ports | ip | {"in_port": HOST}


@settings(max_examples=30)
@given(st.lists(st.floats(1e-4, 1), min_size=2, max_size=64), st.integers(0, 60_000))
def test_every_port_has_one_path_and_even_ports_divide_as_planned(rates, first):
    runs = slot_runs(rates)
    masks = [(number, masked) for number, run in enumerate(runs) for masked in port_masks(run)]
    taken = Counter()
    for port in range(first, first + 2 * SLOTS, 2):
        (number,) = (number for number, (value, mask) in masks if port & mask == value)
        assert slot_of(port) in runs[number]
        taken[number] += 1
    quotas = [SLOTS * rate / sum(rates) for rate in rates]
    assert len(taken) == len(rates)
    if min(quotas) >= 1:
        assert all(abs(taken[number] - quota) < 1 for number, quota in enumerate(quotas))


@settings(max_examples=25)
@given(
    shares, st.integers(1, 65535), st.sampled_from([Match(), Match(TCP, None, 80), Match(TCP, 80)])
)
def test_a_packet_and_its_acknowledgement_keep_to_one_path_and_its_meter(rates, port, match):
    rules = rules_for(WAYS, rates, match)
    ports = (80, port) if match.src_port else (port, 80)
    (number,) = (n for n, run in enumerate(slot_runs(rates)) if slot_of(port) in run)
    way = WAYS[number]
    assert list(journeys(rules, 1, packet(TCP, *ports))) == [(way, (10 + number,))]
    assert list(journeys(rules, 6, packet(TCP, *ports[::-1], "ba"))) == [
        (way[::-1], (20 + number,))
    ]
    if match.protocol is None:
        assert list(journeys(rules, 1, packet(UDP, *ports))) == [(way, (10 + number,))]
        assert list(journeys(rules, 1, packet(1, 0, 0))) == [(WAYS[0], (10,))]


@settings(max_examples=12)
@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=3), shares, st.randoms())
def test_a_move_loses_no_packet_in_whatever_order_switches_take_each_phase(before, after, draw):
    ways = [(1, 2, 5, 6), (1, 3, 5, 6), (1, 4, 5, 6), (1, 6)]
    rules = rules_for(ways, before, Match(UDP))
    wanted = rules_for(ways[::-1], after, Match(UDP))
    steps = [[] for _ in PHASES]
    for dpid in range(1, 7):
        keys = sorted((key for key in {*rules, *wanted} if key[0] == dpid), key=repr)
        changes = [(rules.get(k), wanted.get(k)) for k in keys if rules.get(k) != wanted.get(k)]
        for phase, change in in_phases(changes):
            steps[phase].append((dpid, *change))
    for phase in steps:
        for dpid, old, new in draw.sample(phase, len(phase)):
            if new:
                rules[dpid, new.key] = new
            else:
                del rules[dpid, old.key]
            for port in draw.sample(range(512), 3):
                assert all(way in ways for way, _ in journeys(rules, 1, packet(UDP, port, 80)))
    assert rules == wanted


def fan(tag, *capacities):
    return [
        Link(end, f"{tag}{number}", capacity)
        for number, capacity in enumerate(capacities)
        for end in (f"{tag}s", f"{tag}t")
    ]


@pytest.mark.emulation
@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_each_path_delivers_its_share_of_a_flow_too_large_for_one(protocol):
    # All three of the last flow's paths cross at x, where two come by one link and part.
    crossing = [("cs", "x", 4.2), ("cs", "c0", 1.8), ("c0", "x", 1.8)]
    crossing += [("x", "ct", 3), ("x", "c1", 3), ("c1", "ct", 3)]
    links = [*fan("a", 4.2, 1.8), *fan("b", 0.3, 2.85, 2.85), *(Link(*link) for link in crossing)]
    trace = [Request(f"{tag}s", f"{tag}t", 6) for tag in "abc"]
    result = emulate(Network(links), trace, "split", protocol=protocol, seconds=3, scale=1)
    plans = [[path.rate / 6 for path in decision.paths] for decision in result.decisions]
    assert plans[:2] == [pytest.approx([0.7, 0.3]), pytest.approx([0.475, 0.475, 0.05])]
    assert len(set(plans[2])) >= 3 and all("x" in p.nodes for p in result.decisions[2].paths)
    for plan, got in zip(plans, result.measurements, strict=True):
        delivered = [rate / sum(got.path_rates) for rate in got.path_rates]
        print(protocol, plan, delivered, got.delivered / 6)
        assert delivered == pytest.approx(plan, abs=0.03)
        assert got.delivered >= 0.95 * 6
    assert result.emulation.leftover_entries == 0


def carried(bed):
    """The bytes that each route's rules have delivered at the far switch."""
    bed.rig.ovs.refresh_counters()
    counts = Counter()
    for rule in dump_rules(bed.rig.switches["t"].name):
        if rule.priority == Priority.FLOW:
            counts[flow_and_route(rule.cookie)[1]] += rule.bytes
    return counts


@isolated
def test_a_split_flow_is_policed_moved_restored_and_released():
    flags = ("--mechanism", "split", "--audit-interval", 1)
    bed = Bed(Network(fan("", 10, 6, 4)), *flags)

    def plan():
        (flow,) = bed.client.flows()
        return {path["nodes"][1]: round(path["rate"], 6) for path in flow["paths"]}

    def tables():
        return [ofctl("dump-flows", s.name, "--no-stats") for s in bed.rig.switches.values()]

    pinned = {"protocol": "udp", "src_port": 7, "dst_port": 9}
    refused = bed.client.request("s", "t", 11, match=pinned)
    assert refused["reason"] == "capacity" and "five-tuple" in refused["detail"]
    quote = bed.client.quote("s", "t", 5, match=pinned)
    single = bed.client.request("s", "t", 5, match=pinned)
    assert len(single["paths"]) == 1 and "five-tuple" in single["note"]
    assert (quote["payment"], quote["note"]) == (single["payment"], single["note"])
    bed.client.release(single["id"])
    assert bed.client.request("s", "t", 20.1)["reason"] == "capacity"

    flow = bed.client.request("s", "t", 5)  # Of any protocol.
    assert plan() == {"0": 2.5, "1": 1.5, "2": 1} and "note" not in flow
    bed.assert_consistent()
    spread = replace(bed.stream("s", "t", 4.5, 9), source_ports=range(40_000, 40_512))
    # Port 40960 has slot 0. It gets its own path's 2.5 Mbit/s, though the others are idle.
    greedy = replace(spread, rate=5, source_ports=range(40_960, 40_961))
    assert bed.shares([greedy], 1, warm_up=0.5) == pytest.approx([0.5], abs=0.05)
    assert "1 received" in bed.rig.hosts["s"].cmd(f"ping -c 1 -W 5 {bed.rig.address('t')}")

    # Connections from the ports that Linux picks, each wanting more than its part.
    before = carried(bed)
    many = replace(bed.stream("s", "t", 64 * 0.4, 5001), source_ports=[0] * 64)
    with tcp.sending_tcp([many], 1, 1) as finish:
        finish(lambda elapsed: None)
    counts = carried(bed) - before
    print("kernel's ports", [counts[route] / counts.total() for route in range(3)])
    assert [counts[r] / counts.total() for r in range(3)] == pytest.approx(
        [0.5, 0.3, 0.2], abs=0.03
    )

    held = tables()
    bed.restart()
    bed.controller.wait_for_links(12)
    assert tables() == held and plan() == {"0": 2.5, "1": 1.5, "2": 1}

    bed.rig.set_link(0, up=False)

    def moved():
        assert plan() == {"1": 3, "2": 2}

    eventually(moved)
    bed.assert_consistent()
    assert bed.shares([spread], 1)[0] > 0.98
    assert "mending" not in bed.controller.log.read_text()
    bed.client.release(flow["id"])
    assert bed.rig.flow_entries() == 0 and not any(x["reserved"] for x in bed.client.links())
