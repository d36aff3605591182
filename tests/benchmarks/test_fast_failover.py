"""On real switches and a full network, protected flows outlive cuts with the controller dead."""

import json
from statistics import median

import pytest
from commands import run_script


@pytest.mark.emulation
@pytest.mark.alone
def test_each_cut_costs_a_moment_and_bfd_finds_a_silent_one():
    done = run_script("benchmarks/fast_failover.py", "--json", "--rounds", "1")
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)
    print(report)
    # A packet is sent each ms. Unlike the time between arrivals, losses ignore a stalled sender.
    assert median(trial["lost"] for trial in report["cut"]) < 50
    assert min(trial["share"] for trial in report["cut"]) >= 0.95
    (silent,) = report["silent"]
    assert 100 < silent["lost"] < 700
    assert report["noticed"] < 3  # Probes take over 4 s.
