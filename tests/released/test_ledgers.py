"""A ledger with one of everything opens whole, and the controller carries on from it.

`stories.py` says how each flow came to be as it is. The clock stands at T0 until a test moves it.
"""

import json
from decimal import Decimal

import pytest
from driven import T0
from live import eventually
from pinned import (
    CUT,
    HOUR,
    INVOICES,
    RELEASES,
    advance,
    answers,
    ask,
    assert_holds,
    delivered,
    prices,
    restore,
    start,
)

RELEASE = RELEASES["2380fdb"]


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


def by_name(flows):
    return {flow["name"]: flow for flow in flows if "name" in flow}


def opened(name, folder, state):
    """The controller, which the switches have yet to reach, and its answers so far."""
    mechanism = name.partition("-")[0]
    net = start(RELEASE, mechanism, folder, restore(RELEASE / f"{name}.sql", state))
    try:
        net.set_link(CUT, up=mechanism != "market")
        return net, answers(net, mechanism)
    except BaseException as error:
        net.__exit__(type(error))
        raise


def assert_states(net, **wanted):
    """Also that exactly the flows that are up get their frames through."""
    flows = by_name(net.client.history())
    assert {name: flows[name.replace("_", " ")]["state"] for name in wanted} == wanted
    for flow in net.client.flows():
        if flow.get("name") != "next circuit":  # It has the frames of the one before it.
            assert delivered(net, flow) == (flow["state"] == "up"), flow
    return flows


def assert_bills_add_up(net):
    flows, invoices = list(net.client.history()), ask(net, INVOICES)["invoices"]
    for invoice in invoices:
        assert Decimal(invoice["total"]) == sum(Decimal(one["amount"]) for one in invoice["lines"])
    lines = [line for invoice in invoices for line in invoice["lines"]]
    for flow in flows:
        billed = sum(float(line["amount"]) for line in lines if line["flow"] == flow["id"])
        assert billed == pytest.approx(flow["charge"], abs=2e-6), flow
    assert net.client.revenue() == pytest.approx(sum(flow["charge"] for flow in flows))
    (own,) = (invoice for invoice in invoices if invoice["tenant"] == "Zoë")
    assert net.client.account("Zoë")["charged"] == own["total"]


@pytest.mark.parametrize("back_end", ["sqlite", "postgresql"])
def test_the_recorded_ledger_has_one_of_everything(back_end):
    told = recorded(f"market-{back_end}")["answers"]
    flows = by_name(told["/v1/history"]["flows"])
    events = {name: [one["event"] for one in flow["events"]] for name, flow in flows.items()}
    states = {"pending", "scheduled", "up", "down", "released", "lapsed"}
    assert {flow["state"] for flow in flows.values()} == states
    assert "paused" in events["paused"] and flows["paused"]["state"] == "scheduled"
    assert "down" in events["behind"] and flows["behind"]["state"] == "up"
    assert "renewed" in events["renewing"] and flows["protected"]["protected"]
    assert len(flows["detoured"]["paths"][0]["nodes"]) == 3 and "circuit" in flows["circuit"]
    assert [len(piece["paths"][0]["nodes"]) for piece in flows["moved"]["schedule"]] == [2, 3, 2]
    assert [len(piece["paths"]) for piece in flows["stranded"]["schedule"]] == [1, 0, 1]
    kinds = {line["kind"] for one in told[INVOICES]["invoices"] for line in one["lines"]}
    assert kinds >= {"usage", "fee"} and told["/v1/refusals"]["refusals"]


@pytest.mark.parametrize("back_end", ["sqlite", "postgresql"])
def test_a_market_answers_as_the_release_did_and_keeps_its_promises(back_end, tmp_path, request):
    state = tmp_path / "ledger.db"
    if back_end == "postgresql":
        state = request.getfixturevalue("postgres").database()
    released = recorded(f"market-{back_end}")
    was = by_name(released["answers"]["/v1/history"]["flows"])
    net, told = opened(f"market-{back_end}", tmp_path, state)
    with net:
        assert_holds(told, released["answers"])
        assert_holds(prices(net), released["prices"])
        assert net.paths() == {
            flow["id"]: flow["paths"] and flow["paths"][0]["nodes"]
            for flow in told["/v1/flows"]["flows"]
        }
        assert_states(net, detoured="up", down="down", paused="scheduled", behind="up")
        again = {"name": "detoured", "duration": 2 * HOUR, "key": "first", "tenant": "Zoë"}
        port = was["detoured"]["match"]["dst_port"]
        assert net.book("s1", "s2", 2, port, **again)["id"] == was["detoured"]["id"]
        assert net.client.commit(was["hold"]["id"])["state"] == "scheduled"

        advance(net, 900)
        assert_states(net, hold="up", forgotten_hold="lapsed", paused="up", stranded="up")
        net.cut(CUT, up=True)
        eventually(lambda: assert_states(net, down="up", detoured="up"))
        advance(net, 1400)
        flows = assert_states(net, moved="up", stranded="down", protected="up", circuit="up")
        assert len(flows["moved"]["paths"][0]["nodes"]) == 3
        advance(net, 1900)
        flows = assert_states(net, moved="up", stranded="up", paused="expired", behind="expired")
        assert flows["moved"]["paths"][0]["nodes"] == ["s3", "s4"]
        advance(net, 1.5 * HOUR)
        flows = assert_states(net, renewing="up", circuit="expired", next_circuit="up")
        assert delivered(net, flows["next circuit"])
        assert flows["renewing"]["expires"] == was["renewing"]["expires"] + 2 * HOUR

        whole = ("hold", "paused", "behind", "detoured", "moved", "circuit", "protected", "window")
        for name in (*whole, "changed", "cancelled"):
            assert flows[name]["charge"] == pytest.approx(was[name]["total"], abs=1e-5), name
        # One was down from 300 s before T0 to 900 s after, and the other for the window.
        for name, lost in (("down", 1200), ("stranded", 601)):
            assert flows[name]["held"] == pytest.approx(2 * HOUR - lost), name
            assert was[name]["charge"] < flows[name]["charge"] < 2 * HOUR * was[name]["payment"]
        assert flows["forgotten hold"]["charge"] == 0
        assert_bills_add_up(net)


def test_an_auction_answers_as_the_release_did_and_pays_its_relay(tmp_path):
    released = recorded("auction-sqlite")
    (flow,) = released["answers"]["/v1/flows"]["flows"]
    net, told = opened("auction-sqlite", tmp_path, tmp_path / "ledger.db")
    with net:
        assert_holds(told, released["answers"])
        assert_holds(prices(net), released["prices"])
        advance(net, flow["expires"] - T0)

        def settled():
            assert [row["flow"] for row in net.client.settlements()] == [1, flow["id"]]

        eventually(settled)
        _, last = net.client.settlements()
        assert last["paid"] == pytest.approx(flow["payouts"]["s2"] * flow["duration"])
        assert last["paid"] > 0
        assert net.client.past_flow(flow["id"])["charge"] == pytest.approx(flow["total"])
        assert_bills_add_up(net)
