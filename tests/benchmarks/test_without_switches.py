"""The benchmarks that need no switches run at a tiny size, and print their rows."""

import re
import runpy
import sys

import pytest
from commands import ROOT

RATIO = r"^\| .+( \| \d[\d,.e+-]*){2} \| \S+ \| \d[\d,.e+-]* \|  \|$"
ROWS = {
    "run.py replay": (RATIO, 10),
    "run.py decision": (RATIO, 2),
    "run.py bookings": (RATIO, 9),
    "run.py convex": (RATIO, 1),
    "run.py sweeps": (RATIO, 1),
    "adaptive.py": (r"( \| [\d.]+%){2} \|$", 9),
    "auction.py": (r"\| [12] of 2( \| [\d.]+){6} \|$", 4),
    "optimum.py": (r"^\| `(bound|exact)` .* [\d.]+% \|$", 5),
    "protection.py": (r" [1-9]\d* of 20 admitted; shared backups set aside \d+%", 2),
    "qos.py": (r" ms, 0 of \d+ cut short$", 5),
    "reading.py": (r"take [\d.]+ × the time, [\d.]+ × the memory$", 9),
    "simulation.py": (r": \d+ faults, 0 findings, [\d.]+ s of CPU$", 2),
    "split.py": (r"^\| [a-z][^|]+( \| \d[\d.e+-]*){2,4} \|$", 6),
}


@pytest.mark.parametrize("benchmark", ROWS)
def test_a_benchmark_runs_tiny(benchmark, monkeypatch, capsys):
    script, *words = benchmark.split()
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr(sys, "argv", [script, *words, "--tiny"])
    try:  # In this process, since starting one takes longer than most of them.
        runpy.run_path(str(ROOT / "benchmarks" / script), run_name="__main__")
    except SystemExit as ended:
        assert not ended.code
    (row, count), printed = ROWS[benchmark], capsys.readouterr().out
    assert len(re.findall(row, printed, re.MULTILINE)) == count, printed
