"""The benchmarks that need switches run at a tiny size, and print their rows."""

import re

import pytest
from commands import run_script

ROW = r"^\| .+( \| [\d,.e+-]+){2} \| \S+ \| [\d,.e+-]+ \|  \|$"
BENCHMARKS = {
    "run.py admission": (ROW, 5),
    "run.py growth": (ROW, 10),
    "run.py ledger": (ROW, 4),
    "run.py overload": (ROW, 1),
    "run.py emulation": (ROW, 1),
    "run.py churn": (ROW, 4),
    "circuits.py": (r": [\d.]+%$", 4),
    "dashboard.py": (r"^[a-z/\d]+ +[\d.]+$", 9),
    "failover.py": (r"cut: median \d+, worst \d+$", 2),
    "listing.py": (r" ms against .* times$", 3),
    "watching.py": (r"^ +1( +[\d.]+){3}$", 1),
}


@pytest.mark.emulation
@pytest.mark.parametrize("benchmark", BENCHMARKS)
def test_a_benchmark_runs_and_prints_its_rows(benchmark, tmp_path):
    script, *part = benchmark.split()
    done = run_script(f"benchmarks/{script}", *part, "--tiny", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    row, count = BENCHMARKS[benchmark]
    assert len(re.findall(row, done.stdout, re.MULTILINE)) == count, done.stdout
