"""The templates, beside the framework's own message objects."""

import operator
import struct
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from pricepath.controller.model.flow import Flow
from pricepath.controller.model.match import TCP, UDP, Match
from pricepath.controller.model.policy import read_policies
from pricepath.controller.model.ports import Endpoint, Hop, Port
from pricepath.controller.network.hosts import Host
from pricepath.controller.openflow import codec
from pricepath.controller.openflow.entries import Bucket, Group, Meter, Rule
from pricepath.controller.rules.base_rules import BaseRules
from pricepath.controller.rules.compiler import Pipeline, has_acks, rules_per_hop
from pricepath.controller.rules.resolution import neighbour_discovery
from pricepath.mechanisms import Request
from pricepath.mechanisms.replanning.schedule import Route, Stretch

DATAPATH = ProtocolDesc(ofp.OFP_VERSION)
POLICIES = """policies:
- {match: {protocol: tcp, dst_port: 80, src: 10.1.0.0/16, dst: 10.2.3.4}, rate: 1}
- {match: {}, rate: 1}
"""

numbers = st.integers(1, ofp.OFPP_MAX)
ports = st.builds(Port, st.integers(1, 2**64 - 1), numbers)
addresses = {
    4: st.ip_addresses(v=4).map(str),
    6: st.ip_addresses(network="2000::/3").map(str),
}
prefixes = {4: ["0.0.0.0/0", "10.4.0.0/14", "10.0.0.1/32"], 6: ["::/0", "fd00::/61", "fd00::1/128"]}
vlans = st.sampled_from([0, 1, 4094])
transport = st.none() | st.integers(1, 65535)
matches = st.sampled_from([Match(), Match(1)]) | st.builds(
    lambda *terms: Match(*terms), st.sampled_from([TCP, UDP]), transport, transport
)
routes = st.builds(  # Given the class itself, `builds` would make up its other fields too.
    lambda *fields: Route(*fields),
    st.lists(st.builds(Hop, ports, ports), max_size=3).map(tuple),
    st.floats(1e-3, 1e7),
)


@st.composite
def flows(draw):
    match, version = draw(matches), draw(st.sampled_from([4, 6]))
    ends = st.builds(Endpoint, addresses[version], ports, vlans)
    nets = st.none() | st.sampled_from(prefixes[version])
    most = 1 if match.protocol == 1 or None not in match[:3] else 2
    match = match.over(version)._replace(src_net=draw(nets), dst_net=draw(nets))
    return Flow(
        **{"id": draw(st.integers(1, 2**56 - 1)), "src": draw(ends), "dst": draw(ends)},
        **{"tenant": "", "request": Request("a", "b", 1), "payment": 0, "payouts": {}},
        **{"match": match, "begins": 0},
        **{
            "schedule": (
                Stretch(0, 1, 1, tuple(draw(st.lists(routes, min_size=1, max_size=most)))),
            )
        },
        **{"meters": (3, draw(numbers)), "ack_meters": draw(st.sampled_from([(), (4, 5)]))},
        **{"idle": draw(st.sampled_from([0, 65535])), "created": 0, "since": 0},
    )


def action(kind, value):
    if kind == "output":
        return parser.OFPActionOutput(value, ofp.OFPCML_NO_BUFFER)
    if kind == "queue":
        return parser.OFPActionSetQueue(value)
    if kind == "push_vlan":
        return parser.OFPActionPushVlan(value)
    if kind == "pop_vlan":
        return parser.OFPActionPopVlan()
    return parser.OFPActionSetField(**{"ip_dscp" if kind == "dscp" else kind: value})


