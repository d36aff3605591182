"""Running jobs on a Dask cluster that someone else started, and that shares no files with us."""

import logging
import pickle
import re
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from ...topologies import InputError
from ...topologies.errors import quoted
from . import remote
from .fingerprint import fingerprint
from .jobs import Outcome, Plan, SweepError

CONNECT_SECONDS = 10
_ADDRESS = re.compile(r"(?:(?:tcp|tls|wss?)://)?(?:\[[0-9A-Fa-f:.]+\]|[\w.-]+):([0-9]{1,5})")
_REMEDY = "install the same versions there as here, and restart the workers"


def check_scheduler(address: str) -> None:
    """Refuse, before any work is done, what could never be connected to."""
    found = _ADDRESS.fullmatch(address)
    if not (found and 0 < int(found[1]) < 2**16):
        raise InputError(
            f"--scheduler must be HOST:PORT, tcp://HOST:PORT or tls://HOST:PORT, "
            f"not {quoted(address)}"
        )
    if not find_spec("distributed"):
        raise InputError('--scheduler needs Dask; in the source folder, run: pip install ".[dask]"')


@contextmanager
def open_cluster(address: str, plan: Plan, tell: Callable[[str], None]) -> Iterator["_Cluster"]:
    """On leaving, the scheduler drops this client's tasks and data, and nothing else."""
    # Dask, Tornado and asyncio log tracebacks for failures that are reported here in one line.
    logging.disable(logging.CRITICAL)
    try:
        client = _connect(address)
        try:
            yield _Cluster(client, address, plan, tell)
        finally:
            with suppress(OSError):
                client.close(timeout=2)
    finally:
        logging.disable(logging.NOTSET)


def _connect(address: str) -> Any:
    """On a thread, because Dask waits for good on a server that accepts but does not greet."""
    from distributed import Client

    class Guest(Client):  # type: ignore[misc]
        def __del__(self) -> None:
            """One that failed to connect would hold up the exit, waiting on a loop that is gone."""

    found: SimpleQueue[Any] = SimpleQueue()

    def connect() -> None:
        try:
            found.put(Guest(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            found.put(error)

    Thread(target=connect, daemon=True).start()
    try:
        client = found.get(timeout=1.5 * CONNECT_SECONDS)
    except Empty:
        client = TimeoutError("it does not reply; is that the dashboard's port?")
    if isinstance(client, ValueError | TypeError):
        raise InputError(f"--scheduler {address}: {client}")
    if isinstance(client, Exception):
        raise SweepError(f"no Dask scheduler answers at {address}: {_cause(client)}")
    return client


def _cause(error: BaseException) -> str:
    """Dask retries until its time is up, and keeps the real reason as the cause of the cause."""
    while error.__cause__ and str(error.__cause__):
        error = error.__cause__
    return getattr(error, "strerror", None) or str(error) or "it timed out"


def _calling(function: Callable[..., Any]) -> str:
    """Source for `eval` that calls the function with `arguments`.

    The scheduler unpickles every task, so one that named the function would need pricepath there.
    """
    return (
        f"__import__('pkgutil').resolve_name('{remote.__name__}:{function.__name__}')(*arguments)"
    )


def _unfit(worker: str, answer: object) -> SweepError:
    if isinstance(answer, ModuleNotFoundError) and answer.name == "pricepath":
        answer = "has no pricepath"
    elif isinstance(answer, Exception):
        answer = f"has another version of pricepath, or lacks a library ({answer})"
    return SweepError(f"{worker} {answer}; {_REMEDY}")


class _Cluster:
    # Enough for a cluster that grows with its queue, and few enough to keep a scheduler brisk.
    size = 2000

    def __init__(self, client: Any, address: str, plan: Plan, tell: Callable[[str], None]) -> None:
        self._client, self._address, self._tell = client, address, tell
        self._code = fingerprint(plan.mechanisms), list(plan.mechanisms)
        self._name = uuid.uuid4().hex
        self._numbers: dict[Any, int] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()
        self._waiting = False
        with self._connected():
            self._check_workers()
            # As a task, the scheduler keeps it. Scattered data would be lost with its worker.
            self._work = self._submit("work", bytes, pickle.dumps(plan.work))

    def start(self, number: int, step: Any, earlier: Sequence[Any]) -> None:
        scope = {"arguments": [*self._code, self._work, pickle.dumps((step, earlier))]}
        with self._connected():
            future = self._submit(number, eval, _calling(remote.perform), scope, priority=-number)
        self._numbers[future] = number
        future.add_done_callback(self._ended.put)

    def collect(self) -> tuple[int, Outcome]:
        from distributed import KilledWorker

        with self._connected():
            future = self._next_ended()
            number = self._numbers.pop(future)
            try:
                return number, pickle.loads(future.result())
            except KilledWorker as killed:
                died = f"{killed.allowed_failures + 1} Dask workers died on job {number + 1}"
                return number, Outcome(error=SweepError(f"{died}; their logs may say why"))
            except (ImportError, AttributeError) as error:
                raise _unfit("a Dask worker that joined", error) from None
            finally:
                future.release()

    def _next_ended(self) -> Any:
        while True:
            with suppress(Empty):
                return self._ended.get(timeout=1)
            self._threads()

    def _submit(self, label: object, *call: Any, priority: int = 0) -> Any:
        group = "work" if label == "work" else "job"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = (f"pricepath-{group}-{self._name}", label)
            return self._client.submit(*call, key=key, priority=priority)

    def _threads(self) -> dict[str, int]:
        """Those of each worker. The user is told when the last worker has gone."""
        if self._client.status != "running":
            raise ConnectionError
        threads: dict[str, int] = self._client.nthreads()
        if not threads and not self._waiting:
            self._tell(f"the Dask scheduler at {self._address} has no workers; waiting for some")
        self._waiting = not threads
        return threads

    def _check_workers(self) -> None:
        if max(self._threads().values(), default=1) > 1:
            self._tell(
                "a Dask worker runs one job at a time, however many threads it has; "
                "to use every core, start one for each with --nworkers N --nthreads 1"
            )
        check = _calling(remote.objection), {"arguments": self._code}
        for worker, answer in sorted(self._client.run(eval, *check, on_error="return").items()):
            if answer and not isinstance(answer, OSError):  # That one has just died.
                raise _unfit(f"the Dask worker at {worker}", answer)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise SweepError(f"lost the Dask scheduler at {self._address}") from None
            raise
