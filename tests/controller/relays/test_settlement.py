"""Paying relays by the switches' counters."""

import json
import signal
from importlib.util import find_spec
from itertools import pairwise

import pytest
from commands import run, run_json
from hypothesis import given
from hypothesis import strategies as st
from live import Bed, eventually, isolated

from pricepath.controller import Client
from pricepath.controller.relays.verdicts import judge
from pricepath.mechanisms.replanning.schedule import Route
from pricepath.testbed.emulation import machine
from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.emulation.senders.udp import Stream, send_udp
from pricepath.topologies import Link, Network, Node

MB = 10**6
ROUTE = Route((), 8, tuple("sABCd"))  # A megabyte a second.


@pytest.mark.parametrize(
    "megabytes, verdicts",
    [
        ((9, 9, 9, 9, 9), "carried carried carried"),
        ((0, 0, 0, 0, 0), "carried carried carried"),
        ((90, 9, 9, 9, 9), "carried carried carried"),  # The first switch counts what it polices.
        ((9, 9, 9, 4, 4), "carried dropped carried"),
        ((9, 9, 8.58, 8.1, 8.1), "carried dropped carried"),
        ((12, 12, 10, 10, 10), "carried carried carried"),  # No more is due than the share.
        ((9, 9, None, 9, 9), "carried carried carried"),
        ((9, 9, None, 4, 4), "unverified uncounted carried"),
        ((9, 9, 9, 9, None), "carried carried unverified"),
        ((None,) * 5, "unverified unverified unverified"),
    ],
)
def test_verdicts(megabytes, verdicts):
    counted = [(ROUTE, [count and round(count * MB) for count in megabytes])]
    findings = [judge(relay, counted, 10) for relay in "ABC"]
    assert [finding.verdict for finding in findings] == verdicts.split()
    assert [f.paid for f in findings] == [v in ("carried", "unverified") for v in verdicts.split()]


def test_a_relay_s_paths_are_summed_and_scaled_and_its_lag_is_excused():
    counted = [(ROUTE, [9 * MB] * 2 + [8 * MB] * 3), (Route((), 8, tuple("sAd")), [MB] * 3)]
    assert judge("A", counted, 10) == ("dropped", 10 * MB, 9 * MB)
    assert judge("A", counted, 10, excused=0.5).verdict == "carried"
    assert judge("A", counted, 100, excused=0.5, scale=0.1).verdict == "dropped"


@given(st.integers(0, 20 * MB), st.lists(st.floats(0, 1), min_size=3, max_size=3), st.data())
def test_a_relay_that_loses_nothing_is_paid_whatever_the_others_do(sent, kept, data):
    honest, counts = data.draw(st.integers(1, 3)), [sent, sent]
    for step, share in enumerate(kept, 1):
        counts.append(counts[-1] if step == honest else int(counts[-1] * share))
    silent = data.draw(st.sets(st.integers(0, 4))) - {honest}
    counts = [None if step in silent else count for step, count in enumerate(counts)]
    assert judge(ROUTE.nodes[honest], [(ROUTE, counts)], 10).paid


def two_ways(detour, narrow=10):
    """s-A-B-C-d, and a detour through the dearer D. B can really pass on only `narrow` Mbit/s."""
    pairs = [*pairwise("sABCd"), *pairwise(detour)]
    costs = {"A": 1, "B": 1, "C": 1, "D": 4}
    return Network(
        [Link(*pair, narrow if pair == ("B", "C") else 10) for pair in pairs],
        [Node(n, cost=cost, capacity=6, prior={"uniform": [0, 5]}) for n, cost in costs.items()],
    )


def as_deployed(_):
    """Counters lag by Open vSwitch's default, and the controller knows of no narrow link."""
    machine.run("ovs-vsctl", "remove", "Open_vSwitch", ".", "other_config", "max-revalidator")
    network = json.loads((SCRATCH / "network.json").read_text())
    network["links"] = [link | {"capacity": 10} for link in network["links"]]
    (SCRATCH / "network.json").write_text(json.dumps(network))


def spread(bed, rate, port):
    bed.rig.fill_arp_caches([("s", "d")])
    ends = bed.rig.hosts["s"].pid, bed.rig.hosts["d"].pid
    return Stream(*ends, bed.rig.address("d"), port, rate, 1000, range(20_000, 20_064))


def settled(bed, count):
    def all_made():
        assert len(list(bed.client.settlements())) == count

    eventually(all_made, 45)
    return {(row["flow"], row["relay"]): row for row in bed.client.settlements()}


