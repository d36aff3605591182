"""IPv6 hosts, tagged hosts and the prefixes behind routers, on scripted switches."""

import json
import random
import socket
from ipaddress import ip_network

import pytest
from commands import run
from os_ken.lib.packet import ethernet, icmpv6, ipv6, packet
from scripted_switch import TURN
from scripted_tables import ICMPV6_TYPE, Refused, read_match
from simulation import BEST_EFFORT, T0, World
from stations import ADVERTISEMENT, Station, ip_packet, packed, udp

from pricepath.controller import ApiError
from pricepath.controller.bookings.overlaps import Claims
from pricepath.controller.framework import ofp
from pricepath.controller.model.match import TCP, UDP, Match
from pricepath.controller.model.ports import Port
from pricepath.controller.network.frames import OWN_MAC, host_probe, parse_frame
from pricepath.controller.network.hosts import MAX_ADDRESSES_PER_HOST, Hosts
from pricepath.controller.rules.compiler import ARP_METER
from pricepath.topologies import InputError
from pricepath.topologies.addresses import host_address
from pricepath.topologies.model import Attachment

A, B = "2001:db8::a", "2001:db8::b"
PING = ip_packet(packed(A), packed(B), 58, b"\x80" + bytes(7))
NETS = {"src_net": "10.1.0.0/16", "dst_net": "10.2.0.0/16"}


def error(client, src, dst, **match):
    with pytest.raises(ApiError) as caught:
        client.request(src, dst, 1, match=match)
    return f"{caught.value.status} {caught.value}"


def test_ipv6_hosts_are_found_book_move_and_outlive_a_restart(tmp_path):
    with World(tmp_path, "ring:3") as net:
        a = Station(101, {A: 0, "fe80::1": 0}).join(net, "s1", 7)
        b = Station(102, {B: 0, "2001:db8::bb": 0, "fe80::2": 0}).join(net, "s2", 7)
        client = net.client
        flow = net.book("2001:0DB8:0:0:0:0:0:A", "[2001:db8::b]", 2, 5)
        assert (flow["src_address"], flow["dst_address"]) == (A, B)
        assert a.reaches(b, udp(A, B, 5)) == 0
        assert a.reaches(b, udp(A, B, 6)) is a.reaches(b, udp(A, "2001:db8::bb", 5)) is None
        assert net.book(A, "2001:db8:0::b", 1, 5)["reason"] == "overlap"

        # A node's name means its IPv4 host, unless something else in the request is IPv6.
        assert net.book("s1", "s2", 1, 5)["src_address"] == "10.0.0.1"
        ping = client.request("s1", B, 1, match={"protocol": "icmp"})
        assert (ping["src_address"], ping["match"]["protocol"]) == (A, "icmpv6")
        assert client.request("s1", "s2", 1, match={"protocol": "icmpv6"})["reason"] == "overlap"
        assert a.reaches(b, PING) == 0
        assert net.book(A, "2001:db8::bb", 1, 5)["admitted"]
        for ends, said in {
            (A, "s2"): "422 node 's2' has 2 IPv6 addresses",
            (A, "s3"): "422 node 's3' has no IPv6 host",
            (A, "10.0.0.2"): f"422 10.0.0.2 is IPv4 and {A} is IPv6",
            (A, "fe80::2%eth0"): "422 'fe80::2%eth0' is link-local",
            (A, "ff02::1"): "422 'ff02::1' is not the address of a host",
        }.items():
            assert error(client, *ends).startswith(said)

        # Neighbour discovery passes by the flow for ICMPv6, whose meter may be full.
        answer = ip_packet(packed(A), packed(B), 58, bytes([ADVERTISEMENT] + [0] * 7) + packed(A))
        assert a.reaches(b, answer, to=b.mac) == 0
        assert max(r.packets for r in a.switch.select() if r.cookie == ping["id"]) == 1

        later = net.book(A, B, 1, 6, start=T0 + 60, duration=60)
        assert client.change(later["id"], rate=3)["rate"] == 3
        net.cut(0)
        assert net.paths()[flow["id"]] == ["s1", "s3", "s2"] and a.reaches(b, udp(A, B, 5)) == 0
        assert a.reaches(b, udp(A, B, 6)) is None

        # It says nothing at its new port, as a receiver would not.
        b.switch.set_port(7, up=False)
        net.until(lambda: net.state(flow) == "down")
        b.plug(net.switches["s3"], 7)
        net.until(lambda: net.paths()[flow["id"]] == ["s1", "s3"])

        net.cut(0, up=True)
        a.send(a.asking("fe80::1", B))
        net.until(lambda: bool(b.frames))
        net.client.flows()
        net.controller.stop(9)
        for source in (A, "fe80::1"):  # Known hosts resolve each other with no controller.
            with TURN:
                a.frames.clear()
                a.send(a.asking(source, B))
                assert [frame[54] for frame in a.frames] == [ADVERTISEMENT]
        a.addresses = b.addresses = {}  # They no longer answer, so only the ledger knows them.
        net.restart()
        net.at(60)
        assert net.book(A, B, 1, 7)["admitted"]
        assert [a.reaches(b, udp(A, B, port)) for port in (5, 6, 7, 8)] == [0, 0, 0, None]


