"""Renewal and cancellation under `market`, through the real controller."""

import signal

import pytest
from commands import refusal
from driven import Driven
from simulation import T0, World

HOUR = 3600


def past(net, flow):
    return next(one for one in net.client.history() if one["id"] == flow["id"])


def test_a_flow_with_no_duration_pays_by_the_second_and_ends_with_notice(tmp_path):
    with World(tmp_path, "line:2", "--mechanism", "market") as net:
        flow = net.book("s1", "s2", 4, 1)
        assert (flow["unit"], flow["total"], flow["renews"]) == ("second", None, T0 + HOUR - 300)
        net.at(HOUR - 300)
        renewed = net.client.flow(flow["id"])
        assert renewed["expires"] == T0 + 2 * HOUR
        assert 0 < renewed["charge"] < flow["payment"] * HOUR

        # A term that runs out while the controller is away is renewed when it is back.
        net.controller.stop(signal.SIGKILL)
        net.set(3 * HOUR)
        net.controller.start()
        net.connect()
        assert net.client.flow(flow["id"])["expires"] == T0 + 4 * HOUR
        net.assert_sound()

        assert net.book("s1", "s2", 10, 2, start=T0 + 4 * HOUR, duration=HOUR)["admitted"]
        net.at(4 * HOUR - 300)
        assert "renews" not in net.client.flow(flow["id"]) and net.delivers("s1", "s2", 1)
        net.at(4 * HOUR)
        assert net.events(flow) == ["admitted", "renewed", "renewed", "notice", "expired"]
        assert past(net, flow)["held"] == 3 * HOUR


def test_neither_maintenance_nor_a_failure_ends_a_flow_that_renews(tmp_path):
    with World(tmp_path, "ring:3", "--mechanism", "market") as net:
        free, flow = net.book("s1", "s2", 1, 2), net.book("s1", "s2", 4, 1, max_hops=1)
        capped = net.book("s1", "s2", 1, 3, max_hops=1)
        net.client.change(capped["id"], max_total=1.1 * HOUR * capped["payment"])
        window = net.client.add_maintenance(T0 + HOUR + 100, T0 + HOUR + 160, link=["s1", "s2"])
        assert (window["moved"], window["stranded"]) == ([free["id"]], [flow["id"], capped["id"]])
        for moment, state in ((-300, "up"), (0, "up"), (99, "down"), (160, "up"), (3000, "up")):
            net.at(HOUR + moment)
            assert (net.state(flow), net.state(free)) == (state, "up")
            net.assert_sound()
        assert net.events(capped)[-2:] == ["notice", "expired"]
        renewed = net.client.flow(flow["id"])["payment"]
        net.cut(0)
        for moment in (-300, 0, 50):
            net.at(2 * HOUR + moment)
        net.cut(0, up=True)
        net.assert_sound()
        shown = net.client.flow(flow["id"])
        assert (shown["state"], shown["expires"]) == ("up", T0 + 3 * HOUR)
        assert shown["held"] == HOUR + 3000 - 61
        first, second = flow["payment"], (renewed * (HOUR + 300) - flow["payment"] * 300) / HOUR
        assert shown["charge"] == pytest.approx(first * HOUR + second * (3000 - 61), rel=0.01)

        late = net.book("s1", "s2", 1, 4, max_hops=1)
        net.client.change(late["id"], max_total=1.5 * HOUR * late["payment"])
        net.at(3 * HOUR - 300)
        net.cut(0)
        net.at(3 * HOUR + 50)  # One more term at the old price would pass its limit.
        assert net.events(late)[-2:] == ["notice", "expired"]


def test_a_late_cancellation_is_billed_unless_it_is_a_hold_or_the_operators_doing(tmp_path):
    with World(tmp_path, "line:2", "--mechanism", "market") as net:
        for hour in range(12):  # Demand that books two hours ahead, for the market to learn.
            net.at(hour * HOUR)
            for port in range(10 * hour + 10, 10 * hour + 16):
                terms = {"start": net.now + 2 * HOUR, "duration": HOUR, "value": 4 + port % 5}
                net.book("s1", "s2", 2, port, **terms)
        terms = {"start": T0 + 15 * HOUR, "duration": HOUR}
        own, others = (
            net.book("s1", "s2", 2, p, tenant=t, **terms) for p, t in ((1, None), (2, "a"))
        )
        net.at(15 * HOUR - 800)
        hold = net.book("s1", "s2", 2, 3, hold=900, **terms)
        net.at(15 * HOUR - 1)
        assert net.client.change(hold["id"], rate=1)["charge"] == 0
        fee, *free = (net.client.release(flow["id"])["charge"] for flow in (own, others, hold))
        assert 0 < fee <= own["total"] and free == [0, 0]
        (invoice,) = net.client.invoices("operator", since=0)
        lines = [
            (one["kind"], one["amount"]) for one in invoice["lines"] if one["flow"] == own["id"]
        ]
        assert lines == [("fee", f"{fee:.6f}")]


def past_trace(folder, since):
    """A day in which the link is asked for more than it holds, at 500 times the first guess."""
    rows = (f"s1,s2,1,{3000 + n % 7 * 400},{since + n * 200},{HOUR}" for n in range(432))
    (file := folder / "past.csv").write_text("\n".join(["src,dst,rate,value,time,duration", *rows]))
    return file


def test_a_controller_starts_from_a_past_trace(tmp_path):
    flags = ("--mechanism", "market", "--history", past_trace(tmp_path, 1_700_000_000))
    with Driven(tmp_path, "line:2", "line:2", "--capacity", 10, *flags) as net:
        assert net.client.quote("s1", "s2", 1, start=T0 + 9 * HOUR, duration=HOUR)["payment"] > 500


def test_a_past_trace_that_cannot_be_used_is_refused(tmp_path):
    flags = ("--state", tmp_path / "ledger", "--history", past_trace(tmp_path, 0))
    assert "--mechanism market" in refusal("controller", "line:2", *flags)
    assert "NETWORK" in refusal("controller", "--mechanism", "market", *flags)
    assert "since 1970" in refusal("controller", "line:2", "--mechanism", "market", *flags)