def message(old, new, recount):
    if isinstance(new, Meter):
        unit = ofp.OFPMF_PKTPS if new.packets else ofp.OFPMF_KBPS
        command = ofp.OFPMC_MODIFY if old else ofp.OFPMC_ADD
        bands = [parser.OFPMeterBandDrop(new.rate, new.burst)]
        flags = unit | ofp.OFPMF_BURST | ofp.OFPMF_STATS
        return parser.OFPMeterMod(DATAPATH, command, flags, new.id, bands)
    if isinstance(old, Meter):
        return parser.OFPMeterMod(DATAPATH, ofp.OFPMC_DELETE, 0, old.id)
    rule, instructions = new or old, []
    if rule.meter is not None:
        instructions.append(parser.OFPInstructionMeter(rule.meter))
    if actions := [action(*one) for one in rule.actions]:
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    if rule.goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(rule.goto))
    return parser.OFPFlowMod(
        DATAPATH,
        cookie=rule.cookie,
        table_id=rule.table,
        command=ofp.OFPFC_ADD if new else ofp.OFPFC_DELETE_STRICT,
        idle_timeout=rule.idle,
        priority=rule.priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        flags=ofp.OFPFF_SEND_FLOW_REM * bool(rule.idle) | ofp.OFPFF_RESET_COUNTS * recount,
        match=parser.OFPMatch(**dict(rule.match)),
        instructions=instructions if new else [],
    )


def serialized(message, xid=0):
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def as_dumped(flow_mod, hard_timeout=0):
    """The entry of a dump for a rule that this message added, 2.5 s and 9 packets ago."""
    cookie, _, table, _, idle, _, priority = struct.unpack_from("!QQBBHHH", flow_mod, 8)
    head = (len(flow_mod), table, 2, 5 * 10**8, priority, idle, hard_timeout, 0, cookie, 9, 900)
    return struct.pack(ofp.OFP_FLOW_STATS_0_PACK_STR, *head) + flow_mod[48:]


def assert_as_the_framework_has_them(entries, xid):
    for entry in entries:
        for old, new, recount in ((None, entry, False), (entry, entry, True), (entry, None, False)):
            theirs = serialized(message(old, new, recount), xid)
            assert codec.encode(old, new, xid, recount) == theirs
    rules = [entry for entry in entries if isinstance(entry, Rule)]
    dump = b"".join(as_dumped(serialized(message(None, rule, False))) for rule in rules)
    assert list(codec.decode_rules(dump)) == rules
    flows = [(rule.cookie, dict(rule.match)) for rule in rules if rule.cookie]
    assert list(codec.decode_counts(dump)) == [  # The 9 packets' tags are not counted.
        (cookie, match["in_port"], 900 - 9 * 4 * bool(match.get("vlan_vid")), 2.5)
        for cookie, match in flows
    ]


@settings(max_examples=40)
@given(flows(), st.sampled_from([0, 1, 2**32 - 2]), st.integers(0, ofp.MAX_XID))
def test_a_flows_messages_are_the_frameworks_byte_for_byte(flow, queue, xid):
    assert_as_the_framework_has_them(
        [e for _, e in Pipeline(queue=queue, mac_for=lambda _: "02:00:00:ab:cd:ef").flow(flow)], xid
    )
    assert codec.barrier(xid) == serialized(parser.OFPBarrierRequest(DATAPATH), xid)


@pytest.mark.parametrize("best_effort", [True, False])
def test_so_are_those_for_cables_hosts_and_policies(best_effort, tmp_path):
    (tmp_path / "policy.yaml").write_text(POLICIES)
    pipeline = BaseRules(best_effort, policies=read_policies(tmp_path / "policy.yaml"))
    placed = [
        *pipeline.base(1, [2, 3], [5], relay_arp=True),
        *pipeline.flooding(1, [2, 4], [3]),
        *pipeline.host(Host("02:00:00:ab:cd:ef", Port(1, 4), ("10.0.0.1",)), {2: 7}),
        *pipeline.host(
            Host("02:00:00:ab:cd:ee", Port(1, 4), ("fd00::1",), (("fd00::1", 7),), True),
            {},
            vlans=True,
        ),
        *((1, rule) for rule in neighbour_discovery(3, [2], relayed=True)),
        pipeline.refused(Port(1, 4), "fd00::1", "fd00::2", Match(UDP, 5, 6)),
        pipeline.refused(Port(1, 4), "10.0.0.1", "10.0.0.2", Match(UDP, 5, 6)),
    ]
    assert_as_the_framework_has_them([entry for _, entry in placed], 7)


