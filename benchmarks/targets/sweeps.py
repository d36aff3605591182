"""`pricepath compare` on all cores beside one worker: whole commands, start-up counted."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from pricepath.testbed.sweeps.threads import usable_cores

from .ratios import Ratio, Unfair, race

COMPARE = "compare sndlib/geant --capacity 1000 --traffic {} --load 3 --seeds {} --json"


def measure(tiny: bool = False) -> Iterator[Ratio]:
    requests, seeds, rounds = (10, 2, 1) if tiny else (1500, 16, 2)
    words = COMPARE.format(requests, seeds).split()
    outputs = set()
    with tempfile.TemporaryDirectory() as cache:

        def run(*flags: str) -> None:
            command = [sys.executable, "-m", "pricepath.cli", *words, *flags]
            where = os.environ | {"XDG_CACHE_HOME": cache}
            outputs.add(subprocess.run(command, env=where, capture_output=True, check=True).stdout)

        together, alone = race(run, partial(run, "--workers", "1"), rounds=rounds)
    if len(outputs) > 1:
        raise Unfair("the output depends on the number of workers")
    what = f"a comparison of {seeds} seeds on {usable_cores()} cores, beside one worker"
    yield Ratio(what, 60 / together, 60 / alone, "sweeps/min")
