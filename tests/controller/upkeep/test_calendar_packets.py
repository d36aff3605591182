"""Bookings over time, on real switches and the real clock."""

import signal
import socket
import threading
import time

import pytest
from live import Bed, eventually, isolated

from pricepath.testbed.emulation.isolation import socket_in
from pricepath.testbed.emulation.senders.udp import send_udp

pytestmark = pytest.mark.timeout(120)


def sent_times(got):
    return [arrival - delay for arrival, delay in zip(got.arrivals, got.delays, strict=True)]


@pytest.mark.alone
@isolated
def test_packets_start_and_stop_on_time_after_a_kill_and_bookings_that_meet_do_no_harm():
    bed = Bed("line:3", "--unreserved", "drop", capacity=2)
    began = time.time()
    bed.restart(signal.SIGKILL)
    start = time.time() + 2 * (time.time() - began) + 2  # Ample for another restart.
    for number in range(2):
        bed.book("s1", "s3", 2, number + 1, start=start + 2 * number, duration=2)
    bed.restart(signal.SIGKILL)
    streams = [bed.stream("s1", "s3", 1.6, port, frame=200) for port in (1, 2)]
    for number, got in enumerate(send_udp(streams, start + 4.3 - time.time()).receptions):
        begins, times = start + 2 * number, sent_times(got)
        print("late, ms:", (min(times) - begins) * 1e3, (max(times) - begins - 2) * 1e3)
        assert min(times) == pytest.approx(begins, abs=0.1)
        assert max(times) == pytest.approx(begins + 2, abs=0.1)
        assert len(times) >= 0.9 * 2 * 1000
    assert [(flow["state"], flow["held"]) for flow in bed.client.history()] == [("expired", 2)] * 2
    assert bed.rig.flow_entries() == 0


@isolated
def test_a_change_loses_no_packet_on_its_own_path_or_on_another():
    bed = Bed("ring:3", "--unreserved", "drop")
    bed.book("s1", "s2", 5, 9, max_hops=1)
    blocker = bed.book("s1", "s3", 10, 8, max_hops=1)
    flow = bed.book("s1", "s2", 3, 1, duration=600)
    bed.client.release(blocker["id"])
    answers = []

    def change(_):
        if len(answers) < 4:
            answers.append(bed.client.change(flow["id"], rate=(4, 2, 11, 8)[len(answers)]))

    assert bed.shares([bed.stream("s1", "s2", 1, 1, frame=200)], 3, tick=in_background(change)) == [
        1
    ]
    assert [len(answer["paths"]) and answer["paths"][0]["nodes"] for answer in answers] == [
        *[["s1", "s2"]] * 2,
        0,
        ["s1", "s3", "s2"],
    ]
    eventually(bed.assert_consistent)


def in_background(task):
    """A `tick` that holds up no sender, and runs one task at a time."""
    idle = threading.Lock()

    def run(elapsed):
        try:
            task(elapsed)
        finally:
            idle.release()

    return lambda elapsed: (
        idle.acquire(False) and threading.Thread(target=run, args=(elapsed,)).start()
    )


@isolated
def test_a_tcp_transfer_that_pauses_for_a_dearer_booking_meets_its_deadline():
    bed = Bed("line:3", "--unreserved", "drop")
    bed.rig.fill_arp_caches([("s1", "s3")])
    size, now = 5_000_000, time.time()
    bed.book("s1", "s3", 10, 9, start=now + 2, duration=1, value=1000)
    # A sender does not know when its pause ends, and retries only after a doubled timeout.
    terms = {"volume": size * 1.05 + 1_250_000, "deadline": now + 9, "max_total": 100}
    flow = bed.book("s1", "s3", 10, 1, "tcp", **terms)
    assert [piece["end"] for piece in flow["schedule"]][:-1] == [now + 2]
    hosts = bed.rig.hosts
    with (
        socket_in(hosts["s3"].pid, socket.SOCK_STREAM) as listener,
        socket_in(hosts["s1"].pid, socket.SOCK_STREAM) as sender,
    ):
        listener.bind(("", 1))
        listener.listen()
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        sender.connect((bed.rig.address("s3"), 1))
        threading.Thread(target=sender.sendall, args=(bytes(size),), daemon=True).start()
        receiver, _ = listener.accept()
        receiver.settimeout(9)
        with receiver, receiver.makefile("rb") as stream:
            assert len(stream.read(size)) == size and time.time() < terms["deadline"]

    def over():
        events = [event["event"] for event in list(bed.client.history())[1]["events"]]
        assert events[:3] == ["admitted", "paused", "started"] and events[3:] in (
            ["expired"],
            ["completed"],
        )

    eventually(over)
