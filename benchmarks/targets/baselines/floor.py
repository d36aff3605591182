"""The least that an admission can take: an empty HTTP call, one commit, and ready-made rules.

It runs on pricepath's HTTP server. All else is done on that one thread, on bare sockets. Calls that
wait together share a commit and a round of barriers, and are waited for as pricepath's are.
"""

import asyncio
import json
import socket
import sqlite3
import threading
import time
from collections import defaultdict, deque
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from pricepath.controller.api.server.connections import asgi_server
from pricepath.controller.engine.loop import MAX_LINGER_SECONDS
from pricepath.controller.openflow.codec import HEADER, barrier
from pricepath.controller.runtime.sockets import listen

from .plain_app import messages, open_ledger, read_flags, read_graph

BETWEEN, LAST = barrier(0), barrier(1)  # After a switch's meters, and after its rules.


class Switch(ProtocolDesc):
    def __init__(self, connection: socket.socket) -> None:
        super().__init__(ofp.OFP_VERSION)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send, self._read = connection.sendall, connection.makefile("rb").read
        for kind in (ofp.OFPT_HELLO, ofp.OFPT_FEATURES_REQUEST):
            self.send(HEADER.pack(ofp.OFP_VERSION, kind, HEADER.size, 0))
        self.dpid = int.from_bytes(self.wait_for(ofp.OFPT_FEATURES_REPLY, 0)[:8])

    def wait_for(self, wanted: int, wanted_xid: int) -> bytes:
        while True:
            version, kind, length, xid = HEADER.unpack(self._read(HEADER.size))
            body = self._read(length - HEADER.size)
            if (kind, xid) == (wanted, wanted_xid):
                return body
            if kind == ofp.OFPT_ERROR:
                raise RuntimeError(f"the switch rejected a message: {body[:4].hex()}")
            if kind == ofp.OFPT_ECHO_REQUEST:
                self.send(HEADER.pack(version, ofp.OFPT_ECHO_REPLY, length, xid) + body)


class Ready(NamedTuple):
    """A flow's record, and the bytes of its meter and its rules for each switch."""

    record: tuple[str]
    meters: dict[Switch, bytes]
    rules: dict[Switch, bytes]


def made_ready(graph: Any, switches: dict[int, Switch], flow: dict[str, Any]) -> Ready:
    ready = Ready((json.dumps(flow),), {}, {})
    kinds = {parser.OFPMeterMod: ready.meters, parser.OFPFlowMod: ready.rules}
    for own in messages(graph, switches, flow, flow["paths"][0]["nodes"]):
        for message in own:
            if type(message) in kinds:
                message.set_xid(0)
                message.serialize()
                kinds[type(message)][message.datapath] = bytes(message.buf)
    return ready


class Rounds:
    """Each call installs the next flow that is `ready`."""

    def __init__(self, ledger: sqlite3.Connection) -> None:
        self.ready: deque[Ready] = deque()
        self._ledger = ledger
        self._waiting: list[asyncio.Future[None]] = []
        self._callers, self._linger_until = 0, 0.0  # As of the last round.
        self._timer: asyncio.TimerHandle | None = None

    async def admit(self) -> None:
        loop = asyncio.get_running_loop()
        self._waiting.append(answered := loop.create_future())
        if len(self._waiting) == 1:
            self._timer = loop.call_later(self._linger_until - time.monotonic(), self._round)
        if len(self._waiting) == self._callers:
            loop.call_soon(self._round)  # After the calls that have been read with this one.
        await answered

    def _round(self) -> None:
        if not (self._waiting and self._timer):
            return
        self._timer.cancel()
        began, waiting, self._waiting = time.monotonic(), self._waiting, []
        self._install([self.ready.popleft() for _ in waiting])
        for answered in waiting:
            answered.set_result(None)
        now, self._callers = time.monotonic(), len(waiting)
        self._linger_until = now + min((now - began) / 2, MAX_LINGER_SECONDS)

    def _install(self, flows: list[Ready]) -> None:
        with self._ledger:
            records = [flow.record for flow in flows]
            self._ledger.executemany("INSERT INTO flows VALUES (NULL, ?)", records)
        writes: dict[Switch, bytes] = defaultdict(bytes)
        for flow in flows:
            for switch, meter in flow.meters.items():
                writes[switch] += meter
        for switch in writes:
            writes[switch] += BETWEEN
        for flow in flows:
            for switch, rule in flow.rules.items():
                writes[switch] += rule
        for switch, data in writes.items():
            switch.send(data + LAST)
        for switch in writes:
            switch.wait_for(ofp.OFPT_BARRIER_REPLY, 1)


def main() -> None:
    flags = read_flags()
    graph, rounds = read_graph(flags.network), Rounds(open_ledger(flags.state))
    switches: dict[int, Switch] = {}

    def greet(connection: socket.socket) -> None:
        switch = Switch(connection)
        switches[switch.dpid] = switch

    def accept(listener: socket.socket) -> None:
        while True:
            threading.Thread(target=greet, args=[listener.accept()[0]]).start()

    async def site(scope: dict[str, Any], receive: Any, send: Any) -> None:
        answer = b"{}"
        if scope["path"] == "/v1/flows":
            await rounds.admit()
        elif scope["path"] == "/prepare":
            body, more = b"", True
            while more:
                part = await receive()
                body, more = body + part["body"], part["more_body"]
            rounds.ready += (made_ready(graph, switches, flow) for flow in json.loads(body))
        else:
            answer = json.dumps({"switches": len(switches)}).encode()
        headers = [(b"content-length", b"%d" % len(answer))]
        await send({"type": "http.response.start", "status": 201, "headers": headers})
        await send({"type": "http.response.body", "body": answer})

    threading.Thread(target=accept, args=[listen("--listen", str(flags.listen))]).start()
    asgi_server(site, None).run([listen("--api", str(flags.api))])


if __name__ == "__main__":
    main()
