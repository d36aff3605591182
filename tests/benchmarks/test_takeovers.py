"""A short run of takeovers on real switches finds nothing wrong."""

import json

import pytest
from commands import run_script


@pytest.mark.emulation
def test_a_freeze_and_a_kill_under_load_lose_no_booking_and_no_packet():
    done = run_script("benchmarks/takeover.py", "--json", "--takeovers=2")
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)
    print(report["log"])
    assert (report["takeovers"], report["findings"]) == ({"freeze": 1, "kill": 1}, [])
    assert report["rows"] > report["bookings"] > 4 and report["packets"] > 100
