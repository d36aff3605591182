"""`reverse_rate`, `avoid`, `via` and `name`, through the real controller."""

import csv
import io
import json

import pytest
from commands import run
from simulation import T0, World

from pricepath.controller import ApiError
from pricepath.topologies import Link, Network, Node
from pricepath.topologies.formats.native import network_document

PAIRS = [(1, 2), (2, 3), (1, 4), (4, 3), (1, 5), (5, 6), (6, 3), (5, 4)]


def network(letter="s"):
    nodes = [Node(f"{letter}{number}", dpid=number) for number in range(1, 7)]
    return Network([Link(f"{letter}{a}", f"{letter}{b}", 10) for a, b in PAIRS], nodes)


def world(folder, *flags):
    (folder / "network.json").write_text(json.dumps(network_document(network())))
    return World(folder, network(), "network.json", *flags)


def reserved(client):
    return {(k["from"], k["to"]): k["reserved"] for k in client.links() if k["reserved"]}


def nodes(flow):
    return " ".join(flow["paths"][0]["nodes"]) if flow["paths"] else None


def test_constraints_outlast_a_cut_maintenance_a_change_and_new_names(tmp_path):
    with world(tmp_path) as net:
        client, terms = net.client, {"avoid": ["s2"], "via": ["s4"], "name": "=1+1 <b>é"}
        flow = net.book("s1", "s3", 4, 5, reverse_rate=2, **terms)
        assert nodes(flow) == "s1 s4 s3"
        assert reserved(client) == {
            ("s1", "s4"): 4, ("s4", "s3"): 4, ("s3", "s4"): 2, ("s4", "s1"): 2,
        }  # fmt: skip

        def on(path):
            assert nodes(net.client.flow(1)) == path

        net.cut(2)
        net.eventually(lambda: on("s1 s5 s4 s3"))
        net.assert_sound()
        assert client.add_maintenance(T0 + 50, T0 + 60, link=["s5", "s4"])["stranded"] == [1]
        net.cut(2, up=True)
        net.at(100)
        changed = client.change(1, rate=5, avoid=["s2", ("s4", "s1")])
        assert (nodes(changed), changed["reverse_rate"]) == ("s1 s5 s4 s3", 2)
        refused = client.change(1, avoid=["s5", ("s1", "s4"), "s2"])
        assert refused["detail"].startswith("avoid leaves no path: every one crosses one of 's5'")
        assert not client.change(1, rate=1, reverse_rate=11)["admitted"]
        assert client.flow(1)["rate"] == 5
        net.assert_sound()

        api = ("--api", net.controller.url)
        assert "5/2" in (listed := run("flows", *api).stdout) and terms["name"] in listed
        (row,) = csv.DictReader(io.StringIO(run("history", "--csv", *api).stdout))
        assert row["name"] == "'" + terms["name"]

        (tmp_path / "network.json").write_text(json.dumps(network_document(network("n"))))
        net.restart()
        flow = net.client.flow(1)
        assert (flow["avoid"], flow["via"]) == (["n2", ["n4", "n1"]], ["n4"])
        assert (flow["name"], flow["paths"][0]["reverse_rate"]) == (terms["name"], 2)
        assert net.client.change(1, name="backup")["name"] == "backup"
        assert "via" not in net.client.change(1, via=None)


def test_the_way_back_is_claimed_and_acknowledgements_are_booked_under_market(tmp_path):
    with world(tmp_path, "--mechanism", "market") as net:
        client, direct = net.client, {"max_hops": 1}
        there, back = (
            net.book(*ends, 9, 5, "tcp", **direct) for ends in (("s1", "s2"), ("s2", "s1"))
        )
        assert there["reverse_rate"] == back["reverse_rate"] == 0.45
        assert reserved(client) == {("s1", "s2"): 9.45, ("s2", "s1"): 9.45}
        assert client.change(there["id"], rate=4)["reverse_rate"] == 0.2
        net.at(there["renews"] - T0)
        assert "renewed" in net.events(there)
        assert reserved(client) == {("s1", "s2"): 4.45, ("s2", "s1"): 9.2}
        refused = net.book("s1", "s2", 1, 6, reverse_rate=1, **direct)
        assert refused["detail"].endswith(
            "there is room one way, but not for 1 Mbit/s back; "
            "0.8 Mbit/s would fit, as the link from s2 to s1 has 0.8 Mbit/s free"
        )

        def room(**terms):
            return client.availability("s1", "s2", end=net.now + 1, **terms)[0]["rate"]

        around = ["s4", "s5"]
        assert [room(), room(avoid=around), room(avoid=around, both_ways=True)] == [10, 5.55, 0.8]
        assert [room(via=["s6"]), room(via=["s6"], avoid=[("s3", "s2")])] == [10, 0]

        two_way = client.request("s5", "s6", 1, reverse_rate=1)
        assert client.request("s6", "s5", 1)["detail"].endswith(f"flow {two_way['id']}")
        assert net.delivers("s6", "s5", 9)
        client.change(two_way["id"], reverse_rate=None)
        assert not net.delivers("s6", "s5", 9)
        assert client.request("s6", "s5", 1)["admitted"]
        assert client.change(two_way["id"], reverse_rate=1)["reason"] == "overlap"
        assert client.account()["peak_rate"] == pytest.approx(4.2 + 9.45 + 2)

        flags = ("--protocol", "tcp", "--reverse-rate", "acks", "--avoid", "s4--s3", "--via", "s5")
        printed = run("request", "s4", "s3", "2", *flags, "--api", net.controller.url).stdout
        assert "s4 > s5 > s6 > s3" in printed and "including 0.1 Mbit/s back" in printed
        for terms, message in [
            ({"reverse_rate": "acks"}, "acks needs protocol tcp"),
            ({"reverse_rate": "x"}, "reverse_rate must be a valid number"),
            ({"via": ["s7"]}, "via: unknown node 's7'"),
            ({"avoid": [["s1", "s3"]]}, "no link joins 's1' and 's3'"),
            ({"avoid": [{}]}, "avoid must name nodes"),
            ({"name": "a\x1b[2J"}, "no control characters"),
            ({"name": "a" * 201}, "at most 200 characters"),
        ]:
            with pytest.raises(ApiError, match=message):
                client.request("s1", "s3", 1, **terms)
