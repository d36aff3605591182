"""`compare` and `study` on this machine's cores."""

import json
import os
import signal
import sys
from contextlib import chdir
from dataclasses import replace

import pytest
from sweeping import COMPARE, PATIENCE, run_here, started

from pricepath.mechanisms.hindsight.most_welfare import MostWelfare
from pricepath.testbed import generate_requests, simulate
from pricepath.testbed.comparison import Contender, compare
from pricepath.testbed.hindsight import add_optima
from pricepath.testbed.reports.plots import new_figure
from pricepath.testbed.studies import STUDIES
from pricepath.testbed.sweeps import threads
from pricepath.topologies import InputError, load_network


def test_every_output_is_the_same_for_any_number_of_workers(tmp_path, checkpoints):
    def outputs(workers):
        (folder := tmp_path / str(workers)).mkdir()
        with chdir(folder):
            done = run_here(
                *("compare", "ring:4", "--traffic=40", "--seeds=2", "--workers", workers),
                *("--mechanism=first-come", "--mechanism=index", "--json"),
                *("--csv=t.csv", "--plot=p.svg", "--report=r.html"),
            )
        return [done.stdout, *(path.read_bytes() for path in sorted(folder.iterdir()))]

    assert len(one := outputs(1)) == 4 and one == outputs(3)
    assert not list(checkpoints.iterdir())


def test_a_study_on_workers_finds_what_it_does_in_a_loop(tmp_path):
    done = run_here("study", "alpha", "--quick", "--workers=3", "--output", tmp_path, "--json")
    assert json.loads(done.stdout)["rows"] == STUDIES["alpha"].carry_out(quick=True)


def test_a_study_of_lambdas_runs_on_workers_and_is_never_saved(tmp_path, monkeypatch, checkpoints):
    own = replace(
        STUDIES["alpha"],
        jobs=lambda quick: [1, 2],
        run=lambda job: [{"job": job, "pid": os.getpid()}],
        keys=["job"],
        measures=["pid"],
        draw=lambda rows: new_figure(1, 1),
    )
    monkeypatch.setitem(STUDIES, "own", own)
    done = run_here("study", "own", "--workers=2", "--output", tmp_path, "--json")
    assert len({row["pid"] for row in json.loads(done.stdout)["rows"]} - {os.getpid()}) == 2
    assert not checkpoints.exists()
    assert {row["pid"] for row in own.carry_out()} == {os.getpid()}


def test_each_problem_is_solved_once_from_all_runs_of_its_trace(monkeypatch):
    network = load_network("ring:5")
    trace = [replace(r, value=None) for r in generate_requests(network, 12, load=1.5)]
    names = ["first-come", "split", "exponential"]
    runs = [simulate(network, trace, name, seed=seed) for seed in (0, 1) for name in names]
    expected = [(r.optimum.bound, list(r.warnings)) for r in add_optima(network, runs, "bound")]
    solved, solve = [], MostWelfare.solve
    monkeypatch.setattr(MostWelfare, "solve", lambda *given: solved.append(given) or solve(*given))
    found = compare(network, trace, [Contender(name, name, {}) for name in names], [0, 1])
    assert [(row["bound"], row["warnings"]) for row in found.runs] == expected
    assert [given[-1] for given in solved] == [[list(run.decisions) for run in runs]]


def test_the_runs_of_one_trace_go_side_by_side_and_one_that_is_killed_is_retried(gate, tmp_path):
    (tmp_path / "t.csv").write_text("src,dst,rate,value\ns1,s2,40,50\n")
    gate.reset({0: "hold"})
    flags = ("--requests", tmp_path / "t.csv", "--mechanism=gated", "--mechanism=gated:gamma=3")
    with started("compare", "line:2", *flags, "--workers=2") as sweep:
        (first, one), (second, other) = gate.next_held(), gate.next_held()
        one.close()
        os.kill(second, signal.SIGKILL)
        other.close()
        third, again = gate.next_held()
        again.close()
        assert "gated:gamma=3" in sweep.communicate(timeout=PATIENCE)[0]
    assert len({first, second, third, sweep.pid}) == 4 and sweep.returncode == 0


def test_the_default_is_a_worker_for_each_core_that_may_be_used(gate, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5})
    monkeypatch.setattr(threads, "_QUOTA", quota := tmp_path / "cpu.max")
    quota.write_text("max 100000\n")
    run_here("compare", "line:2", "--traffic=5", "--mechanism=gated", "--optimum=none")
    assert len({pid for _, pid in gate.visits}) == 3
    quota.write_text("150000 100000\n")
    assert threads.usable_cores() == 2


def test_a_sweep_of_one_job_starts_no_worker(gate):
    run_here("compare", "line:2", "--seeds=1", "--mechanism=gated", "--optimum=none")
    assert gate.visits == [(0, os.getpid())]


def test_a_job_that_kills_two_workers_is_an_error_and_the_rest_is_kept(gate, serial):
    gate.reset({3: "die"})
    done = run_here(*COMPARE, "--workers=2")
    assert (done.exit_code, done.stdout, gate.seeds) == (1, "", [0, 1, 2, 3, 3])
    assert "error: two workers died on job 11 (exit code 3)" in done.stderr
    gate.reset()
    assert (run_here(*COMPARE).stdout, gate.seeds) == (serial, [3])


def test_warnings_and_the_first_error_are_those_of_a_plain_loop(gate):
    gate.reset({0: "warn", 1: "refuse", 2: "refuse", 3: "warn"})
    with started(*COMPARE, "--workers=8") as sweep:
        printed, told = sweep.communicate(timeout=PATIENCE)
    lines = [line for line in told.splitlines() if not line.startswith("running ")]
    assert (sweep.returncode, printed) == (2, "")
    assert lines == ["warning: seed 0 is odd", "error: seed 1 is no good"]


def test_a_bound_that_the_clock_decided_comes_with_a_warning():
    with pytest.warns(UserWarning, match="time limit of 0.001 s.* may differ from run to run"):
        run_here("compare", "ring:9", "--seeds=1", "--mechanism=index", "--time-limit=0.001")


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("compare line:2 --workers 0", "--workers must be at least 1"),
        ("compare line:2 --workers 2 --scheduler 127.0.0.1:1", "cannot go with --scheduler"),
        ("compare line:2 --scheduler 127.0.0.1", "must be HOST:PORT"),
        ("compare line:2 --scheduler=", "must be HOST:PORT"),
        ("study line --output new --scheduler 127.0.0.1:87860", "must be HOST:PORT"),
        ("study line --scheduler http://127.0.0.1:1", "must be HOST:PORT"),
        ("study line --scheduler 127.0.0.1:1", r'pip install "\.\[dask\]"'),
        ("study queueing --workers 2", "one job at a time"),
    ],
)
def test_bad_flags_are_refused_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run_here(*arguments.split())
    assert not list(tmp_path.iterdir())
