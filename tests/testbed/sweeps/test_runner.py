"""The order of jobs, and what a worker process is like."""

import os
import socket

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pricepath.testbed.sweeps.agenda import Agenda
from pricepath.testbed.sweeps.jobs import Job, Outcome, Plan, SweepError
from pricepath.testbed.sweeps.runner import Runner

PAIR = [Job(0), Job(1)]


def test_the_earliest_error_counts_even_if_it_comes_last():
    agenda = Agenda([Job(step) for step in range(5)], lambda _: None)
    assert [agenda.take() for _ in range(4)] == [0, 1, 2, 3]
    agenda.finish(1, Outcome(error=ValueError()))
    agenda.finish(2, Outcome(error=ValueError()))
    assert (agenda.failed, agenda.take(), agenda.busy) == (1, None, True)
    agenda.finish(0, Outcome(error=ValueError()))
    assert (agenda.failed, agenda.busy) == (0, False)


def test_an_outcome_is_kept_until_the_last_job_that_needs_it_ends():
    agenda = Agenda([Job("run"), Job("one", [0]), Job("other", [0])], lambda _: None)
    assert [agenda.take(), agenda.take()] == [0, None]
    agenda.finish(0, Outcome())
    assert [agenda.finish(agenda.take(), Outcome()) for _ in range(2)] == [[], [0]]
    assert list(agenda.outcomes) == agenda.results == [1, 2]


@pytest.mark.parametrize("workers", [0, 2])
def test_a_job_has_one_blas_thread(workers):
    def threads(*_):
        return {library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2):
        assert Runner(workers=workers).sweep(Plan(threads, PAIR)) == [{1}, {1}]
        assert threads() == {2}


def test_a_bug_in_a_worker_comes_with_its_traceback_even_if_it_cannot_be_pickled():
    class Local(Exception):
        pass

    def faulty(*_):
        raise Local("oops")

    with pytest.raises(RuntimeError, match=r"(?s)in faulty.*Local: oops"):
        Runner(workers=2).sweep(Plan(faulty, PAIR))


def test_a_dead_worker_is_noticed_while_its_child_holds_the_pipe():
    ours, theirs = socket.socketpair()

    def leave_a_child(*_):
        if not os.fork():
            ours.close()
            theirs.recv(1)
        os._exit(7)

    with ours, theirs, pytest.raises(SweepError, match=r"job 1 \(exit code 7\)"):
        Runner(workers=1).sweep(Plan(leave_a_child, PAIR))
