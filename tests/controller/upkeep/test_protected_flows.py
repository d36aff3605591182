"""Protected flows in the real controller, on scripted switches."""

import signal
from itertools import permutations

import pytest
from commands import run
from scripted_network import EVERYONE
from scripted_tables import Refused, tagged
from simulation import T0, World

from pricepath.controller import ApiError
from pricepath.controller.framework import ofp
from pricepath.controller.openflow.entries import route_cookie
from pricepath.controller.rules.failover import BACKUP_ROUTE
from pricepath.topologies import Link, Network


def network_of(links):
    return Network([Link(f"s{a}", f"s{b}", 10) for a, b in links.split()])


def nodes(path):
    return path and "".join(node[1:] for node in path["nodes"])


def shown(net, flow):
    (now,) = (one for one in net.client.flows() if one["id"] == flow["id"])
    return now["paths"] and nodes(now["paths"][0]), nodes(now["backup"]), now["protected"]


def set_aside(net):
    return {k["from"][1:] + k["to"][1:]: k["backup"] for k in net.client.links() if k["backup"]}


def becomes(net, flow, *state):
    def so():
        assert shown(net, flow) == state

    net.eventually(so)


def test_switches_change_over_alone_and_the_controller_follows_and_protects_again(tmp_path):
    network = network_of("12 23 34 15 56 67 74 18 89 97")
    with World(tmp_path, network, "--mechanism", "first-come") as net:
        quote = net.client.quote("s1", "s4", 2, protect=True, avoid=["s8"], reverse_rate=1)
        flow = net.book("s1", "s4", 2, 5, protect=True, avoid=["s8"], reverse_rate=1)
        assert nodes(quote["backup"]) == nodes(flow["backup"]) == "15674"
        onward, back = (("15", "56", "67", "74"), ("51", "65", "76", "47", "21", "32"))
        assert set_aside(net) == dict.fromkeys(onward, 2) | dict.fromkeys(back, 1)
        other = net.book("s1", "s4", 1, 6, protect=True)
        assert not net.book("s1", "s4", 1, 7, max_hops=3)["protected"]
        ends = [{"node": node, "port": 1, "vlan": vlan} for node, vlan in (("s1", 10), ("s4", 20))]
        circuit = net.client.request(*ends, 1, protect=True, avoid=["s8"])
        assert circuit["protected"]
        frame = EVERYONE + bytes.fromhex("020000000009 88b5") + b"any frame"

        net.controller.stop(signal.SIGKILL)
        answer = net.hosts["s4"].udp(net.hosts["s1"], 4000, src_port=5)
        for link in range(7):
            net.set_link(link, up=False)
            metered = sum(meter.packets for meter in net.switches["s1"].meters.values())
            assert [net.delivers("s1", "s4", port) for port in (5, 6, 7)] == [True, True, link > 2]
            assert sum(m.packets for m in net.switches["s1"].meters.values()) == metered + 3
            net.hosts["s1"].frames.clear()
            net.hosts["s4"].send(answer)
            assert net.hosts["s1"].frames == [answer]
            for (src, sent), (dst, got) in permutations([("s1", 10), ("s4", 20)]):
                net.hosts[dst].frames.clear()
                net.hosts[src].send(tagged(frame, sent))
                assert net.hosts[dst].frames == [tagged(frame, got)]
            net.set_link(link, up=True)

        net.switches["s2"].wipe()
        net.switches["s2"].groups[9] = ofp.OFPGT_ALL, b""
        net.set_link(2, up=False)
        net.restart(wait=False)
        becomes(net, flow, "15674", None, False)
        assert net.events(flow) == ["admitted", "switched"]
        assert net.delivers("s1", "s4", 5)

        def cleared():
            idle = route_cookie(flow["id"], BACKUP_ROUTE)
            assert not any(idle in switch.cookies() for switch in net.switches.values())
            assert 9 not in net.switches["s2"].groups

        net.eventually(cleared)
        net.cut(2, up=True)
        becomes(net, flow, "15674", "1234", True)
        net.cut(0)
        becomes(net, flow, "15674", None, False)
        assert net.events(flow)[2:] == ["protected", "unprotected"]
        assert net.delivers("s1", "s4", 5)

        for one in net.client.flows():
            net.client.release(one["id"])
        assert not set_aside(net)
        assert not any(switch.groups or switch.cookies() for switch in net.switches.values())
        assert net.events(other)[-1] == "released"
        assert "mending" not in net.log()


