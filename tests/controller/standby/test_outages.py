"""While the database is away, no caller is told what a restart would undo."""

import signal
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from driven import Driven
from live import eventually

from pricepath.controller.client import ApiError, following
from pricepath.controller.framework import ofp


@pytest.fixture(scope="module")
def net(tmp_path_factory, postgres):
    flags = ("--state", postgres.database(), "--mechanism", "market")
    with Driven(tmp_path_factory.mktemp("outages"), "line:2", *flags) as running:
        yield running


@contextmanager
def then_restarted(net, postgres):
    """The block stops the database. What the controller could not write is lost with it."""
    try:
        yield
    finally:
        net.controller.stop(signal.SIGKILL)
        postgres.start()
    net.controller.start()
    net.connect()


def error_of(call, *arguments, **fields):
    with pytest.raises(ApiError) as caught:
        call(*arguments, **fields)
    return caught.value


def test_a_booking_that_fails_is_in_doubt_until_the_ledger_has_its_failure(net, postgres):
    def fall_silent(kind, *_):
        if kind == ofp.OFPT_METER_MOD:
            postgres.stop()
        return postgres.process.poll() is not None

    with then_restarted(net, postgres):
        net.switches["s1"].intercept = fall_silent
        error = error_of(net.book, "s1", "s2", 1, 1, duration=60, key="once")
        net.switches["s1"].intercept = None
    flow = net.book("s1", "s2", 1, 1, duration=60, key="once")
    assert net.events(flow) == ["admitted"] and len(net.client.flows()) == 1
    assert (error.status, error.problem.get("outcome")) == (507, "unknown")
    net.client.release(flow["id"])


def test_a_flow_whose_end_is_not_in_the_ledger_is_not_said_to_be_gone(net, postgres):
    flow = net.book("s1", "s2", 4, 2)
    rival = net.book("s1", "s2", 10, 3, start=flow["expires"], duration=10)
    assert rival["admitted"]
    with then_restarted(net, postgres):
        postgres.stop()
        net.at(3400)
        net.at(3700)
        assert net.client.flows() == []
        error = error_of(net.client.release, flow["id"])
        assert error_of(net.client.release, 999).status == 404

    def renewed():
        assert net.state(flow) == "up"

    eventually(renewed)
    assert error.status == 507 and "may come back" in str(error)


def test_a_reader_of_events_waits_for_the_database(monkeypatch):
    monkeypatch.setattr(following, "RETRY_SECONDS", 0)
    answers = [b'data: {"id": 1, "kind": "stream"}\n', 507, b'data: {"id": 2, "kind": "flow"}\n']

    def lines(*_, **__):
        if (answer := answers.pop(0)) == 507:
            raise ApiError(507, {"detail": "the ledger cannot be read"})
        return iter([answer])

    assert next(following.follow(SimpleNamespace(lines=lines), "/v1/events", 5))["id"] == 2
