"""`pricepath compare` on all cores beside one worker: whole commands, start-up counted."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from pricepath.testbed.sweeps.threads import usable_cores

from .ratios import Ratio, Unfair, race

COMPARE = "compare sndlib/geant --capacity 1000 --traffic 1500 --load 3 --seeds 16 --json"


def measure() -> Iterator[Ratio]:
    outputs = set()
    with tempfile.TemporaryDirectory() as cache:

        def run(*flags: str) -> None:
            command = [sys.executable, "-m", "pricepath.cli", *COMPARE.split(), *flags]
            where = os.environ | {"XDG_CACHE_HOME": cache}
            outputs.add(subprocess.run(command, env=where, capture_output=True, check=True).stdout)

        together, alone = race(run, partial(run, "--workers", "1"), rounds=3)
    if len(outputs) > 1:
        raise Unfair("the output depends on the number of workers")
    what = f"a comparison of 16 seeds on {usable_cores()} cores, beside one worker"
    yield Ratio(what, 60 / together, 60 / alone, "sweeps/min")
