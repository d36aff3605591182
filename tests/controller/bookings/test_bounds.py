"""Delay bounds through the API and the client commands, and on real packets."""

import json
import math
import re

import numpy as np
import pytest
from commands import ROOT
from commands import run as command
from live import Bed, eventually, isolated

from pricepath.controller.rules.compiler import bucket_bytes, stated_bucket
from pricepath.mechanisms import Request
from pricepath.testbed import emulate, read_requests, simulate
from pricepath.testbed.emulation.classes import FlowClasses
from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.ovs import ofctl
from pricepath.testbed.emulation.senders.udp import Stream, _with_bursts
from pricepath.topologies import Link, Network, load_network

# A small flow, one whose bursts each take 400 ms to leave a link, and one that asks too much.
LINE = load_network(str(ROOT / "examples/bounds.yaml"))
TRACE = read_requests(ROOT / "examples/bounds.csv", LINE)


@pytest.mark.alone
@pytest.mark.emulation
def test_packets_keep_their_bound_beside_a_flood_and_a_bursty_reservation():
    result = emulate(LINE, TRACE, "qos", background=2, seconds=4, scale=1)
    assert result.decisions == simulate(LINE, TRACE, "qos").decisions
    small, bursty, refused = result.measurements
    assert small.timing.within >= 0.99 and bursty.timing.within >= 0.99
    assert small.offered > 0.25 and bursty.timing.jitter_ms > 300
    assert result.emulation.background_delivered < 0.4 * result.emulation.background_offered
    assert small.timing.queueing_only != result.emulation.link_delay
    assert small.timing.delay_bound_ms == pytest.approx(100 if small.timing.queueing_only else 105)
    assert refused.timing is None
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.emulation
def test_in_one_shared_queue_the_bound_is_missed_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr(FlowClasses, "follow", lambda *_: None)
    result = emulate(LINE, TRACE[:2], "qos", seconds=1, scale=1)
    assert result.measurements[0].timing.within < 0.97
    assert any("under 99% of their packets within" in warning for warning in result.warnings)


@isolated
def test_bounds_are_quoted_booked_metered_and_kept_by_reroutes():
    links = [Link("a", "b", 10, 10), Link("a", "b", 10, 20), Link("a", "b", 10, 29)]
    bed = Bed(Network(links), "--mechanism", "qos")
    classes = FlowClasses(bed.rig, 1)
    terms = ("a", "b", 1, "--burst", "8.5kB", "--packet", 1500, "--api", bed.controller.url)

    def state():
        """The flow, and the rates of the classes of its own on each link."""
        classes.follow(flows := bed.client.flows())
        shown = (run("tc", "class", "show", "dev", bed.rig.shaper(n, "a")) for n in range(3))
        rates = [re.findall(r"htb 1:1\w\w .*? rate (\w+)", text) for text in shown]
        return flows[0]["state"], flows[0].get("delay_bound"), flows[0].get("jitter_bound"), rates

    def becomes(*expected):
        def reached():
            assert state() == expected

        eventually(reached)

    impossible = command("request", *terms, "--max-delay", 17)
    assert impossible.returncode == 3 and "least delay on offer is 18.0 ms" in impossible.stdout
    refused = bed.book("a", "b", 1, 9, burst=8500, packet=1500, max_jitter=5)
    assert (refused["reason"], refused["least_delay"], refused["least_jitter"]) == ("delay", 18, 8)
    quoted = command("quote", *terms, "--max-jitter", "16ms").stdout
    assert "at 5 Mbit/s with delay at most 26 ms and jitter at most 16 ms" in quoted
    assert command("request", *terms, "--max-delay", 30).returncode == 0
    assert state() == ("up", 30, 20, [["4Mbit"], [], []])
    # 8,500 bytes, and 5 ms of 1 Mbit/s.
    assert "rate=4000 burst_size=73" in ofctl("dump-meters", bed.rig.switches["a"].name)

    bed.rig.set_link(0, up=False)
    becomes("up", 30, 10, [[], ["8Mbit"], []])
    assert "rate=8000 burst_size=73" in ofctl("dump-meters", bed.rig.switches["a"].name)
    bed.rig.set_link(1, up=False)
    becomes("down", None, None, [[], [], []])  # The third link has room for 1 Mbit/s, not for 80.
    bed.rig.set_link(0, up=True)
    becomes("up", 30, 20, [["4Mbit"], [], []])

    stated = SCRATCH / "network.json"
    document = json.loads(stated.read_text())
    document["links"][0]["delay"] = 14
    stated.write_text(json.dumps(document))
    bed.restart()
    becomes("up", 30, 16, [["5Mbit"], [], []])

    bed.controller.command[-1] = "exponential"  # It would move the flow to the third link.
    bed.restart()
    bed.rig.set_link(0, up=False)
    becomes("down", None, None, [[], [], []])


@pytest.mark.parametrize("rate, burst, counted", [(1, 7500, 250), (1, 0, 250), (0.01, 9000, 9)])
def test_a_sender_keeps_to_its_bucket_and_offers_its_rate(rate, burst, counted):
    stream = Stream(0, 0, "", 0, rate, 1000, burst=burst)
    for seed in range(20):
        due = np.array([at for at, _ in _with_bursts([], [], [stream], 1, 2, seed, math.inf)])
        assert (due >= 1).sum() == counted
        excess = 1000 * np.arange(len(due)) - due * rate * 1e6 / 8
        depth = (excess - np.minimum.accumulate(excess)).max() + 1000
        assert depth == pytest.approx(max(burst // 1000, 1) * 1000)


def test_only_a_bounded_request_can_deepen_its_meter():
    assert stated_bucket(Request("a", "b", 8, burst=1e6, max_delay=9), 1) == 1_005_000
    assert stated_bucket(Request("a", "b", 8, burst=1e6), 1) == bucket_bytes(8)
    assert stated_bucket(Request("a", "b", 8, burst=0, packet=200), 0.1) == 700
