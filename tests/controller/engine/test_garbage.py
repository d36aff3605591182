"""The collector seldom looks at old objects, so calls must leave no cycles behind."""

import signal
import sys

import pytest
from scripted import Fabric

from pricepath.controller import ApiError
from pricepath.testbed.emulation.machine import wait_until

COUNTING = """
import gc, pathlib, signal
from pricepath.cli import main

def count(*_):
    gc.collect()
    kinds = [type(found).__name__ for found in gc.garbage]
    pathlib.Path("garbage").write_text(f"{kinds.count('Problem')} {kinds.count('Flow')}")

gc.set_debug(gc.DEBUG_SAVEALL)
signal.signal(signal.SIGUSR2, count)
main()
"""


def test_a_refusal_does_not_keep_its_rounds_flows(tmp_path):
    command, garbage = (sys.executable, "-c", COUNTING, "controller"), tmp_path / "garbage"
    with Fabric(tmp_path, "line:2", command=command) as net:
        asked = [{"src": "s1", "dst": "s2", "rate": rate} for rate in (99, 1)]
        refused, booked = net.client.request_many(asked)
        assert (refused["status"], booked["status"]) == (409, 201)
        net.client.release(booked["id"])
        assert not net.book("s1", "s2", 99, 5)["admitted"]
        with pytest.raises(ApiError):
            net.client.release(booked["id"] + 1)
        for _ in range(2):  # So that no thread still holds the last call.
            net.client.flows()
        net.controller.process.send_signal(signal.SIGUSR2)
        assert wait_until(lambda: garbage.exists() and garbage.read_text(), "the count") == "0 0"
