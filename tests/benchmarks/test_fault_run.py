"""A short fault run finds nothing, and finds every kind of sabotage."""

import json
import subprocess
import sys

import pytest
from commands import ROOT

pytestmark = pytest.mark.emulation


def fault_run(*flags):
    command = [sys.executable, ROOT / "benchmarks/faults.py", "--json", *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)
    print(report["log"])
    return done.returncode, report


def test_overlapping_faults_lose_nothing():
    code, report = fault_run("--seconds=9", "--seed=7")
    assert (code, report["findings"]) == (0, [])
    assert {"cut", "flap", "silence", "wipe", "move", "kill", "freeze"} <= report["faults"].keys()
    assert report["outcomes"]["admitted"] == report["outcomes"]["released"] >= 5


def test_each_sabotage_is_found():
    signs = {
        "missing-rule": ("rules at 201", "has no rule"),
        "lost-booking": ("ledger at 201", "is not in the ledger"),
        "secret-booking": ("ledger", "no client was told"),
        "stray-rule": ("rules", "stray rule of flow 999999"),
        "lost-packets": ("packets", "and 0 of"),
    }
    harms = [f"--sabotage={name}" for name in signs]
    code, report = fault_run("--seconds=0", "--patience=0", *harms)
    assert code == 1
    for name, (check, words) in signs.items():
        assert any(f["check"] == check and words in f["detail"] for f in report["findings"]), name
