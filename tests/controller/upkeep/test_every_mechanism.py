"""Every built-in mechanism, with its default options, through the real controller."""

import json
import random
import signal
from decimal import Decimal

import pytest
from features import documented, observed
from simulation import T0, World

from pricepath.controller import ApiError
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.topologies import Link, Network, Node
from pricepath.topologies.formats.native import network_document

NAMES = ["s1", "s2", "s3", "s4"]
NETWORK = Network(
    [Link(*ends, 10) for ends in zip(NAMES, [*NAMES[1:], "s1"], strict=True)],
    [Node(name, cost=1, prior={"uniform": [0, 3]}) for name in NAMES],
)


def some_terms(draw, now):
    start = {"start": now + draw.uniform(1, 60)}
    stay = {"duration": draw.uniform(4, 90)}
    deadline = {"deadline": start["start"] + draw.uniform(90, 200)}
    volume = {"volume": draw.uniform(1e6, 2e7)}
    kind = draw.choice([{}, stay, stay, start, start | stay, stay | deadline, volume | deadline])
    value = draw.choice([None, draw.uniform(5, 40) * (50 if "volume" in kind else 1)])
    return kind | {"value": value, "hold": draw.choice([None, None, None, 20])}


def assert_fits_is_the_most(client, ends, terms):
    stay = {"start": terms.get("start"), "duration": terms.get("duration")}
    refused = client.quote(*ends, 25, **stay)
    if refused["reason"] == "capacity":
        fits = refused["fits"]
        assert not fits or client.quote(*ends, fits, **stay)["admitted"]
        assert not client.quote(*ends, fits * 1.002 + 1e-5, **stay)["admitted"]
    return refused["reason"] == "capacity"


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_mixed_trace_with_changes_maintenance_failures_and_a_restart(name, tmp_path):
    (tmp_path / "network.json").write_text(json.dumps(network_document(NETWORK)))
    draw, cut, advised = random.Random(name), None, 0
    with World(tmp_path, NETWORK, "network.json", "--mechanism", name) as net:
        client = net.client
        assert observed(client, net.now) == documented(name), "features.md is out of date"
        for step in range(1, 91):
            net.at(net.now - T0 + draw.choice([0.5, 1, 8]))
            ends, live = draw.sample(NAMES, 2), client.flows()
            terms = some_terms(draw, net.now)
            third = [node for node in NAMES if node not in ends][step % 2 :][:1]
            terms |= [{"reverse_rate": 1}, {"via": third}, {"avoid": third}, {}, {}][step % 5]
            try:
                net.book(*ends, draw.choice([0.5, 2, 4]), step, **terms)
            except ApiError as error:
                assert name in ("auction", "vcg") and "cannot be auctioned" in str(error)
            advised += step % 10 == 1 and assert_fits_is_the_most(client, ends, terms)
            flow = draw.choice(live) if live else None
            if flow and flow["state"] == "pending":
                client.commit(flow["id"])
            elif flow and step % 3 == 0:
                answer = client.change(flow["id"], rate=flow["rate"] * draw.choice([0.5, 1.5]))
                assert answer["admitted"] or client.flow(flow["id"])["rate"] == flow["rate"]
            elif flow and step % 3 == 1:
                client.release(flow["id"])
            if step % 20 == 5:
                link = draw.randrange(4)
                client.add_maintenance(net.now + 5, net.now + draw.uniform(9, 40), link=link)
            if step % 12 == 0:
                cut, link = (link := draw.randrange(4), link) if cut is None else (None, cut)
                net.cut(link, up=cut is None)
            if step == 50:
                before = {f["id"]: f for f in client.flows()}
                net.restart(signal.SIGKILL)
                client = net.client
                assert [flow["id"] for flow in client.flows()] == list(before)
                for flow in client.flows():
                    was = before[flow["id"]]
                    assert flow["total"] == pytest.approx(was["total"])
                    if not (was["at_risk"] or was["state"] == "down"):
                        assert (flow["state"], flow["schedule"]) == (was["state"], was["schedule"])
            net.assert_sound()
        for flow in client.flows():
            client.release(flow["id"])
        assert not any(link["reserved"] for link in client.links())
        past = list(client.history())
        events = {event["event"] for flow in past for event in flow["events"]}
        assert {"started", "committed", "changed", "replanned", "expired", "released"} <= events
        billed = sum(Decimal(one["total"]) for one in client.invoices(since=0, until=2e9))
        assert billed == sum(Decimal(round(flow["charge"] * 10**6)) for flow in past) / 10**6
        assert advised and "Traceback" not in net.log()