def test_tagged_hosts_book_within_and_across_vlans(tmp_path):
    with World(tmp_path, "line:3", *BEST_EFFORT) as net:
        a = Station(101, {"10.9.0.1": 100, A: 100}).join(net, "s1", 7)
        b = Station(102, {"10.9.0.2": 100, B: 100, "10.8.0.2": 200}).join(net, "s3", 7)
        a.announce()
        # The receiver has said nothing, and is asked for on the sender's VLAN.
        for src, dst in (("10.9.0.1", "10.9.0.2"), (A, B)):
            assert net.book(src, dst, 1, 5)["admitted"]
            assert [a.reaches(b, udp(src, dst, 5), tag) for tag in (100, 200, 0)] == [
                100,
                None,
                None,
            ]
        assert net.book("s1", "s3", 1, 5)["src_address"] == "10.0.0.1"
        b.announce()
        assert net.book("10.9.0.1", "10.8.0.2", 1, 5)["admitted"]
        assert a.reaches(b, udp("10.9.0.1", "10.8.0.2", 5), 100) == 200
        assert net.book("10.9.0.1", "s2", 1, 5)["admitted"]
        assert a.reaches(net.hosts["s2"], udp("10.9.0.1", "10.0.0.2", 5), 100) == 0

        # Another VLAN may use the same addresses. It gets its ARP through, and takes no flow.
        twin = Station(103, {"10.9.0.2": 300}).join(net, "s2", 7)
        asking = twin.asking("10.9.0.2", "10.9.0.7", 300)
        twin.send(asking)
        net.until(lambda: asking in a.frames)
        assert a.reaches(b, udp("10.9.0.1", "10.9.0.2", 5), 100) == 100

        b.addresses["10.9.0.2"] = 400
        b.announce()
        net.until(lambda: a.reaches(b, udp("10.9.0.1", "10.9.0.2", 5), 100) == 400)
        a.addresses = b.addresses = {}
        net.restart()
        assert net.book("10.9.0.1", "10.9.0.2", 1, 6)["admitted"]
        assert [a.reaches(b, udp("10.9.0.1", "10.9.0.2", p), 100) for p in (5, 6)] == [400, 400]

        # As Linux does, this one answers for its address on every VLAN.
        lax = Station(104, {"10.8.0.4": None}).join(net, "s2", 8)
        assert net.book("10.8.0.4", "s1", 1, 5)["admitted"]
        lax.send(lax.asking("10.8.0.4", "10.8.0.2", 200))
        sent = udp("10.8.0.4", "10.0.0.1", 5)
        net.until(lambda: lax.reaches(net.hosts["s1"], sent, 200) == 0)


