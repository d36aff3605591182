"""How the API's event loop reaches the engine, and runs code that waits.

The loop has a native thread under either framework. Under Ryu the engine is a green thread, which
only another green thread may wake, so work is handed over to those.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from .. import framework
from ..engine.backlog import MAX_CALLS, Backlog, Job, Work

T = TypeVar("T")

# Threads start as they are needed. With some to spare, a refusal never queues.
THREADS = MAX_CALLS + 32


class _GreenThreads:
    """Takes work from the event loop, for green threads on the native thread that made it.

    It is no `Executor`, because under `ryu-manager` the futures of those have green locks.
    """

    def __init__(self) -> None:
        self._work: deque[tuple[asyncio.Future[Any], Callable[[], Any]]] = deque()
        self._bell, heard = framework.native("socket").socketpair()
        self._bell.setblocking(False)
        framework.background(self._hand_out, socket.socket(fileno=heard.detach()))

    def run(self, function: Callable[[], T]) -> asyncio.Future[T]:
        future = asyncio.get_running_loop().create_future()
        self._work.append((future, function))
        with suppress(BlockingIOError):  # The bell is ringing already.
            self._bell.send(b"\0")
        return future

    def _hand_out(self, bell: socket.socket) -> None:
        while bell.recv(4096):
            while self._work:
                framework.background(self._run, *self._work.popleft())

    @staticmethod
    def _run(future: asyncio.Future[T], function: Callable[[], T]) -> None:
        outcome: Any
        settle: Callable[[Any], object]
        try:
            outcome, settle = function(), future.set_result
        except Exception as error:
            outcome, settle = error, future.set_exception
        future.get_loop().call_soon_threadsafe(lambda: future.cancelled() or settle(outcome))


Threads = _GreenThreads | ThreadPoolExecutor


def create_threads() -> Threads:
    return _GreenThreads() if framework.ON_RYU else ThreadPoolExecutor(THREADS)


class Workers:
    """For one engine, or none. `backlog` raises a Problem if there is none."""

    def __init__(self, backlog: Callable[[], Backlog], threads: Threads) -> None:
        self._backlog = backlog
        self._threads = threads
        self._waiting: dict[Job, asyncio.Future[None]] = {}
        self._woken = False

    async def run(self, function: Callable[[], T]) -> T:
        """Run a function that may wait, on a task of the framework's kind."""
        if isinstance(self._threads, _GreenThreads):
            return await self._threads.run(function)
        return await asyncio.get_running_loop().run_in_executor(self._threads, function)

    async def submit(self, work: Work, preview: Callable[[Any], None] | None = None) -> Any:
        """The engine's answer to a job. No thread is held while it waits."""
        loop = asyncio.get_running_loop()
        job = Job(work, lambda: self._wake(loop), preview)
        if framework.ON_RYU:
            await self.run(lambda: self._backlog().add(job))
        else:
            self._backlog().add(job)
        if not job.done:
            self._waiting[job] = answered = loop.create_future()
            await answered
        return job.result()

    def _wake(self, loop: asyncio.AbstractEventLoop) -> None:
        """On the engine's task. One wake-up serves all the jobs that it answered together."""
        if not self._woken:
            self._woken = True
            loop.call_soon_threadsafe(self._resume)

    def _resume(self) -> None:
        self._woken = False
        for job in [job for job in self._waiting if job.done]:
            answered = self._waiting.pop(job)
            if not answered.cancelled():
                answered.set_result(None)
