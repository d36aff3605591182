"""The event stream, on the wire."""

import http.client
import json
import signal
import socket
import time
from contextlib import ExitStack, closing

import pytest
from live import eventually
from raw_http import connect
from scripted import Fabric
from tenants import BLUE, NOC, RED, ask, tokens_flag

from pricepath.controller.api.feed import KEPT, MAX_STREAMS_OF_TENANT


class Listener:
    def __init__(self, net, query="", token=NOC, **headers):
        self._connection = http.client.HTTPConnection(net.controller.url[7:], timeout=30)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        headers["Authorization"] = f"Bearer {token}"
        self._connection.request("GET", f"/v1/events?{query}", headers=headers)
        self.response = self._connection.getresponse()

    def __iter__(self):
        for line in self.response:
            if line.startswith(b"id: "):
                event = json.loads(self.response.readline().removeprefix(b"data: "))
                assert event["id"] == int(line[4:])
                yield event

    def take(self, count):
        return [event for _, event in zip(range(count), self, strict=False)]

    def close(self):
        self.response.close()
        self._connection.close()


def told(events):
    return [(event["kind"], event["event"], event.get("flow")) for event in events]


def past(net, query, token=NOC):
    with closing(Listener(net, f"follow=false&{query}", token)) as listener:
        first, *events, last = listener
    assert told([first, last]) == [("stream", "open", None), ("stream", "end", None)]
    return events


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    with Fabric(folder, "line:2", *tokens_flag(folder), token=NOC) as net:
        yield net


def test_an_operator_hears_everything_and_a_tenant_its_own(net):
    with closing(Listener(net)) as noc, closing(Listener(net, token=RED)) as red:
        assert noc.response.headers["Content-Type"] == "text/event-stream"
        assert told(noc.take(1) + red.take(1)) == [("stream", "open", None)] * 2
        theirs = net.book("s1", "s2", 1, 1, tenant="blue")["id"]
        net.client.release(theirs)
        own = net.book("s1", "s2", 1, 2, tenant="red")["id"]
        net.set_link(0, up=False)
        heard = noc.take(5)
        assert told(heard) == [
            ("flow", "admitted", theirs),
            ("flow", "released", theirs),
            ("flow", "admitted", own),
            ("link", "down", None),
            ("flow", "down", own),
        ]
        assert heard[3]["nodes"] == ["s1", "s2"] and heard[2]["detail"] == "s1 > s2"
        assert red.take(2) == [heard[2], heard[4]]
        net.set_link(0, up=True)
        assert told(noc.take(2)) == [("link", "up", None), ("flow", "up", own)]
        window = net.client.add_maintenance(time.time() + 900, time.time() + 999, link=["s1", "s2"])
        assert noc.take(1)[0]["maintenance"] == window["id"]
        net.client.remove_maintenance(window["id"])
        net.client.release(own)
    assert past(net, f"after=0&flow={theirs}") == past(net, "after=0", BLUE) == heard[:2]
    assert past(net, f"after=0&flow={theirs}", RED) == past(net, "after=0&kind=link", RED) == []
    assert past(net, "last=1", BLUE) == past(net, "last=1&tenant=blue") == heard[1:2]
    assert {event["switch"] for event in past(net, "after=0&kind=switch")} == {"s1", "s2"}


def test_bad_calls_get_problems_and_head_ends(net):
    assert ask(net, "/v1/events?kind=flows")[0] == 422
    assert ask(net, "/v1/events?tenant=blue", RED)[0] == 403
    assert ask(net, "/v1/events", method="HEAD") == (200, "")
    with closing(Listener(net, "flwo=1", Last_Event_ID="999999")) as listener:
        opened, gap = listener.take(2)
    assert "did you mean 'flow'" in opened["warnings"][0]
    assert gap["event"] == "gap" and gap["id"] == opened["id"] < 999999


def test_a_tenant_has_only_so_many_streams_and_gets_them_back(net):
    with ExitStack() as streams:
        for _ in range(MAX_STREAMS_OF_TENANT):
            streams.enter_context(closing(Listener(net, token=BLUE)))
        assert ask(net, "/v1/events?follow=false", BLUE)[0] == 429
        assert ask(net, "/v1/events?follow=false", RED)[0] == 200

    def freed():
        assert ask(net, "/v1/events?follow=false", BLUE)[0] == 200

    eventually(freed)


def test_a_reader_far_behind_loses_nothing_and_a_restart_is_no_gap(net):
    with closing(Listener(net)) as early, connect(net.controller) as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        deaf.sendall(f"GET /v1/events HTTP/1.1\r\nAuthorization: Bearer {NOC}\r\n\r\n".encode())
        (opened,) = early.take(1)
        hold = {"src": "s1", "dst": "s2", "rate": 1e-3, "hold": 0.001}
        count = KEPT // 2 + 100
        for ports in (range(1, 601), range(601, count + 1)):
            net.client.request_many(
                hold | {"match": {"protocol": "udp", "dst_port": p}} for p in ports
            )
        live = early.take(2 * count)
        assert [event["id"] - opened["id"] for event in live] == list(range(1, 2 * count + 1))
        assert past(net, f"after={opened['id']}") == live
        net.restart(signal.SIGTERM)
        assert told(early) == [("stream", "closed", None)]
    flow = net.book("s1", "s2", 1, 1)
    with closing(Listener(net, "after=0&kind=flow,link", Last_Event_ID=live[-2]["id"])) as again:
        _, last, new = again.take(3)
    assert last == live[-1] and told([new]) == [("flow", "admitted", flow["id"])]
