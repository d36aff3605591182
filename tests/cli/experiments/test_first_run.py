"""A first run of an installed copy, with no kernel in the cache."""

import json
import subprocess
import time

import numba
import pytest
from installing import install

from pricepath.mechanisms.compiling import COMPILING, working_clock


@pytest.mark.busy
def test_a_first_run_says_once_that_it_compiles_and_finds_what_the_second_does(tmp_path):
    command = "compare ring:6 --traffic=60 --seeds=2 --workers=2 --mechanism=exponential --json"
    program = install("wheel", tmp_path) / "bin/pricepath"
    cold, warm = (
        subprocess.run(
            [program, *command.split(), "--time-limit=2"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert (cold.stderr.count(COMPILING), warm.stderr.count(COMPILING)) == (1, 0)
    assert json.loads(cold.stdout) == json.loads(warm.stdout)


def test_the_solvers_clock_stops_while_a_kernel_compiles():
    kernel = numba.njit(lambda count: sum([step * step for step in range(count)]))
    began = time.monotonic(), working_clock()
    assert kernel(4) == 14
    assert 0 <= working_clock() - began[1] < (time.monotonic() - began[0]) / 2