def test_a_foreign_rule_equals_none_of_ours_and_is_deleted_by_its_own_match():
    match = parser.OFPMatch(in_port=1, eth_type=0x86DD, ipv6_flabel=(16, 0xF0))
    foreign = serialized(parser.OFPFlowMod(DATAPATH, priority=5, match=match))
    (rule,) = codec.decode_rules(as_dumped(foreign))
    assert codec.encode(rule, None, 0)[48:] == foreign[48:]

    ours = Rule(0, 5, (("in_port", 1),))
    assert list(codec.decode_rules(as_dumped(codec.encode(None, ours, 0)))) == [ours]
    assert list(codec.decode_rules(as_dumped(codec.encode(None, ours, 0), 30))) != [ours]
    group = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionGroup(1)])
    for extra in (group, parser.OFPInstructionWriteMetadata(1, 1)):
        other = message(None, ours, False)
        other.instructions = [extra]
        (rule,) = codec.decode_rules(as_dumped(serialized(other)))
        assert rule.key == ours.key and rule != ours


@settings(max_examples=20)
@given(st.binary(min_size=14), st.lists(numbers, min_size=1), st.booleans())
def test_packets_go_out_and_come_in_as_the_framework_has_them(frame, ports, metadata):
    actions = [action("output", port) for port in ports]
    theirs = parser.OFPPacketOut(DATAPATH, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)
    assert codec.packet_out(frame, ports) == serialized(theirs)

    body = bytearray(24)
    parser.OFPMatch(in_port=ports[0], **({"metadata": 1} if metadata else {})).serialize(body, 24)
    message = bytes(body) + bytes(2) + frame
    read = parser.OFPPacketIn.parser(DATAPATH, 4, ofp.OFPT_PACKET_IN, len(message), 0, message)
    assert codec.decode_packet_in(message) == (read.match["in_port"], frame) == (ports[0], frame)


def test_a_dump_that_is_cut_short_or_states_no_length_is_refused():
    entry = as_dumped(codec.encode(None, Rule(0, 5, ()), 0))
    for dump in (entry[:-1], bytes(2) + entry[2:]):
        with pytest.raises(ValueError, match="malformed"):
            list(codec.decode_rules(dump))


@settings(max_examples=60)
@given(flows())
def test_the_room_that_a_flow_is_said_to_need_is_what_its_rules_take(flow):
    flow = replace(flow, ack_meters=flow.meters if has_acks(flow.match) else ())
    rules = [entry for _, entry in Pipeline().flow(flow) if isinstance(entry, Rule)]
    per_hop = rules_per_hop(flow.request, flow.match, [route.rate for route in flow.routes])
    hops = [len(route.hops) + 1 for route in flow.routes]
    assert len(rules) == sum(map(operator.mul, per_hop, hops))


@given(numbers, numbers, st.booleans())
@settings(max_examples=20)
def test_a_group_is_written_as_the_framework_does_and_read_back(out, back, held):
    ways = ((out, (("queue", 1), ("output", out))), (back, (("output", ofp.OFPP_IN_PORT),)))
    group = Group(7, tuple(Bucket(*way) for way in ways))
    buckets = [
        parser.OFPBucket(watch_port=port, actions=[action(*one) for one in does])
        for port, does in ways
    ]
    command = ofp.OFPGC_MODIFY if held else ofp.OFPGC_ADD
    written = serialized(parser.OFPGroupMod(DATAPATH, command, ofp.OFPGT_FF, 7, buckets), 9)
    assert codec.encode(group if held else None, group, 9) == written
    deletion = parser.OFPGroupMod(DATAPATH, ofp.OFPGC_DELETE, ofp.OFPGT_FF, 7)
    assert codec.encode(group, None, 9) == serialized(deletion, 9)
    dumped = (len(written) - 8).to_bytes(2) + written[10:]
    assert list(codec.decode_groups(dumped)) == [group]
