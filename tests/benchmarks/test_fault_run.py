"""A short fault run finds nothing, and finds every kind of sabotage."""

import json

import pytest
from commands import run_script

pytestmark = pytest.mark.emulation


def fault_run(*flags):
    done = run_script("benchmarks/faults.py", "--json", *flags)
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)
    print(report["log"])
    return done.returncode, report


def test_overlapping_faults_lose_nothing():
    code, report = fault_run("--standby", "--seconds=4", "--pace=4", "--seed=7")
    assert (code, report["findings"]) == (0, [])
    assert len(report["faults"]) == 16 and report["events"]["takeovers"] >= 1
    assert report["outcomes"]["admitted"] >= 9


def test_each_sabotage_is_found():
    signs = {
        "missing-rule": [("rules at 201", "has no rule")],
        "lost-booking": [("ledger at 201", "is not in the ledger")],
        "secret-booking": [("ledger", "no client was told")],
        "lost-change": [("ledger", "'rate': (0.25, 0.125)")],
        "doubled-circuit": [
            ("circuits", "share a label"),
            ("circuits", "share a VLAN"),
            ("loads", "reserved for"),
            ("loads", "on the calendar for"),
        ],
        "overbooked-later": [("room", "has 11 Mbit/s later")],
        "overbooked-backup": [("room", "now with its backups"), ("loads", "backup for 11")],
        "forbidden-path": [("routes", "against its terms")],
        "overslept": [("timing", "flow 1 is still up")],
        "overcharge": [("charges", "agreed to at most"), ("invoices", "is charged 1000000000000")],
        "double-charge": [("charges", "twice for the same time"), ("charges", "was not up")],
        "passed-budget": [("budgets", "poor may owe more"), ("invoices", "over its budget")],
        "lost-event": [("events", "the stream gave"), ("events", "the webhook gave")],
        "stray-rule": [("rules", "stray rule of flow 999999")],
        "stray-group": [("rules", "stray group")],
        "missing-backup": [("rules", "has no backup rule")],
        "lost-packets": [("packets", "and 0 of")],
        "lost-frames": [("packets", "frames do not arrive")],
    }
    harms = [f"--sabotage={name}" for name in signs]
    code, report = fault_run("--seconds=0", "--patience=0", *harms)
    assert code == 1
    found = [(finding["check"], finding["detail"]) for finding in report["findings"]]
    missed = [
        (name, words)
        for name, own in signs.items()
        for check, words in own
        if not any(by == check and words in detail for by, detail in found)
    ]
    assert missed == []