@isolated
def test_a_relay_that_overstates_its_capacity_is_paid_nothing_and_its_neighbours_are_paid():
    entries = [
        {"name": "noc", "token": "o" * 16, "role": "operator"},
        {"name": "B", "token": "b" * 16, "role": "relay"},
    ]
    (SCRATCH / "tokens.json").write_text(json.dumps({"tokens": entries}))
    flags = ("--mechanism", "auction", "--tokens", "tokens.json")
    bed = Bed(two_ways("sDd", narrow=2), *flags, prepare=as_deployed, token="o" * 16)
    liar = Client(bed.controller.url, token="b" * 16)
    liar.report("B", 1, 2)
    assert [path["rate"] for path in bed.client.quote("s", "d", 8)["paths"]] == [6, 2]
    assert bed.client.quote("s", "d", 9)["reason"] == "capacity"
    liar.report("B", 1, 6)
    flow = bed.book("s", "d", 8, 5001)
    assert {"".join(p["nodes"]): p["rate"] for p in flow["paths"]} == {"sABCd": 6, "sDd": 2}
    assert flow["payouts"] == {"A": 18, "B": 18, "C": 18, "D": 10}
    assert [relay["held"] for relay in bed.client.relays()] == [6, 6, 6, 2]
    assert bed.book("s", "d", 5, 5002)["reason"] == "capacity"

    assert bed.shares([spread(bed, 8, 5001)], 1.5)[0] < 0.8
    bed.client.release(flow["id"])
    bed.restart(signal.SIGKILL)  # Before the counters have been read.
    rows = settled(bed, 4)
    assert {relay: (row["verdict"], row["paid"]) for (_, relay), row in rows.items()} == {
        "A": ("carried", 18),
        "B": ("dropped", 0),
        "C": ("carried", 18),
        "D": ("carried", 10),
    }
    a, b, c = (rows[1, relay] for relay in "ABC")
    assert a["forwarded_bytes"] > 0.8 * MB and c["due_bytes"] == b["forwarded_bytes"] > 0
    assert list(liar.settlements()) == [b]
    machine.wait_until(lambda: not bed.rig.flow_entries(), "the drained rules to go")
    assert bed.controller.stop() == 0
    stored = run_json("settlements", "--state", SCRATCH / "pricepath.db")["settlements"]
    assert stored == list(rows.values())
    exported = run("settlements", "--state", SCRATCH / "pricepath.db", "--csv").stdout
    assert exported.splitlines()[2].startswith("2,1,B,dropped,18.0,0.0,")


@isolated
def test_honest_relays_are_paid_however_a_flow_ends():
    framework = "ryu" if find_spec("ryu") else "os-ken"
    flags = ("--mechanism", "auction", "--framework", framework)
    bed = Bed(two_ways("ADd"), *flags, prepare=as_deployed)
    quiet = bed.book("s", "d", 1, 5001, duration=0.5)
    abrupt, replaced, moved = (bed.book("s", "d", 1, port) for port in (5002, 5003, 5004))
    heir = {}

    def disturb(elapsed):
        if elapsed > 1.2 and not heir:
            bed.client.release(abrupt["id"])
            bed.client.release(replaced["id"])
            heir.update(bed.book("s", "d", 1, 5003))

    send_udp([spread(bed, 1, port) for port in (5002, 5003, 5004)], 2, tick=disturb)
    assert heir["admitted"]
    bed.client.release(heir["id"])
    settled(bed, 12)
    bed.rig.set_link(2, up=False)
    machine.wait_until(lambda: "D" in bed.client.flow(moved["id"])["payouts"], "the failover")
    assert bed.shares([spread(bed, 0.5, 5004)], 0.5)[0] > 0.9
    ended = bed.client.release(moved["id"])
    rows = settled(bed, 16)

    assert {row["verdict"] for row in rows.values()} == {"carried"}
    assert (rows[quiet["id"], "B"]["paid"], rows[quiet["id"], "B"]["due_bytes"]) == (1.5, 0)
    for flow in (abrupt, replaced, heir):
        assert rows[flow["id"], "B"]["paid"] == flow["payouts"]["B"] == 3
    # Though its sender never stopped, a drained flow's counters agree.
    drained = rows[abrupt["id"], "A"]
    assert drained["forwarded_bytes"] == rows[abrupt["id"], "C"]["forwarded_bytes"] > 50_000
    both, before, after = (rows[moved["id"], relay] for relay in "ABD")
    assert (ended["payment"], ended["payouts"]) == (11, {"A": 5, "D": 5})
    assert before["paid"] / 3 + after["paid"] / 5 == pytest.approx(1) == both["paid"] / 5
    assert both["due_bytes"] == before["due_bytes"] + after["due_bytes"]
    assert after["paid"] == pytest.approx(5 * after["seconds"] / ended["held"])
    assert before["forwarded_bytes"] > 4 * after["forwarded_bytes"] > 0
    machine.wait_until(lambda: not bed.rig.flow_entries(), "the drained rules to go")