def test_shared_room_goes_to_the_flow_that_is_hit_and_comes_back(tmp_path):
    with World(tmp_path, network_of("12 34 15 35 56 62 64"), "--mechanism", "first-come") as net:
        one = net.book("s1", "s2", 8, 5, protect=True)
        two = net.book("s3", "s4", 8, 5, protect=True)
        assert set_aside(net)["56"] == 8
        assert net.book("s5", "s6", 3, 5, max_hops=1)["reason"] == "capacity"
        refusal = net.book("s1", "s2", 2.5, 6, protect=True)
        assert refusal["reason"] == "capacity"
        assert "room for a backup" in refusal["detail"]
        net.cut(0)
        assert shown(net, one) == ("1562", None, False)
        assert shown(net, two) == ("34", None, False)
        net.assert_sound()
        assert "up, no backup" in run("flows", "--api", net.controller.url).stdout

        def reject(kind, *_):
            if kind == ofp.OFPT_GROUP_MOD:
                raise Refused(ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_EPERM)

        net.switches["s3"].intercept = reject
        assert net.client.change(one["id"], rate=2)["state"] == "up"

        def gave_up():
            assert net.events(two)[1:] == ["unprotected", "protected", "unprotected"]

        net.eventually(gave_up)
        assert net.delivers("s3", "s4", 5)
        net.switches["s3"].intercept = None
        net.cut(0, up=True)
        becomes(net, two, "34", "3564", True)
        assert "backup" in run("links", "--api", net.controller.url).stdout


def test_a_backup_lasts_through_a_hold_a_start_a_change_a_renewal_and_maintenance(tmp_path):
    with World(tmp_path, network_of("12 13 32 14 45 52"), "--mechanism", "market") as net:
        flow = net.book("s1", "s2", 2, 5, protect=True, start=T0 + 100, hold=50, avoid=["s4"])
        assert (flow["state"], flow["protected"], set_aside(net)) == ("pending", True, {})
        net.client.commit(flow["id"])
        net.at(100)
        assert net.client.change(flow["id"], rate=3)["backup"]["rate"] == 3
        working, backup, _ = shown(net, flow)
        assert {working, backup} == {"12", "132"}
        net.at(3600)
        net.at(3800)
        assert shown(net, flow) == (working, backup, True)
        assert "renewed" in net.events(flow)

        plain = net.book("s1", "s2", 1, 6, duration=1000)
        free = net.client.change(plain["id"], protect=True)
        assert (free["paths"], free["protected"]) == (plain["paths"], True)
        assert free["payment"] > plain["payment"]
        with pytest.raises(ApiError, match="cannot be given back"):
            net.client.change(free["id"], protect=False)
        net.client.add_maintenance(link=free["backup"]["nodes"][:2], start=T0 + 4000, end=T0 + 4100)
        (planned,) = (one for one in net.client.flows() if one["id"] == free["id"])
        backups = [nodes(piece["backup"]) for piece in planned["schedule"]]
        assert backups[0] == backups[2] != backups[1]
        net.at(4050)
        assert shown(net, free) == (nodes(free["paths"][0]), backups[1], True)
        net.assert_sound()


def test_switches_without_groups_are_named_and_gone_round(tmp_path):
    quirks = {
        "s2": {"refuses": (ofp.OFPMP_GROUP_FEATURES, ofp.OFPMP_GROUP_DESC)},
        "s5": {"max_groups": 1, "states_limits": False},
    }
    with World(tmp_path, network_of("12 23 14 43 15 53"), quirks=quirks) as net:
        refusal = net.book("s2", "s3", 1, 5, protect=True)
        assert refusal["detail"].endswith("protection; switch s2 has no fast-failover groups")
        assert net.book("s2", "s3", 1, 5)["admitted"]
        flow = net.book("s1", "s3", 1, 5, protect=True)
        assert {nodes(flow["paths"][0]), nodes(flow["backup"])} == {"143", "153"}
        blocked = net.book("s1", "s3", 1, 6, protect=True, avoid=["s4"])
        assert "switch s2 has no fast-failover groups" in blocked["detail"]
        full = net.book("s5", "s4", 1, 7, "tcp", protect=True)
        full = full if not full["admitted"] else net.book("s4", "s5", 1, 8, "tcp", protect=True)
        assert "switch s5 has no room for its groups" in full["detail"]