def test_prefixes_behind_routers_take_turns_and_keep_to_a_tenants_own(tmp_path):
    noc, red = "o" * 16, "r" * 16
    (tmp_path / "tokens.yaml").write_text(f"""tokens:
      - {{name: noc, token: {noc}, role: operator}}
      - {{name: red, token: {red}, hosts: [10.0.0.1, 10.7.0.0/16, "{A}", "2001:db8:7::/48"]}}""")
    with World(tmp_path, "ring:3", "--tokens", "tokens.yaml", token=noc) as net:
        a = Station(101, {A: 0}).join(net, "s1", 7)
        b = Station(102, {B: 0}).join(net, "s2", 7)
        a.announce()
        b.announce()
        client, tenant = net.client, net.client_for(red)
        r1, r2 = Station(1, {}), net.hosts["s2"]
        r1.switch, r1.port = a.switch, 1
        flow = client.request("s1", "s2", 2, match=NETS, duration=60)
        assert NETS.items() <= flow["match"].items()
        assert r1.reaches(r2, udp("10.1.255.9", "10.2.0.0", 5)) == 0
        assert r1.reaches(r2, udp("10.1.0.9", "10.3.0.0", 5)) is None
        assert r1.reaches(r2, udp("10.0.0.1", "10.0.0.2", 5)) is None
        assert client.request("s1", "s2", 1)["admitted"]

        # Wherever they enter: a later switch could not tell the two apart.
        inner = {"src_net": "10.1.2.0/24", "dst_net": "10.0.0.0/8", "protocol": "udp"}
        refused = client.request("s3", "s2", 1, match=inner)
        assert refused["detail"] == f"the match overlaps flow {flow['id']}"
        assert client.request("s1", "s3", 1, match={"src_net": "10.0.0.0/30"})["admitted"]
        assert client.request("s1", "s3", 1)["reason"] == "overlap"
        later = client.request("s3", "s2", 1, match=inner, start=T0 + 60, duration=60)
        assert client.change(flow["id"], duration=61)["reason"] == "overlap"
        assert client.change(flow["id"], rate=3)["rate"] == 3

        for nets, said in (
            ({"src_net": "10.1.2.3/16"}, "422 src_net '10.1.2.3/16' has bits set past its length"),
            ({"dst_net": "10.2/16"}, "422 dst_net must be a prefix such as"),
            ({"dst_net": "224.0.0.0/4"}, "422 dst_net 224.0.0.0/4 is multicast"),
            (dict.fromkeys(NETS, "0.0.0.0/0"), "422 src_net and dst_net are both 0.0.0.0/0"),
            ({"dst_net": "::/0"}, "422 10.0.0.1 is IPv4 and dst_net ::/0 is IPv6"),
            ({"src_net": "10.6.0.0/15"}, "403 src_net 10.6.0.0/15 is not within red's hosts"),
        ):
            assert error(tenant, "10.0.0.1", "s2", **nets).startswith(said)
        flags = ("--src-net", "2001:DB8:7:0::/64", "--dst-net", "::/0", "--token", red)
        flags += ("--api", net.controller.url)
        booked = json.loads(run("request", "s1", "s2", "1", "--json", *flags).stdout)
        assert (booked["dst_address"], booked["match"]["src_net"]) == (B, "2001:db8:7::/64")
        assert "any 2001:db8:7::/64>::/0" in run("flows", *flags[4:]).stdout

        net.restart()
        net.cut(0)
        assert r1.reaches(r2, udp("10.1.0.9", "10.2.3.4", 5)) == 0
        assert a.reaches(b, udp("2001:db8:7::1", "2001:db8:9::1", 5)) == 0
        assert a.reaches(b, udp("2001:db8:7:1::1", "2001:db8:9::1", 5)) is None
        net.at(60)
        assert net.state(later) == "up" and r1.reaches(r2, udp("10.1.0.9", "10.2.3.4", 5)) is None


def test_a_split_flow_of_tagged_ipv6_prefixes_takes_both_paths(tmp_path):
    with World(tmp_path, "ring:4", "--mechanism", "split", "--unreserved", "drop") as net:
        a, b = Station(101, {A: 100}).join(net, "s1", 7), Station(102, {B: 100}).join(net, "s3", 7)
        a.announce()
        flow = net.client.request(A, B, 14, match={"dst_net": "fd00::/8"})
        assert len(flow["paths"]) == 2
        assert {a.reaches(b, udp(A, "fd12::1", 5, port), 100) for port in range(2, 34, 2)} == {100}
        for middle in ("s2", "s4"):
            assert sum(rule.packets for rule in net.switches[middle].select() if rule.cookie) == 8


def test_a_policy_books_ipv6_and_neither_it_nor_multicast_takes_arps_meter(tmp_path):
    (tmp_path / "policy.yaml").write_text('policies: [{match: {src: "::/0"}, rate: 1}]')

    def old_switch(kind, _, body):
        if kind == ofp.OFPT_FLOW_MOD and ICMPV6_TYPE in read_match(body[40:])[0]:
            raise Refused(ofp.OFPET_BAD_MATCH, ofp.OFPBMC_BAD_FIELD)

    quirks = {"s3": {"intercept": old_switch}}
    with World(tmp_path, "line:3", *BEST_EFFORT, "--policy", "policy.yaml", quirks=quirks) as net:
        assert net.book("s2", "s3", 1, 5)["admitted"] and net.delivers("s2", "s3", 5)
        a, b = Station(101, {A: 0}).join(net, "s1", 7), Station(102, {B: 0}).join(net, "s2", 7)
        meter = a.switch.meters[ARP_METER]

        def metered(frame):
            with TURN:
                before = meter.packets
                a.send(frame)
                return meter.packets - before

        assert metered(a.frame(udp(A, "ff05::1", 5), to=b"\x33\x33\0\0\0\1")) == 0
        # A test for duplicates is passed on, and claims nothing.
        trial = a.asking("::", "2001:db8::c")
        assert metered(trial) == 1
        net.until(lambda: trial in b.frames)
        assert "no host with address" in error(net.client, "2001:db8::c", "s2")
        assert metered(a.asking(A, B)) == 1
        net.until(lambda: a.reaches(b, PING) == 0)
        _, asked = net.client.flows()
        assert (asked["tenant"], asked["match"]["protocol"]) == ("policy", "icmpv6")


