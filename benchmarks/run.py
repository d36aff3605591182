"""Measure the speed and memory targets, each as a ratio from this one run. Exits 1 on a miss.

Each part is a module of `targets/`, whose `measure(tiny: bool = False)` yields its ratios.
"""

import argparse
import os
import platform
import sys
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from targets.ratios import Ratio

from pricepath.testbed import EmulationError
from pricepath.testbed.emulation.machine import check_machine

ON_SWITCHES = ("admission", "growth", "ledger", "overload", "emulation", "churn")
PARTS = ("replay", "decision", "bookings", "convex", "sweeps", *ON_SWITCHES)
RIVALS = {"decision": "rustworkx", "convex": "aequilibrae"}


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def row(ratio: Ratio) -> str:
    limits = (("≥", ratio.at_least), ("≤", ratio.at_most))
    target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
    verdict = f"{target}: {'MISSED' if ratio.missed else 'met'}" if target else ""
    cells = (ratio.what, figure(ratio.ours), figure(ratio.other), ratio.unit, figure(ratio.value))
    return f"| {' | '.join(cells)} | {verdict} |"


def unjudged(ratio: Ratio) -> Ratio:
    return replace(ratio, at_least=None, at_most=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument(
        "--tiny", action="store_true", help="only show that the parts run, and judge no target"
    )
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if strays := [part for part in parts if part not in PARTS]:
        parser.error(f"unknown part {strays[0]!r}; choose from {', '.join(PARTS)}")
    try:
        if set(ON_SWITCHES).intersection(parts):
            check_machine()
    except EmulationError as error:
        parser.error(str(error))
    needed = [RIVALS[part] for part in parts if part in RIVALS]
    if not arguments.tiny and (missing := [rival for rival in needed if not find_spec(rival)]):
        parser.error(f'{missing[0]} is missing; pip install -e ".[benchmarks]" -c constraints.txt')
    print(hardware(), end="\n\n")
    print("| measure | pricepath | beside | unit | ratio | target |\n" + "| --- " * 6 + "|")
    missed = False
    for part in parts:
        measure = import_module(f"targets.{part}").measure
        for ratio in map(unjudged, measure(tiny=True)) if arguments.tiny else measure():
            print(row(ratio), flush=True)
            missed |= ratio.missed
    sys.exit(missed)


if __name__ == "__main__":
    main()
