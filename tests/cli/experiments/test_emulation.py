"""`emulate` and `lab` as commands: installed, interrupted, and on machines that lack things."""

import json
import os
import re
import signal
import socket
import subprocess
import uuid
from contextlib import suppress
from pathlib import Path

import pytest
from browser import expect, go_to, needs_browser, open_page
from commands import PRICEPATH, ROOT, refusal, run_json
from installing import call, install

from pricepath.controller import ApiError, Client
from pricepath.testbed import EmulationError
from pricepath.testbed.emulation.machine import check_machine, wait_until


def processes_marked(mark):
    """The names of the processes that inherited a mark in their environment, by pid."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if mark.encode() in (process / "environ").read_bytes():
                found[int(process.name)] = (process / "comm").read_text().strip()
    return found


def host_state():
    return (
        sorted(os.listdir("/sys/class/net")),
        Path("/proc/self/mountinfo").read_text(),
        [Path("/proc/sys", name).read_text() for name in ("kernel/pty/max", "net/core/rmem_max")],
        Path("/dev/shm/ovs").exists(),
    )


@pytest.mark.emulation
@pytest.mark.parametrize("ending", ["ctrl-c", "kill", "crash"])
def test_nothing_is_left_behind(ending, tmp_path):
    mark, before = str(uuid.uuid4()), host_state()
    command = [PRICEPATH, "emulate", "line:3", "--traffic=8", "--protocol=mixed", "--seconds=60"]
    environment = os.environ | {"MARK": mark, "TMPDIR": str(tmp_path), "HOME": str(tmp_path)}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    ) as run:
        wait_until(lambda: "tcp-traffic" in processes_marked(mark).values(), "traffic", 60)
        if ending == "crash":
            status = {
                pid: Path(f"/proc/{pid}/status").read_text() for pid in processes_marked(mark)
            }
            first = next(pid for pid in status if re.search(r"NSpid:.*\d\s+1\n", status[pid]))
            os.kill(first, signal.SIGKILL)
        else:
            run.send_signal(signal.SIGINT if ending == "ctrl-c" else signal.SIGKILL)
        errors = run.stderr.read()
    assert run.returncode == {"ctrl-c": 130, "kill": -9, "crash": 1}[ending]
    assert "Traceback" not in errors
    wait_until(lambda: not processes_marked(mark), "every process to end", 10)
    assert host_state() == before
    assert not list(tmp_path.iterdir())


def test_without_open_vswitch_emulate_says_so_and_simulate_works(tmp_path):
    bare = os.environ | {"PATH": str(tmp_path)}
    assert "openvswitch-switch" in refusal("emulate", "line:3", code=1, env=bare)
    assert run_json("simulate", "line:3", env=bare)["admitted"] > 0


def test_without_root_emulate_says_so(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(EmulationError, match="needs root"):
        check_machine()


@pytest.mark.busy
@pytest.mark.emulation
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_emulates_beside_a_users_own_controller_py(source, tmp_path):
    venv, work = install(source, tmp_path), tmp_path / "work"
    work.mkdir()
    for name in ("controller.py", "topologies.py", "mininet.py"):
        (work / name).write_text("raise SystemExit('a file of the user was imported')")
    (work / "trace.csv").write_text("src,dst,rate\ns1,s2,5\n")

    where = call(
        venv / "bin/python", "-c", "import pricepath.cli as c; print(c.__file__)", cwd=work
    )
    arguments = ("emulate", "line:2", "--requests=trace.csv", "--seconds=1", "--json")
    # The test of a first run shows that the kernels compile in an installed copy.
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    result = json.loads(call(venv / "bin/pricepath", *arguments, cwd=work, env=environment))

    assert where.startswith(str(venv))
    (installed,) = venv.glob("lib/*/site-packages/pricepath")
    for pattern in ("controller/console/**/*", "testbed/reports/*.html"):
        shipped = {file.relative_to(installed) for file in installed.glob(pattern)}
        assert shipped and shipped == {file.relative_to(ROOT) for file in ROOT.glob(pattern)}
    assert result["decisions"][0]["measured"]["delivered"] == pytest.approx(5, rel=0.05)


@pytest.mark.emulation
@needs_browser
def test_a_lab_answers_at_its_prompt_and_from_outside(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        api = f"127.0.0.1:{spare.getsockname()[1]}"
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE) | {"stderr": subprocess.STDOUT}
    with subprocess.Popen([PRICEPATH, "lab", "ring:3", "--api", api], text=True, **pipes) as lab:
        try:
            next(line for line in lab.stdout if line.startswith("The API is on"))
            flow = Client(api).request("s1", "s2", 7.25)
            assert flow["paths"][0]["nodes"] == ["s1", "s2"]
            with open_page(f"http://{api}") as page:
                go_to(page, "Flows")
                expect(page.locator("tbody .path")).to_have_text("s1 › s2")
            assert Client(api).request("fd00::1", "fd00::3", 1)["admitted"]
            typed = "pingall\nh1 ping -c1 fd00::3\nsh pricepath flows\nexit\n"
            shown = lab.communicate(typed, timeout=60)[0]
        finally:
            lab.kill()
    assert lab.returncode == 0
    assert "0% dropped (6/6 received)" in shown and "7.25" in shown
    assert "64 bytes from fd00::3" in shown
    with pytest.raises(ApiError, match="no answer"):
        Client(api).flows()


@pytest.mark.emulation
def test_a_labs_standby_takes_over_at_its_prompt():
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE) | {"stderr": subprocess.STDOUT}
    command = [PRICEPATH, "lab", "line:2", "--standby", "--api", "127.0.0.1:0"]
    with subprocess.Popen(command, text=True, **pipes) as lab:
        try:
            active = next(line for line in lab.stdout if "-STOP" in line).split("`")[1].split()[-1]
            shown = lab.communicate(f"sh kill -9 {active}\nsh pricepath request s1 s2 1\n", 60)[0]
        finally:
            lab.kill()
    assert lab.returncode == 0 and "flow 1: s1 > s2" in shown
