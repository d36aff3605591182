"""Running jobs on this machine. The pool is for Linux.

Workers are forked, so they start at once, share the trace, and need neither a main guard nor work
that can be pickled. The standard pools would outlive a killed parent, and hang or give up when a
worker dies.
"""

import os
import pickle
import signal
import traceback
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NamedTuple, NoReturn

from ..forking import flush_output, on_parent_death
from .jobs import Outcome, SweepError, Work, attempt, pickled


class _Task(NamedTuple):
    number: int
    step: Any
    earlier: Sequence[Any]
    retried: bool = False


class Here:
    """The crew that is this process alone."""

    size = 1

    def __init__(self, work: Work) -> None:
        self._work = work

    def start(self, number: int, step: Any, earlier: Sequence[Any]) -> None:
        self._ended = number, attempt(self._work, step, earlier)

    def collect(self) -> tuple[int, Outcome]:
        return self._ended


class Pool:
    """Up to `size` processes, each forked when there is a job for it."""

    def __init__(self, work: Work, size: int) -> None:
        self.size = size
        self._work = work
        self._pids: dict[Connection, int] = {}
        self._busy: dict[Connection, _Task] = {}

    def start(self, number: int, step: Any, earlier: Sequence[Any]) -> None:
        self._assign(_Task(number, step, earlier))

    def collect(self) -> tuple[int, Outcome]:
        while True:
            ready = wait(list(self._busy), timeout=1)
            for pipe, task in list(self._busy.items()):
                if pipe in ready:
                    with suppress(EOFError, OSError):
                        outcome = pickle.loads(pipe.recv_bytes())
                        del self._busy[pipe]
                        return task.number, outcome
                elif self._lives(pipe):
                    continue
                del self._busy[pipe]
                cause = self._end(pipe)
                if task.retried:
                    return task.number, Outcome(error=_died(task.number, cause))
                self._assign(task._replace(retried=True))

    def close(self) -> None:
        for pipe in list(self._pids):
            self._end(pipe)

    def _assign(self, task: _Task) -> None:
        idle = (pipe for pipe in self._pids if pipe not in self._busy and not task.retried)
        try:
            pipe = next(idle, None) or self._fork()
        except OSError as error:
            raise SweepError(
                f"cannot start another worker: {error.strerror}; try fewer with --workers"
            ) from None
        self._busy[pipe] = task
        with suppress(OSError):  # A worker that has died is found by `collect`.
            pipe.send((task.step, task.earlier))

    def _fork(self) -> Connection:
        ours, theirs = Pipe()
        parent = os.getpid()
        flush_output()
        # The child keeps Ctrl-C blocked. The terminal sends it to all, but the parent acts on it.
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            if not (pid := os.fork()):
                _serve(self._work, theirs, parent, [ours, *self._pids])
            self._pids[ours] = pid
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, usual)
        return ours

    def _lives(self, pipe: Connection) -> bool:
        """A dead worker's pipe stays open if a process that it forked still holds it."""
        try:
            return not os.waitid(os.P_PID, self._pids[pipe], os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return False

    def _end(self, pipe: Connection) -> str:
        """Kill the worker if it still runs, and say what ended it."""
        pid = self._pids.pop(pipe)
        try:
            os.kill(pid, signal.SIGKILL)
            code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        except (ProcessLookupError, ChildProcessError):  # Where SIGCHLD is ignored.
            return "cause unknown"
        finally:
            pipe.close()
        return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"


def _died(number: int, cause: str) -> SweepError:
    return SweepError(
        f"two workers died on job {number + 1} ({cause}); if memory ran out, try fewer --workers"
    )


def _serve(work: Work, pipe: Connection, parent: int, inherited: list[Connection]) -> NoReturn:
    try:
        for other in inherited:
            other.close()
        on_parent_death(signal.SIGKILL)
        while os.getppid() == parent:
            outcome = attempt(work, *pipe.recv())
            flush_output()
            pipe.send_bytes(pickled(outcome))
    except (EOFError, ConnectionError):
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
