"""How many cores there are to use, and keeping each job to one of them."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import highspy
from threadpoolctl import threadpool_limits

_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """Those that the process may run on, or fewer in a container with a CPU quota. Linux only."""
    cores = len(os.sched_getaffinity(0))
    try:
        quota, period = map(int, _QUOTA.read_text().split())
    except (OSError, ValueError):  # The quota is "max" where there is none.
        return cores
    return min(cores, math.ceil(quota / period))


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS sums in an order that depends on its threads, and the cores all have a job anyway."""
    solver: Any = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    # HiGHS keeps the threads of its first run, even of an empty one, until it is reset.
    solver.resetGlobalScheduler(True)
    solver.run()
    try:
        with threadpool_limits(1):
            yield
    finally:
        solver.resetGlobalScheduler(True)
