"""A short seeded run keeps every promise, and a seed fixes all of it."""

import os
import subprocess
import sys

import pytest
from commands import ROOT
from simulation.seeded import MECHANISMS, month, play, scene_of


def passed(scene):
    outcome = play(scene)
    assert not outcome.finding, outcome.report()
    return outcome


@pytest.mark.parametrize("seed", range(len(MECHANISMS)), ids=MECHANISMS)
def test_every_promise_is_kept(seed):
    outcome = passed(scene_of(seed, faults=35))
    assert outcome.faults.total() >= 35 and outcome.counts["looks"] > 35


def test_a_busy_half_day_keeps_every_promise():
    assert passed(month(0, days=0.5)).counts["admitted"] > 10


def test_the_same_seed_gives_the_same_ledger():
    """In another process too, where sets of names have another order."""
    code = "from simulation.seeded import *; print(play(scene_of(5, 30)).ledger)"
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests/support"), "PYTHONHASHSEED": "7"}
    other = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert other.strip() == passed(scene_of(5, 30)).ledger != passed(scene_of(16, 5)).ledger
