"""A switch's connection, with a socket in the switch's place."""

import random
import socket
import threading
from contextlib import contextmanager
from queue import SimpleQueue

from pricepath.controller import events, wire
from pricepath.controller.datapath import QuickDatapath
from pricepath.controller.framework import ofp
from pricepath.controller.openflow import Channel
from pricepath.controller.rules import Rule


@contextmanager
def connected():
    """The controller's datapath, and the switch's socket after the hello."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        switch = socket.create_connection(listener.getsockname(), 30)
        ours, address = listener.accept()
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    datapath = QuickDatapath(ours, address)
    serving = threading.Thread(target=datapath.serve, daemon=True)
    serving.start()
    with ours:
        with switch:
            assert switch.recv(8)[1] == ofp.OFPT_HELLO
            yield datapath, switch
        serving.join(30)
    assert not serving.is_alive()


def test_writes_that_the_socket_cannot_take_at_once_stay_whole_and_in_order():
    draw = random.Random(0)
    writes = [draw.randbytes(draw.choice([1, 8, 300, 400_000])) for _ in range(60)]
    with connected() as (datapath, switch), switch.makefile("rb") as stream:
        for data in writes[:12]:  # Nothing is read yet, so the socket fills.
            datapath.send(data)
        rest = threading.Thread(target=lambda: list(map(datapath.send, writes[12:])))
        rest.start()
        assert stream.read(sum(map(len, writes))) == b"".join(writes)
        rest.join()


def test_answers_are_read_however_the_stream_is_cut_and_xids_wrap_round():
    posted = SimpleQueue()
    with connected() as (datapath, switch):
        channel = Channel(datapath, posted.put)
        datapath.tap(channel.take)
        channel._xid = ofp.MAX_XID - 1
        _, (rule, barrier) = channel.encode([(None, Rule(0, 1, ()))], ())
        error = wire.HEADER.pack(4, ofp.OFPT_ERROR, 12, rule) + bytes([0, 5, 0, 1])
        replies = [wire.HEADER.pack(4, ofp.OFPT_BARRIER_REPLY, 8, xid) for xid in (0, barrier)]
        switch.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in b"".join([error, *replies]):
            switch.sendall(bytes([byte]))
        assert [posted.get(timeout=30) for _ in range(2)] == [
            events.Rejected(channel, 1, "OFPFMFC_TABLE_FULL(1)"),
            events.Confirmed(channel, 2),
        ]
