"""A short run of takeovers on real switches finds nothing wrong."""

import json
import subprocess
import sys

import pytest
from commands import ROOT


@pytest.mark.emulation
def test_a_freeze_and_a_kill_under_load_lose_no_booking_and_no_packet():
    command = [sys.executable, ROOT / "benchmarks/takeover.py", "--json", "--takeovers=2"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)
    print(report["log"])
    assert (report["takeovers"], report["findings"]) == ({"freeze": 1, "kill": 1}, [])
    assert report["rows"] > report["bookings"] > 4 and report["packets"] > 100
