"""A switch's connection, with a socket in the switch's place."""

import random
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

import pytest

from pricepath.controller.framework import ofp
from pricepath.controller.openflow import codec, events
from pricepath.controller.openflow.channel import Channel
from pricepath.controller.openflow.datapath import QuickDatapath, be_patient
from pricepath.controller.openflow.entries import Rule
from pricepath.controller.openflow.reader import Reader
from pricepath.controller.openflow.receiver import Receiver


@pytest.fixture(params=["own thread", "receiver"])
def receiver(request):
    return Receiver() if request.param == "receiver" else None


@contextmanager
def connected(receiver, failures=None):
    """The controller's datapath, and the switch's socket after the hello."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        switch = socket.create_connection(listener.getsockname(), 30)
        ours, address = listener.accept()
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    datapath = QuickDatapath(ours, address, receiver)

    def serve():
        try:
            datapath.serve()
        except (ValueError, struct.error) as error:
            failures.put(error)

    serving = threading.Thread(target=serve, daemon=True)
    serving.start()
    with ours:
        with switch:
            assert switch.recv(8)[1] == ofp.OFPT_HELLO
            yield datapath, switch
        serving.join(30)
    assert not serving.is_alive()


def test_writes_that_the_socket_cannot_take_at_once_stay_whole_and_in_order(receiver):
    draw = random.Random(0)
    writes = [draw.randbytes(draw.choice([1, 8, 300, 400_000])) for _ in range(60)]
    with connected(receiver) as (datapath, switch), switch.makefile("rb") as stream:
        for data in writes[:12]:  # Nothing is read yet, so the socket fills.
            datapath.send(data)
        rest = threading.Thread(target=lambda: list(map(datapath.send, writes[12:])))
        rest.start()
        assert stream.read(sum(map(len, writes))) == b"".join(writes)
        rest.join()


def test_answers_are_read_however_the_stream_is_cut_and_xids_wrap_round(receiver):
    posted = SimpleQueue()
    with connected(receiver) as (datapath, switch):
        channel = Channel(datapath)
        datapath.tap(Reader(channel, posted.put).take)
        channel._xid = ofp.MAX_XID - 1
        _, (rule, barrier) = channel.encode([(None, Rule(0, 1, ()))], ())
        error = codec.HEADER.pack(4, ofp.OFPT_ERROR, 12, rule) + bytes([0, 5, 0, 1])
        replies = [codec.HEADER.pack(4, ofp.OFPT_BARRIER_REPLY, 8, xid) for xid in (0, barrier)]
        switch.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in b"".join([error, *replies]):
            switch.sendall(bytes([byte]))
        assert [posted.get(timeout=30) for _ in range(2)] == [
            events.Rejected(channel, 1, "OFPFMFC_TABLE_FULL(1)"),
            events.Confirmed(channel, 2),
        ]


def message(kind, xid, body=b""):
    return codec.HEADER.pack(4, kind, 8 + len(body), xid) + body


def barrier_reply(xid):
    return message(ofp.OFPT_BARRIER_REPLY, xid)


def dump_reply(xid, rules=b""):
    return message(ofp.OFPT_MULTIPART_REPLY, xid, struct.pack("!HH4x", ofp.OFPMP_FLOW, 0) + rules)


def test_each_answer_comes_once_and_in_order_whichever_thread_reads_it(receiver):
    draw, posted = random.Random(0), SimpleQueue()
    echo = message(ofp.OFPT_ECHO_REQUEST, 0)  # For the framework.
    stream = b"".join(
        draw.choice([barrier_reply] * 5 + [dump_reply])(xid) + echo * (draw.random() < 0.1)
        for xid in range(1, 2001)
    )
    with connected(receiver) as (datapath, switch):
        datapath.tap(Reader(Channel(datapath), posted.put).take)
        switch.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while stream:
            cut = draw.randint(1, 40)
            switch.sendall(stream[:cut])
            stream = stream[cut:]
        assert [posted.get(timeout=30).xid for _ in range(2000)] == list(range(1, 2001))
    assert posted.empty()


@pytest.mark.parametrize(
    "malformed", [dump_reply(1, bytes(8)), message(ofp.OFPT_ERROR, 1)], ids=["dump", "error"]
)
def test_a_malformed_answer_ends_only_its_own_connection(receiver, malformed):
    posted, failures = SimpleQueue(), SimpleQueue()
    with connected(receiver, failures) as (faulty, bad), connected(receiver) as (sound, good):
        for datapath in (faulty, sound):
            datapath.tap(Reader(Channel(datapath), posted.put).take)
        bad.sendall(malformed + barrier_reply(2))
        failures.get(timeout=30)
        good.sendall(barrier_reply(3))
        assert posted.get(timeout=30).xid == 3


def test_a_connection_that_is_closed_here_ends_though_its_switch_stays_silent(receiver):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        switch = socket.create_connection(listener.getsockname(), 30)
        ours, address = listener.accept()
    with ours, switch:
        datapath = QuickDatapath(ours, address, receiver)
        ours.settimeout(0.05)
        serving = threading.Thread(target=datapath.serve, daemon=True)
        serving.start()
        assert switch.recv(8)[1] == ofp.OFPT_HELLO
        datapath.close()
        serving.join(30)
        assert not serving.is_alive()


def test_the_receiver_reads_again_after_another_thread_has_stood_in():
    receiver, heard = Receiver(), SimpleQueue()
    ours, theirs = socket.socketpair()

    def read():
        heard.put(data := ours.recv(1, socket.MSG_DONTWAIT))
        return bool(data)

    with ours, ThreadPoolExecutor() as pool:
        with theirs:
            lent = pool.submit(receiver.lend, ours.fileno(), read, 30)
            theirs.send(b"1")
            assert heard.get(timeout=30) == b"1"
            receiver.stand_in(lambda: False, 0.01)
            theirs.send(b"2")
            assert heard.get(timeout=30) == b"2"
        assert lent.result(30)


def test_writes_wait_for_a_slow_switch_and_hold_nobody_up(receiver):
    writes = [bytes([number]) * 50_000 for number in range(100)]
    with connected(receiver) as (datapath, switch), switch.makefile("rb") as stream:
        be_patient(datapath)
        datapath.socket.settimeout(0.01)
        for data in writes:  # More than the framework would queue.
            datapath.send(data)
        time.sleep(0.1)  # Ten times the socket's timeout.
        assert stream.read(sum(map(len, writes))) == b"".join(writes)
