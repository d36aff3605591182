"""Maintenance that is tried, cancelled or ended early leaves nothing behind."""

import pytest
from simulation import T0
from situations import HOUR, STAYS, TRANSFERS, book, is_carried, plan, seconds_with_a_path, world

from pricepath.mechanisms.qos.mechanism import Qos

PROTECTED = [("market", "protected")]
WEEK = 7 * 24 * HOUR


def first_link(flow):
    return {"link": flow["paths"][0]["nodes"][:2]}


def first_relay(flow):
    return {"switch": flow["paths"][0]["nodes"][1]}


def room(net):
    return net.client.calendar(start=net.now, end=T0 + 3 * HOUR, steps=36)["links"]


def loads(net):
    return [{k: v for k, v in link.items() if "price" not in k} for link in room(net)]


@pytest.mark.parametrize("name, kind", STAYS + TRANSFERS + PROTECTED)
@pytest.mark.parametrize("start, closed", [(0, first_link), (300, first_relay)])
def test_a_cancelled_window_leaves_the_calendar_as_it_was(tmp_path, name, kind, start, closed):
    with world(tmp_path, "ring:5", name) as net:
        flow = book(net, kind, "s1", "s3", 2, 5, start=start)
        before = plan(net, flow), loads(net), net.client.flow(flow["id"])["total"]
        window = net.client.add_maintenance(T0 + 600, T0 + 2 * HOUR, **closed(flow))
        assert window["moved"] == [flow["id"]]
        net.client.remove_maintenance(window["id"])
        assert plan(net, flow) == before[0]
        assert loads(net) == before[1]
        assert net.client.flow(flow["id"])["total"] == pytest.approx(before[2])


@pytest.mark.parametrize("name, kind", STAYS + PROTECTED)
@pytest.mark.parametrize("restart", [False, True])
def test_a_window_that_ends_early_gives_the_rest_back(tmp_path, name, kind, restart):
    with world(tmp_path, "ring:5", name) as net:
        flow = book(net, kind, "s1", "s3", 2, 5)
        ((*_, paths, backup),) = plan(net, flow)
        reserved = [link["reserved"] for link in net.client.links()]
        window = net.client.add_maintenance(T0 + 600, T0 + 1800, **first_link(flow))
        net.at(900)
        if restart:
            net.restart()
            net.wait(5)
        net.client.remove_maintenance(window["id"])
        assert plan(net, flow) == [(net.now - T0, HOUR, paths, backup)]
        assert is_carried(net, flow)
        assert [link["reserved"] for link in net.client.links()] == reserved


@pytest.mark.parametrize("name", ["first-come", "exponential", "market", "split"])
@pytest.mark.parametrize("removed", [300, 900])
def test_a_transfer_does_not_pause_for_a_window_that_is_gone(tmp_path, name, removed):
    with world(tmp_path, "line:2", name) as net:
        # With little time to spare, no mechanism would pause it for a better price.
        flow = book(net, "transfer", "s1", "s2", 2, 5, deadline=T0 + HOUR + 1300)
        window = net.client.add_maintenance(T0 + 600, T0 + 1800, link=["s1", "s2"])
        net.at(removed)
        net.client.remove_maintenance(window["id"])
        net.at(1200)
        assert is_carried(net, flow)
        if removed < 600:
            ends = [piece["end"] - T0 for piece in flow["schedule"]]
            assert plan(net, flow)[-1][1] == pytest.approx(ends[-1])
        net.at(2 * HOUR)
        assert net.client.past_flow(flow["id"])["charge"] == pytest.approx(flow["total"])


@pytest.mark.parametrize("name, kind", STAYS + TRANSFERS)
@pytest.mark.parametrize("closed", [{"link": ["s1", "s2"]}, {"switch": "s2"}], ids=str)
def test_a_link_that_is_unplugged_in_its_window_is_sold_for_later(tmp_path, name, kind, closed):
    with world(tmp_path, "line:3", name) as net:
        net.client.add_maintenance(T0 + 60, T0 + 660, **closed)
        net.at(100)
        net.cut(0)
        if "switch" in closed:
            net.cut(1)
            net.disconnect("s2")
        net.at(200)
        assert not book(net, "stay", "s1", "s3", 2, 4)["admitted"]
        flow = book(net, kind, "s1", "s3", 2, 5, start=WEEK)
        assert flow["admitted"], flow
        net.connect()
        for link in (0, 1):
            net.cut(link, up=True)
        assert seconds_with_a_path(net, flow) >= HOUR - 1e-3
        net.at(plan(net, flow)[0][0] + 1)
        assert is_carried(net, flow)


class Failing(Qos):
    """Once `uses` has run out, whatever is asked of it raises."""

    uses = None

    def __getattribute__(self, name):
        if Failing.uses is not None and not name.startswith("__"):
            Failing.uses -= 1
            if Failing.uses < 0:
                raise RuntimeError("the mechanism has failed")
        return super().__getattribute__(name)


def everything(net):
    client = net.client
    return {
        "lists": [client.flows(), client.links(), client.ports(), client.maintenance()],
        "calendar": room(net),
        "quote": client.quote("s1", "s2", 1, start=T0 + 700, duration=60),
        "ledger": [net.query(f"SELECT * FROM {table}") for table in ("flows", "events", "facts")],
        "rules": [sorted(switch.cookies()) for switch in net.switches.values()],
    }


@pytest.mark.parametrize("start", [0, 600])
@pytest.mark.parametrize("closed", [{"link": ["s1", "s2"]}, {"switch": "s2"}], ids=str)
def test_a_dry_run_changes_nothing_wherever_it_fails(tmp_path, monkeypatch, start, closed):
    with world(tmp_path, "ring:5", Failing) as net:
        flows = [
            book(net, "stay", "s1", "s3", 1, 1, max_delay=500),
            book(net, "transfer", "s1", "s3", 1, 2, deadline=T0 + HOUR + 600),
            book(net, "circuit", "s1", "s3", 1, 3, start=300),
            book(net, "stay", "s1", "s3", 1, 4, start=300, max_delay=500),
        ]
        body = {"start": T0 + start, "end": T0 + 1800, "dry_run": True} | closed

        def dry_run(uses):
            with monkeypatch.context() as patch:
                patch.setattr(Failing, "uses", uses)
                status, answer, _ = net.controller.send("POST", "/v1/maintenance", body)
                return status, answer, uses - Failing.uses

        before = everything(net)
        status, answer, needed = dry_run(10**9)
        assert status < 300 and answer["moved"] and needed
        for uses in sorted({*range(min(needed, 4)), *range(0, needed, needed // 8 + 1)}):
            dry_run(uses)
            assert everything(net) == before, uses
        assert "the mechanism has failed" in net.log()
        assert dry_run(10**9)[:2] == (status, answer)
        net.at(900)
        assert all(is_carried(net, flow) for flow in flows)
        assert net.paths() == {flow["id"]: flow["paths"][0]["nodes"] for flow in flows}