@pytest.mark.parametrize("seed", range(5))
def test_the_index_finds_the_overlaps_that_a_search_of_every_flow_does(seed):
    draw, claims, live = random.Random(seed), Claims(), {}

    def pick():
        base, bits = draw.choice([("10.0.0.", 32), ("::a00:", 128)])
        hosts = [f"{base}{draw.randrange(8)}" for _ in range(4)]
        lengths = [draw.choice([0, bits - 2, bits - 1, bits]) for _ in range(2)]
        nets = [str(ip_network((h, n), False)) for h, n in zip(hosts[2:], lengths, strict=True)]
        nets = [draw.choice([None, net]) for net in nets]
        return *hosts[:2], Match(draw.choice([None, TCP, UDP]), None, None, *nets)

    def overlap(one, other):
        ranges = [[ip_network(m[3 + n] or ends[n]) for n in (0, 1)] for *ends, m in (one, other)]
        return {one[2].protocol, other[2].protocol} != {TCP, UDP} and all(
            a.version == b.version and a.overlaps(b) for a, b in zip(*ranges, strict=True)
        )

    for id in range(100):
        asked = pick()
        assert sorted(claims.overlapping(*asked)) == [n for n in live if overlap(live[n], asked)]
        claims.add(*asked, id)
        live[id] = asked
        if draw.random() < 0.6:
            claims.remove(*live.pop(gone := draw.choice(list(live))), gone)


@pytest.mark.parametrize("address", ["2001:db8::ffff:ffff", "fd00::1", "fd00:1:2:3:4:5:6:7"])
def test_a_solicitation_is_the_frameworks_byte_for_byte(address):
    group = socket.inet_ntop(socket.AF_INET6, packed("ff02::1:ff00:0")[:13] + packed(address)[13:])
    asking = icmpv6.nd_neighbor(dst=address, option=icmpv6.nd_option_sla(hw_src=OWN_MAC))
    theirs = packet.Packet()
    theirs.add_protocol(ethernet.ethernet(f"33:33:{packed(group)[12:].hex(':')}", OWN_MAC, 0x86DD))
    theirs.add_protocol(ipv6.ipv6(nxt=58, hop_limit=255, src="fe80::70:70ff:fe00:1", dst=group))
    theirs.add_protocol(icmpv6.icmpv6(icmpv6.ND_NEIGHBOR_SOLICIT, data=asking))
    theirs.serialize()
    assert host_probe(address) == theirs.data


def test_ports_are_read_past_extension_headers_and_any_cut_frame_is_survived():
    ports, host = udp(A, B, 5)[42:], Station(1, {})
    options = host.frame(ip_packet(packed(A), packed(B), 60, bytes([UDP] + [0] * 7) + ports), 7)
    fragment = host.frame(ip_packet(packed(A), packed(B), 44, bytes([UDP] + [0] * 7) + ports))
    assert parse_frame(options)[3:7] == (7, A, B, Match(UDP, 4000, 5))
    assert parse_frame(fragment).match == Match(UDP)
    routed = bytearray(host.asking(A, B))
    routed[21] = 254
    assert parse_frame(bytes(routed)).sender is None
    for frame in (options, fragment, host.asking(A, B, 7)):
        assert all(parse_frame(frame[:length]) for length in range(14, len(frame)))


def test_temporary_addresses_push_out_neither_ipv4_nor_one_that_is_booked():
    hosts = Hosts({}, {})
    for address in ("10.0.0.1", A, *(f"fd00::{number}" for number in range(1, 50))):
        hosts.learn("a", Port(1, 1), address, A.__eq__)
    kept = hosts.by_mac["a"].addresses
    assert kept[:2] == ("10.0.0.1", A) and kept[-1] == "fd00::49"
    assert len(kept) == 2 + MAX_ADDRESSES_PER_HOST


def test_an_address_has_one_spelling():
    spellings = ("2001:DB8::A", "2001:0db8:0:0:0:0:0:000a", "[2001:db8::a]", "2001:db8::0.0.0.10")
    assert {Attachment(text, 1).address for text in spellings} == {A}
    assert host_address("::ffff:10.0.0.1") == "10.0.0.1"
    for text in ("::", "::1", "fe80::1", "[10.0.0.1]", "10.0.0.01", "fd00::1/64", ""):
        with pytest.raises(InputError):
            host_address(text)
