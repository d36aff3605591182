"""Starting `pricepath` or a script by a fork of a warm process, which spares it its imports.

The command is still a process of its own, in its caller's namespaces, and exits as usual. Two
servers take turns, so that consecutive commands differ in their hash seeds as new processes do.
A third has Ryu loaded.
"""

import fcntl
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path

PRICEPATH = str(Path(sys.executable).with_name("pricepath"))

_MAIN = "from pricepath.cli import main; main()"
_SESSION = "TESTS_FORK_SERVERS"
_SERVERS = ("first", "second")
_Popen = subprocess.Popen
_turns = cycle(_SERVERS)
# Python and the libraries read these once, as they load.
_READ_AT_START = ("PYTHON", "NUMBA_", "OMP_", "OPENBLAS_", "LC_", "LANG")


def open_session(config):
    """Let this process and its descendants share servers, which start when first needed."""
    if sys.platform == "linux" and not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="pricepath-forks-")
        config.add_cleanup(folder.cleanup)
        session = {"folder": folder.name, "owner": os.getpid(), "namespaces": _namespaces()}
        os.environ[_SESSION] = json.dumps(session | {"settings": _settings()})


def start_servers():
    """Call it before entering namespaces, whose end would also end a server started there."""
    if session := _session():
        for name in (*_SERVERS, "ryu") if find_spec("ryu") else _SERVERS:
            _address(session, name)


def start(command, *, stdout, stderr, cwd=None, env=None):
    """A process in a session of its own: forked if it can be, and else a new `Popen`."""
    session = _session(env)
    if session and _can_fork(command):
        # Ryu patches the standard library, which must happen before anything is imported.
        on_ryu = any(word.endswith("ryu") for word in command)
        address = _address(session, "ryu" if on_ryu else next(_turns))
        if address:
            streams = (0, stdout.fileno(), stderr.fileno())
            return Forked(address, session, command, cwd, env or os.environ, streams)
    return _Popen(command, cwd=cwd, env=env, stdout=stdout, stderr=stderr, start_new_session=True)


def fork_controllers():
    """From now on, a `Popen` of `python -m pricepath.cli controller` is forked too."""

    class Popen(_Popen):
        def __new__(cls, command, *arguments, **how):
            words = list(map(str, command)) if isinstance(command, list) else []
            if "pricepath.cli" not in words or "controller" not in words:
                return super().__new__(cls)
            command = [PRICEPATH, *words[words.index("controller") :]]
            streams = {name: how.get(name, getattr(sys, name)) for name in ("stdout", "stderr")}
            return start(command, cwd=how.get("cwd"), **streams)

    subprocess.Popen = Popen


def after(code):
    """The start of a `pricepath` command that first runs this code, with pricepath imported."""
    return sys.executable, "-c", f"{code}\n{_MAIN}"


def _can_fork(command):
    if command[0] != sys.executable:
        return command[0] == PRICEPATH
    if command[1] == "-c":
        return command[2].rstrip().endswith("main()")
    return command[1].endswith(".py")


class Forked:
    """The part of `subprocess.Popen` that watches and signals a process."""

    def __init__(self, address, session, command, cwd, env, streams):
        self.args, self.returncode = command, None
        order = {
            "command": command,
            "cwd": os.path.abspath(cwd or "."),
            "env": dict(env),
            "niceness": os.getpriority(os.PRIO_PROCESS, 0),
        }
        self._server = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._server.connect(str(address))
        with ExitStack() as stack:
            entered = [
                stack.enter_context(open(f"/proc/thread-self/ns/{kind}")).fileno()
                for kind, name in _namespaces().items()
                if name != session["namespaces"][kind]
            ]
            socket.send_fds(self._server, [json.dumps(order).encode()], [*streams, *entered])
        pid = self._server.recv(32)
        assert pid, address.with_suffix(".log").read_text()
        self.pid = int(pid)

    def wait(self, timeout=None):
        if self.returncode is None:
            ended = select.poll()
            ended.register(self._server, select.POLLIN)
            if not ended.poll(None if timeout is None else timeout * 1000):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._server:
                self.returncode = int(self._server.recv(32))
        return self.returncode

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _namespaces():
    return {kind: os.readlink(f"/proc/thread-self/ns/{kind}") for kind in ("net", "pid", "mnt")}


def _settings(env=None):
    variables = (env or os.environ).items()
    return {name: text for name, text in variables if name.startswith(_READ_AT_START)}


def _session(env=None):
    session = json.loads(os.environ.get(_SESSION, "null"))
    return session if session and session["settings"] == _settings(env) else None


def _address(session, name):
    """Where a server listens, or None if it does not run yet and cannot be started from here."""
    address = Path(session["folder"], name)
    if address.exists():
        return address
    if _namespaces() != session["namespaces"]:
        return None
    with address.with_suffix(".log").open("a") as log:
        fcntl.lockf(log, fcntl.LOCK_EX)
        if not address.exists():
            script = Path(__file__).with_name("fork_server.py")
            server = subprocess.Popen(
                [sys.executable, "-P", script, address, str(session["owner"])],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                start_new_session=True,
            )
            while not address.exists():
                assert server.poll() is None, Path(log.name).read_text()
                time.sleep(0.02)
    return address
