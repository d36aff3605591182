"""Checkpoints: what is saved, what is served again, and what never is."""

import os
import signal
from dataclasses import replace

import pytest
from sweeping import COMPARE, PATIENCE, run_here, started

from pricepath.mechanisms import Request
from pricepath.testbed.comparison import Contender, compare
from pricepath.testbed.sweeps import checkpoint, fingerprint
from pricepath.testbed.sweeps.checkpoint import Checkpoint, default_place
from pricepath.testbed.sweeps.jobs import Job, Outcome, Plan
from pricepath.testbed.sweeps.runner import Runner
from pricepath.topologies import InputError, load_network


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_leaves_no_worker_and_does_only_the_rest(
    gate, serial, checkpoints, how
):
    gate.reset({2: "hold", 3: "hold"})
    with started(*COMPARE, "--workers=2") as sweep:
        held = [gate.next_held()[1], gate.next_held()[1]]
        # Ctrl-C reaches the whole group. A kill reaches only the parent.
        (os.killpg if how == signal.SIGINT else os.kill)(sweep.pid, how)
        for connection in held:
            with connection:
                assert connection.recv(1) == b""
        printed, told = sweep.communicate(timeout=PATIENCE)
    if how == signal.SIGINT:
        assert (sweep.returncode, printed) == (130, "") and "Traceback" not in told
        assert told.endswith("8 finished jobs are saved, so run the same command to resume\n")
    gate.reset()
    done = run_here(*COMPARE, "--workers=3")
    assert (done.stdout, gate.seeds) == (serial, [2, 3])
    assert "resuming with 8 of 12 jobs done" in done.stderr
    assert not list(checkpoints.iterdir())


def test_fresh_starts_over(gate, serial):
    gate.reset({3: "refuse"})
    with pytest.raises(InputError):
        run_here(*COMPARE)
    gate.reset()
    done = run_here(*COMPARE, "--fresh")
    assert (done.stdout, gate.seeds) == (serial, [0, 1, 2, 3]) and "resuming" not in done.stderr


def test_a_full_disk_at_the_end_loses_neither_work_nor_warnings(gate, serial):
    gate.reset({1: "warn"})
    with pytest.warns(UserWarning), pytest.raises(InputError, match="No space left"):
        run_here(*COMPARE, "--csv=/dev/full")
    gate.reset()
    with pytest.warns(UserWarning, match="seed 1 is odd"):
        assert (run_here(*COMPARE).stdout, gate.seeds) == (serial, [])


@pytest.mark.parametrize("missing", [False, True])
def test_a_place_that_cannot_be_written_costs_one_warning(gate, serial, tmp_path, missing):
    # Permissions would not stop root.
    (tmp_path / "cache").symlink_to(tmp_path / "nowhere" if missing else os.devnull)
    with pytest.warns(UserWarning, match="cannot save finished jobs") as told:
        assert run_here(*COMPARE).stdout == serial
    assert len(told) == 1


def squares(ran, then=lambda step: None):
    def work(step, earlier):
        ran.append(step)
        then(step)
        return step * step

    return Plan(work, [Job(step) for step in range(6)], inputs=["squares"])


def test_a_file_that_is_torn_changed_misplaced_or_of_a_later_version_is_done_again(checkpoints):
    Runner(place=checkpoints).sweep(squares([]))
    files = sorted(checkpoints.glob("*/*"))
    files[0].write_bytes(b"")
    files[1].write_bytes(files[1].read_bytes()[:-9])
    files[2].write_text(files[2].read_text().replace('"value": 4', '"value": 5'))
    files[3].write_bytes(files[5].read_bytes())
    files[4].write_text(files[4].read_text().replace('"version": 1', '"version": 2'))
    assert Runner(place=checkpoints).sweep(squares(ran := [])) == [0, 1, 4, 9, 16, 25]
    assert ran == [0, 1, 2, 3, 4]


def test_a_file_of_version_1_opens(tmp_path):
    (tmp_path / "key").mkdir()
    (tmp_path / "key/7.jsonl").write_text(
        '{"version": 1, "sha256": '
        '"234ba30a1da13fefcdfab6320ac21d270311cc2523ed8b5e6d931c41c67df233"}\n'
        '{"value": [0.1], "warnings": ["odd"]}\n'
    )
    assert Checkpoint(tmp_path / "key").load(7) == Outcome([0.1], ["odd"])


@pytest.mark.filterwarnings("error")
def test_an_equal_sweep_may_end_and_clean_up_meanwhile(checkpoints):
    def overtake(step):
        if step == 3:
            other = Runner(place=checkpoints)
            assert other.sweep(squares(ran := [])) == [0, 1, 4, 9, 16, 25] and ran == [3, 4, 5]
            other.discard()

    assert Runner(place=checkpoints).sweep(squares([], overtake)) == [0, 1, 4, 9, 16, 25]
    assert len(list(checkpoints.glob("*/*"))) == 3


def test_any_change_of_input_or_code_starts_another_checkpoint(checkpoints, monkeypatch):
    line = load_network("line:2")
    usual = {
        "network": line,
        "traffic": [Request("s1", "s2", 1, 2)],
        "mechanisms": [Contender("a", "exponential", {})],
        "seeds": [0],
        "optimum": None,
    }

    def resumes(**change):
        notes = []
        compare(**usual | change, runner=Runner(place=checkpoints, tell=notes.append))
        return bool(notes)

    assert [resumes(), resumes()] == [False, True]
    assert not resumes(network=load_network("line:2", capacity=7))
    assert not resumes(network=replace(line, notes=("a note",)))
    assert not resumes(traffic=[Request("s1", "s2", 1, 2, max_hops=1)])
    assert not resumes(traffic={"count": 1})
    assert not resumes(traffic={"count": 1, "load": 3})
    assert not resumes(mechanisms=[Contender("a", "exponential", {"gamma": 3})])
    assert not resumes(seeds=[1])
    assert not resumes(optimum="bound")
    assert not resumes(optimum="exact")
    assert not resumes(optimum="exact", time_limit=99)
    monkeypatch.setattr(checkpoint, "fingerprint", lambda _: {"pricepath": "edited"})
    assert not resumes()


def test_a_fingerprint_covers_every_module_of_a_package(tmp_path, monkeypatch):
    (tmp_path / "edited/deep").mkdir(parents=True)
    (tmp_path / "edited/deep/module.py").write_text("FEE = 1")
    monkeypatch.syspath_prepend(tmp_path)
    __import__("edited")
    before = fingerprint._digest(["edited"])
    (tmp_path / "edited/deep/module.py").write_text("FEE = 2")
    assert fingerprint._digest(["edited"]) != before


def test_only_checkpoints_a_month_old_are_pruned(checkpoints):
    for name, old in (("a" * 32, True), ("b" * 32, False), ("notes", True)):
        (checkpoints / name).mkdir(parents=True)
        if old:
            os.utime(checkpoints / name, (0, 0))
    runner = Runner(place=checkpoints)
    runner.sweep(squares([]))
    runner.discard()
    assert sorted(path.name for path in checkpoints.iterdir()) == ["b" * 32, "notes"]


def test_the_usual_place_is_the_users_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert default_place() == tmp_path / ".cache/pricepath/sweeps"
