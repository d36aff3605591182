"""The real controller in simulated time, under calls and faults that a seed fixes.

Without flags it measures both targets: a busy month, and 100,000 faults across all mechanisms.
The exit code is 1 if a promise is broken.
"""

import argparse
import gc
import multiprocessing
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from simulation.seeded import FAULTS_PER_SEED, month, play, scene_of

FAULTS = 100_000
MONTH_SECONDS = 60
MS_PER_FAULT = 5
SEEDS_PER_LINE = 20  # Of progress.


def timed(scene):
    began = time.process_time()
    return play(scene), time.process_time() - began


def run(title, scenes, flags):
    """Play the scenes and print their sums. Returns faults, seconds of CPU and findings."""
    faults, counts, seconds, findings = Counter(), Counter(), 0.0, 0
    with ExitStack() as stack:
        each = stack.enter_context(multiprocessing.Pool(flags.jobs)).imap if flags.jobs > 1 else map
        for outcome, spent in each(timed, scenes):
            faults += outcome.faults
            counts += outcome.counts
            seconds += spent
            if outcome.finding:
                findings += 1
                print(outcome.report(flags.steps), end="\n\n", flush=True)
            if outcome.scene.seed % SEEDS_PER_LINE == SEEDS_PER_LINE - 1:
                sums = f"{faults.total():,} faults, {findings} findings, {seconds:.0f} s"
                print(f"up to seed {outcome.scene.seed}: {sums}", file=sys.stderr, flush=True)
    print(f"{title}: {faults.total():,} faults, {findings} findings, {seconds:.1f} s of CPU")
    for name, counted in (("faults", faults), ("calls", counts)):
        print(f"  {name}:", ", ".join(f"{n:,} {what}" for what, n in sorted(counted.items())))
    return faults.total(), seconds, findings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, help=f"play so many, {FAULTS_PER_SEED} to a seed")
    parser.add_argument("--month", action="store_true", help="play the busy month")
    parser.add_argument("--seed", type=int, default=0, help="the first seed; default 0")
    parser.add_argument("--jobs", type=int, default=1, help="processes that play seeds")
    parser.add_argument("--steps", type=int, default=30, help="lines to show before a finding")
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    flags = parser.parse_args()
    if not flags.tiny:  # The collector would otherwise take a twelfth of the time.
        gc.set_threshold(20_000, 20, 100)
    findings = 0
    if flags.month or not flags.faults:
        days = 0.1 if flags.tiny else 30
        _, _, findings = run(f"{days:g} days", [month(flags.seed, days)], flags)
        if not flags.tiny:
            print(f"  target: about {MONTH_SECONDS} s")
    if flags.faults or not flags.month:
        wanted = flags.faults or (20 if flags.tiny else FAULTS)
        shares = [min(left, FAULTS_PER_SEED) for left in range(wanted, 0, -FAULTS_PER_SEED)]
        scenes = [scene_of(seed, share) for seed, share in enumerate(shares, flags.seed)]
        faults, seconds, found = run(f"seeds {flags.seed} to {scenes[-1].seed}", scenes, flags)
        findings += found
        if faults and not flags.tiny:
            print(f"  {1000 * seconds / faults:.1f} ms for each fault; target: {MS_PER_FAULT} ms")
    sys.exit(findings > 0)


if __name__ == "__main__":
    main()
