"""`--scheduler`, with a real scheduler and real workers on loopback."""

import json
import os
import re
import signal
import socket
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from distributed import Client
from sweeping import COMPARE, PATIENCE, install_plugin, run_here, started

from pricepath.testbed.studies import STUDIES
from pricepath.testbed.sweeps import cluster, remote
from pricepath.testbed.sweeps.fingerprint import fingerprint

DASK = Path(sys.executable).with_name("dask")
# Even without a dashboard Dask serves HTTP, and on every interface unless it is told otherwise.
LOOPBACK = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


def read_until(process, pattern):
    for line in process.stderr:
        if found := re.search(pattern, line):
            return found
    pytest.fail(f"{process.args} ended without saying {pattern!r}")


@contextmanager
def dask(folder, *arguments, **variables):
    """A process with a folder and a hash seed of its own, and the address that it is ready at."""
    folder.mkdir(exist_ok=True)
    own = {"DASK_TEMPORARY_DIRECTORY": str(folder), "PYTHONHASHSEED": "random"}
    with started(
        *arguments, *LOOPBACK, program=DASK, cwd=folder, env=os.environ | own | variables
    ) as process:
        address = read_until(process, r"(?:Scheduler at|Registered to): +(\S+)")[1]
        drain = threading.Thread(target=process.stderr.read)
        drain.start()
        try:
            sockets = psutil.Process(process.pid).net_connections()
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
            yield process, address
        finally:
            process.kill()
            drain.join()


def worker(folder, address, **variables):
    return dask(folder, "worker", address, "--no-nanny", "--nthreads=1", **variables)


@pytest.fixture(scope="module")
def without_pricepath(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    (folder / "pricepath.py").write_text("raise ModuleNotFoundError(name='pricepath')")
    return {"PYTHONPATH": str(folder)}


@pytest.fixture
def scheduler(tmp_path, without_pricepath):
    with dask(tmp_path / "scheduler", "scheduler", "--port=0", **without_pricepath) as found:
        yield found


def test_a_worker_killed_midway_changes_nothing(gate, serial, scheduler, tmp_path):
    _, address = scheduler
    gate.reset(dict.fromkeys(range(4), "hold"))
    with ExitStack() as stack:
        sweep = stack.enter_context(started(*COMPARE, "--scheduler", address))
        read_until(sweep, "has no workers; waiting")
        pids = {stack.enter_context(worker(tmp_path / n, address))[0].pid for n in "ab"}
        (victim, doomed), (survivor, spared) = gate.next_held(), gate.next_held()
        assert {victim, survivor} == pids
        gate.orders.clear()
        os.kill(victim, signal.SIGKILL)
        doomed.close()
        spared.close()
        assert (sweep.communicate(timeout=PATIENCE)[0], sweep.returncode) == (serial, 0)
        lost = next(seed for seed, pid in gate.visits if pid == victim)
        assert (lost, survivor) in gate.visits

        flags = ("--quick", "--json", "--output", tmp_path, "--scheduler", address)
        rows = json.loads(run_here("study", "alpha", *flags).stdout)["rows"]
        assert rows == STUDIES["alpha"].carry_out(quick=True)

        with Client(address, set_as_default=False) as client:
            # Each question is a round trip, during which the scheduler gets on with dropping them.
            while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
                pass
            assert list(client.run(os.getpid).values()) == [survivor]


def test_unfit_workers_and_a_lost_scheduler_are_named(gate, scheduler, without_pricepath, tmp_path):
    process, address = scheduler
    with worker(tmp_path / "bare", address, **without_pricepath):
        done = run_here(*COMPARE, "--scheduler", address)
    assert done.exit_code == 1
    assert re.match(r"error: the Dask worker at tcp://127\S+ has no pricepath;", done.stderr)

    edited = install_plugin(tmp_path / "edited")
    with (edited / "gated.py").open("a") as source:
        source.write("# Another version.\n")
    with worker(tmp_path / "other", address, PYTHONPATH=str(edited)):
        done = run_here(*COMPARE, "--scheduler", address)
    assert (done.exit_code, gate.visits) == (1, [])
    assert "runs other code: mechanism gated" in done.stderr

    with started(*COMPARE, "--scheduler", address) as sweep:
        read_until(sweep, "has no workers; waiting")
        process.kill()
        told = sweep.communicate(timeout=PATIENCE)[1]
    assert sweep.returncode == 1 and "Traceback" not in told
    assert told.endswith(f"error: lost the Dask scheduler at {address}\n")


def test_a_worker_that_joins_later_is_checked_too():
    code = fingerprint([]) | {"numpy": "1.0"}
    assert b"runs other code: numpy" in remote.perform(code, [], b"", b"")
    assert b"unknown mechanism 'absent'" in remote.perform(code, ["absent"], b"", b"")


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_without_a_scheduler(monkeypatch, listens):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        done = run_here("compare", "line:2", "--scheduler", address)
    assert (done.exit_code, done.stdout) == (1, "")
    assert done.stderr.startswith(f"error: no Dask scheduler answers at {address}: ")
