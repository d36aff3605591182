"""Expiry, overlaps, batches and idempotency keys, in simulated time."""

import pytest
from triangle import error

from pricepath.controller import ApiError


def test_a_flow_expires_and_is_charged_for_its_seconds(start):
    net = start("line:2")
    net.book("s1", "s2", 5, 1)
    flow = net.book("s1", "s2", 2, 2, "tcp", duration=1.5)
    assert net.states() == {1: "up", 2: "up"}
    net.until(lambda: net.states() == {1: "up"})
    net.assert_consistent()
    ended = list(net.client.history())[1]
    assert [event["event"] for event in ended["events"]] == ["admitted", "expired"]
    assert ended["events"][1]["time"] >= flow["created"] + 1.5
    assert ended["charge"] == pytest.approx(1.5 * flow["payment"])


def test_overlaps_batches_and_idempotency_keys(start):
    net = start("line:2")
    first = net.book("s1", "s2", 1, 80, "tcp", key="once")
    for match in ({}, {"protocol": "tcp"}, {"protocol": "tcp", "src_port": 9}):
        refused = net.client.request("s1", "s2", 1, match=match)
        assert (refused["reason"], refused["detail"]) == ("overlap", "the match overlaps flow 1")
    assert (
        net.book("s1", "s2", 1, 80)["admitted"] and net.book("s2", "s1", 1, 80, "tcp")["admitted"]
    )

    assert error(net.book, "s1", "s2", 2, 80, "tcp", key="once")[0] == 422

    def order(rate, port, dst="s2"):
        return {
            "src": "s1",
            "dst": dst,
            "rate": rate,
            "match": {"protocol": "udp", "dst_port": port},
        }

    calls = [("POST", "/v1/flows", order(1, 81))] * 8
    racing = net.controller.send_together(calls, Idempotency_Key="raced")
    assert {flow["id"] for _, flow, _ in racing} == {4}

    with pytest.raises(ApiError, match=r"flows\[1\]: unknown node 'nowhere'"):
        net.client.request_many([order(1, 1), order(1, 2, "nowhere")])
    assert len(net.states()) == 4
    batch = [order(5, 1), order(5, 2), order(1, 1), order(2, 3)]
    answers = net.client.request_many(batch, key="batch")
    assert [(a["status"], a["reason"]) for a in answers] == [
        (201, None),
        (409, "capacity"),
        (409, "overlap"),
        (201, None),
    ]
    net.restart()
    assert net.book("s1", "s2", 1, 80, "tcp", key="once")["id"] == first["id"]
    assert [a.get("id") for a in net.client.request_many(batch, key="batch")] == [5, None, None, 6]
    net.assert_consistent()
