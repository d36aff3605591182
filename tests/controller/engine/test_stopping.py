"""SIGTERM, with calls and learning under way."""

import ssl
import sys
import threading
from contextlib import ExitStack, closing

import pytest
from frameworks import FRAMEWORKS
from live import Controller, certificate
from raw_http import ANY_PORTS, BODY, HELD, answer, connect, post

from pricepath.controller.bookings.learner import Learner
from pricepath.controller.ledger.store import Ledger
from pricepath.controller.settings import Settings
from pricepath.mechanisms import Loads, Request
from pricepath.testbed.emulation.machine import wait_until
from pricepath.topologies import load_network

# Lists the threads that the interpreter leaves behind. The process then outlives it by 0.3 s, as
# it may on a busy machine.
WATCHED_EXIT = """
import atexit, ctypes, faulthandler
atexit.register(faulthandler.dump_traceback, open("threads", "w"))
libc = ctypes.CDLL(None)
libc.__cxa_atexit(libc.usleep, ctypes.c_void_p(300_000), None)
"""


@pytest.fixture(params=FRAMEWORKS)
def start(request, tmp_path):
    def started(*flags):
        running = Controller(
            *("line:3", *ANY_PORTS, "--framework", request.param, "--switch-timeout", 600, *flags),
            folder=tmp_path,
            command=(sys.executable, "-c", WATCHED_EXIT + HELD, "controller"),
        )
        request.addfinalizer(running.process.kill)
        return running

    return started


def assert_ends_cleanly(controller):
    assert controller.process.wait(20) == 0
    log, threads = controller.log.read_text(), (controller.folder / "threads").read_text()
    assert "Traceback" not in log and log.endswith("stopped; the switches keep their rules\n")
    assert "most recent call first" in threads
    assert "uvicorn" not in threads and "learning.py" not in threads


def test_an_idle_tls_client_is_hung_up_on_and_no_loop_or_learner_is_left_running(start, tmp_path):
    cert, key = certificate("api", tmp_path)
    controller = start("--api-cert", cert, "--api-key", key)
    trust = ssl.create_default_context(cafile=cert)
    with trust.wrap_socket(connect(controller), server_hostname="127.0.0.1") as idle:
        idle.sendall(post())
        assert answer(idle)[0].status == 409
        controller.process.terminate()
        assert idle.recv(1) == b""
    assert_ends_cleanly(controller)


def test_calls_under_way_are_answered_and_a_stalled_one_is_not_waited_for(start):
    controller = start()

    def refuses_connections():
        try:
            connect(controller).close()
        except ConnectionError:
            return True
        return False

    hold = controller.folder / "hold"
    hold.touch()
    with ExitStack() as stack:
        taken, late, stalled = (stack.enter_context(connect(controller)) for _ in range(3))
        taken.sendall(post())
        wait_until((controller.folder / "held").exists, "the engine to take the call", 60)
        for connection in (late, stalled):
            connection.sendall(post("/v1/flows", "Expect: 100-continue").removesuffix(BODY))
            assert connection.recv(100).startswith(b"HTTP/1.1 100")

        controller.process.terminate()
        hold.unlink()
        wait_until(refuses_connections, "the API to close", 60)
        late.sendall(BODY)
        refusal, body = answer(late)
        assert refusal.status == 503 and b"shutting down" in body
        assert answer(taken)[0].status == 409
        assert_ends_cleanly(controller)


def test_learning_under_way_is_waited_for_and_the_rest_is_not_begun(tmp_path, caplog):
    begun, finish, finished = threading.Event(), threading.Event(), []

    def work():
        begun.set()
        finished.append(finish.wait(60))

    network, request = load_network("line:2"), Request("s1", "s2", 1)
    with closing(Ledger(tmp_path / "ledger")) as ledger:
        learner = Learner(Settings(), ledger, network)
    learner.mechanism.observe = lambda *_: work
    loads = Loads(network)
    for _ in range(2):
        learner.observe(request, learner.mechanism.decide(request, loads), loads)
    assert begun.wait(60)

    learner.stop(0.01)
    assert "exponential is still learning after 0.01 s" in caplog.text
    finish.set()
    learner.stop(60)
    assert finished == [True] and len(caplog.records) == 1
