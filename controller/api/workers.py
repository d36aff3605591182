"""How the API's event loop reaches the engine, and runs code that waits.

The loop has a native thread under either framework. Under Ryu the engine is a green thread, which
only another green thread may wake, so work is handed over to those.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from .. import framework
from ..engine.backlog import MAX_CALLS, Backlog, Job, Work

T = TypeVar("T")

# Threads start as they are needed. With some to spare, a refusal never queues.
THREADS = MAX_CALLS + 32


class _GreenExecutor(Executor):
    """Takes work from any native thread, for green threads on the one that made it."""

    def __init__(self) -> None:
        from eventlet.patcher import original

        self._work: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._bell, heard = original("socket").socketpair()
        self._bell.setblocking(False)
        framework.background(self._hand_out, socket.socket(fileno=heard.detach()))

    def submit(self, function: Callable[..., T], /, *arguments: Any, **named: Any) -> Future[T]:
        future: Future[T] = Future()
        self._work.append((future, partial(function, *arguments, **named)))
        with suppress(BlockingIOError):  # The bell is ringing already.
            self._bell.send(b"\0")
        return future

    def _hand_out(self, bell: socket.socket) -> None:
        while bell.recv(4096):
            while self._work:
                framework.background(self._run, *self._work.popleft())

    @staticmethod
    def _run(future: Future[T], function: Callable[[], T]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)


class Workers:
    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        self._executor = _GreenExecutor() if framework.ON_RYU else ThreadPoolExecutor(THREADS)
        self._waiting: dict[Job, asyncio.Future[None]] = {}
        self._woken = False

    async def run(self, function: Callable[[], T]) -> T:
        """Run a function that may wait, on a task of the framework's kind."""
        return await asyncio.get_running_loop().run_in_executor(self._executor, function)

    async def submit(self, work: Work, preview: Callable[[Any], None] | None = None) -> Any:
        """The engine's answer to a job. No thread is held while it waits."""
        loop = asyncio.get_running_loop()
        job = Job(work, lambda: self._wake(loop), preview)
        if framework.ON_RYU:
            await self.run(lambda: self._backlog.add(job))
        else:
            self._backlog.add(job)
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
