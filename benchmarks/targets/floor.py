"""The least that an admission can take: an empty HTTP call, one commit, and ready-made rules.

It runs on pricepath's HTTP server. All else is done on that one thread, on bare sockets.
"""

import json
import socket
import threading
from collections import deque
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from pricepath.controller.api.server.connections import asgi_server
from pricepath.controller.openflow.codec import HEADER
from pricepath.controller.runtime.sockets import listen

from .plain_app import messages, open_ledger, read_flags, read_graph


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


def main() -> None:
    flags = read_flags()
    graph, ledger = read_graph(flags.network), open_ledger(flags.state)
    switches: dict[int, Switch] = {}
    ready: deque[tuple[str, list[tuple[Switch, bytes]]]] = deque()

    def greet(connection: socket.socket) -> None:
        switch = Switch(connection)
        switches[switch.dpid] = switch

    def accept(listener: socket.socket) -> None:
        while True:
            threading.Thread(target=greet, args=[listener.accept()[0]]).start()

    def prepare(flow: dict[str, Any]) -> None:
        writes = []
        for own in messages(graph, switches, flow, flow["paths"][0]["nodes"]):
            for message in own:
                message.set_xid(1 if message is own[-1] else 0)
                message.serialize()
            writes.append((own[0].datapath, b"".join(message.buf for message in own)))
        ready.append((json.dumps(flow), writes))

    def install() -> None:
        record, writes = ready.popleft()
        with ledger:
            ledger.execute("INSERT INTO flows VALUES (NULL, ?)", [record])
        for switch, data in writes:
            switch.send(data)
        for switch, _ in writes:
            switch.wait_for(ofp.OFPT_BARRIER_REPLY, 1)

    async def site(scope: dict[str, Any], receive: Any, send: Any) -> None:
        answer = b"{}"
        if scope["path"] == "/v1/flows":
            install()
        elif scope["path"] == "/prepare":
            prepare(json.loads((await receive())["body"]))
        else:
            answer = json.dumps({"switches": len(switches)}).encode()
        headers = [(b"content-length", b"%d" % len(answer))]
        await send({"type": "http.response.start", "status": 201, "headers": headers})
        await send({"type": "http.response.body", "body": answer})

    threading.Thread(target=accept, args=[listen("--listen", str(flags.listen))]).start()
    asgi_server(site, None).run([listen("--api", str(flags.api))])


if __name__ == "__main__":
    main()
