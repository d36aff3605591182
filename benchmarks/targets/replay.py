"""Replaying a trace under `exponential` on 500 nodes: beside NetworkX, and as the trace grows.

Only the rows for the command count the interpreter's start, imports and loading the network.
"""

import csv
import json
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import NamedTuple

from pricepath.cli.experiments.results import print_results
from pricepath.mechanisms import Request
from pricepath.testbed import read_requests, simulate
from pricepath.topologies import Network, load_network

from .baselines import searches
from .baselines.searches import COLUMNS, Answer
from .ratios import Ratio, race
from .traffic import answer_of, arcs_of, check_alike, trace_without_ties

STAY = 10.0


class Sizes(NamedTuple):
    """The requests that are raced with NetworkX, and those of a short and a long trace."""

    network: str
    raced: int
    few: int
    many: int

    @property
    def command(self) -> tuple[str, ...]:
        return sys.executable, "-m", "pricepath.cli", "simulate", self.network, "--json"


FULL = Sizes("gabriel/500/0", 20_000, 100_000, 1_000_000)
TINY = Sizes("sndlib/abilene", 100, 4000, 8000)  # Progress is reported every 2,000 requests.

# A process's peak memory starts at its parent's, so a small one stands in between.
_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
with open(sys.argv[1], "w") as out:
    subprocess.run(sys.argv[2:], stdout=out, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _run(out: Path, *command: object) -> tuple[float, float]:
    """A command's seconds, and its peak resident memory in MB."""
    watch = [sys.executable, "-c", _WATCH, *map(str, (out, *command))]
    seconds, kibibytes = map(float, subprocess.check_output(watch).split())
    return seconds, kibibytes * 1024 / 1e6


def _save(trace: list[Request], path: Path) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows(map(attrgetter(*COLUMNS), trace))
    return path


def _answers_in(path: Path) -> Iterator[Answer]:
    for shown in json.loads(path.read_text())["decisions"]:
        nodes = [node for taken in shown["paths"] for node in taken["nodes"]]
        yield Answer(shown["reason"], shown.get("asking", shown["payment"]), nodes)


def _beside_networkx(
    network: Network, count: int, duration: float | None, folder: Path
) -> Iterator[Ratio]:
    trace = trace_without_ties(network, count, duration)
    arcs, rows = arcs_of(network), list(map(attrgetter(*COLUMNS), trace))
    file, ours, theirs = _save(trace, folder / "trace.csv"), folder / "ours", folder / "theirs"
    decisions, answers = simulate(network, trace).decisions, []

    def their_loop() -> None:
        answers[:] = searches.replay(arcs, rows)

    def our_files() -> None:
        with ours.open("w") as out, redirect_stdout(out), redirect_stderr(StringIO()):
            result = simulate(network, read_requests(file, network))
            print_results([result], details=False, as_json=True)

    def their_files() -> None:
        with theirs.open("w") as out:
            searches.replay_file(arcs, str(file), out)

    # Asking for the decisions makes their objects, so that work is counted.
    rivals = (lambda: simulate(network, trace).decisions, their_loop, our_files, their_files)
    rates = [count / seconds for seconds in race(*rivals, rounds=3)]
    check_alike(map(answer_of, decisions), answers)
    check_alike(_answers_in(ours), _answers_in(theirs))
    what = f"replay {'with' if duration else 'without'} durations"
    yield Ratio(f"{what}, beside NetworkX", *rates[:2], "requests/s", at_least=30)
    yield Ratio(f"{what}, from CSV to JSON", *rates[2:], "requests/s", at_least=10)


def _growth(what: str, sizes: Sizes, few: float, many: float) -> Ratio:
    return Ratio(
        f"{what}: {sizes.many:,} requests beside {sizes.few:,}", many, few, "s", at_most=11
    )


def _memory(what: str, sizes: Sizes, megabytes: float) -> Ratio:
    return Ratio(
        f"{what}: peak memory at {sizes.many:,}, beside 1 GB", megabytes, 1000, "MB", at_most=1
    )


def _interleaved(network: Network, few: list[Request], many: list[Request]) -> tuple[float, float]:
    """The CPU seconds of each. The long run pauses for ten short ones, so busy spells hit both."""
    short = []

    def pause(_: str, done: int, __: int) -> None:
        if done % len(few) == len(few) // 2:
            start = process_time()
            simulate(network, few)
            short.append(process_time() - start)

    start = process_time()
    simulate(network, many, progress=pause)
    return statistics.fmean(short), process_time() - start - sum(short)


def _from_files(network: Network, sizes: Sizes, folder: Path) -> Iterator[Ratio]:
    few, many = (trace_without_ties(network, count, STAY) for count in (sizes.few, sizes.many))
    yield _growth("`simulate()`, in CPU time", sizes, *_interleaved(network, few, many))

    short, long = _save(few, folder / "few.csv"), _save(many, folder / "many.csv")
    ours, theirs, arcs = folder / "ours", folder / "theirs", folder / "arcs.json"
    arcs.write_text(json.dumps(arcs_of(network)))
    seconds, _ = _run(ours, *sizes.command, "--requests", short)
    other, _ = _run(theirs, sys.executable, "-P", searches.__file__, arcs, short)
    check_alike(_answers_in(ours), _answers_in(theirs))
    what = f"the whole command on {sizes.few:,} requests, beside a NetworkX script"
    yield Ratio(what, sizes.few / seconds, sizes.few / other, "requests/s")
    longer, megabytes = _run(ours, *sizes.command, "--requests", long)
    yield _growth("the command with `--requests`", sizes, seconds, longer)
    yield _memory("the command with `--requests`", sizes, megabytes)


def measure(tiny: bool = False) -> Iterator[Ratio]:
    sizes = TINY if tiny else FULL
    network = load_network(sizes.network)
    with TemporaryDirectory() as name:
        folder = Path(name)
        for duration in (None, STAY):
            yield from _beside_networkx(network, sizes.raced, duration, folder)
        yield from _from_files(network, sizes, folder)
        few, many = (
            _run(folder / "ours", *sizes.command, "--traffic", count)
            for count in (sizes.few, sizes.many)
        )
        yield _growth("the command with `--traffic`", sizes, few[0], many[0])
        yield _memory("the command with `--traffic`", sizes, many[1])
