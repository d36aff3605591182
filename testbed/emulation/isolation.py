"""Running a function in network, mount and process namespaces of its own.

The function runs as process 1 there. When it ends, for any reason, the kernel kills every
process that it started and frees its interfaces and files. So nothing needs cleaning up, and
nothing on the host is ever removed by name.
"""

import os
import resource
import signal
import socket
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, TypeVar, cast

from ...topologies.errors import EmulationError
from ..forking import flush_output, on_parent_death, portable, system_call
from ..progress import Progress, silent
from .machine import SYSTEM_PATH, check_machine, favour, run

T = TypeVar("T")

# Inside the namespaces this is a fresh tmpfs, which no other process sees.
SCRATCH = Path("/dev/shm")

_NEWNS, _NEWPID, _NEWNET = 0x00020000, 0x20000000, 0x40000000


def run_isolated(
    function: Callable[[Progress], T], progress: Progress = silent, *, interactive: bool = False
) -> T:
    """Return what `function` returns, or raise what it raises, once all it made is gone.

    It is forked, not imported anew, so it may be a closure, and no file in the working folder
    can shadow a module. With `interactive` it keeps the terminal, and Ctrl-C goes to it.
    """
    check_machine()
    receiver, sender = Pipe(duplex=False)
    flush_output()
    caller, keeper = os.getpid(), os.fork()
    if not keeper:
        try:
            _keep(function, sender, caller, interactive)
        finally:
            os._exit(0)
    sender.close()
    try:
        while True:
            try:
                kind, content = receiver.recv()
            except EOFError:
                raise EmulationError("the emulation's process died") from None
            except KeyboardInterrupt:
                if interactive:
                    continue
                raise
            if kind == "result":
                return cast(T, content)
            if kind == "error":
                raise content
            progress(*content)
    finally:
        os.kill(keeper, signal.SIGTERM)
        os.waitpid(keeper, 0)
        receiver.close()


def _keep(
    function: Callable[[Progress], Any], sender: Connection, caller: int, interactive: bool
) -> None:
    """Stay outside the process namespace, to end it when the caller asks or dies."""
    awaited = {signal.SIGTERM, signal.SIGCHLD}
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {*awaited, signal.SIGINT})
    on_parent_death(signal.SIGTERM)
    if os.getppid() != caller:
        return
    if not interactive:
        os.setsid()
        favour(os.getpid(), -10)
    try:
        system_call("unshare", _NEWNS | _NEWPID | _NEWNET)
    except OSError as error:
        refusal = f"emulation cannot make namespaces ({error.strerror}); it needs CAP_SYS_ADMIN"
        sender.send(("error", EmulationError(refusal)))
        return
    first = os.fork()
    if first:
        sender.close()
        while signal.sigwait(awaited) == signal.SIGCHLD:
            if os.waitpid(first, os.WNOHANG)[0]:
                return
        os.kill(first, signal.SIGKILL)
        os.waitpid(first, 0)
        return
    on_parent_death(signal.SIGKILL)
    signal.pthread_sigmask(signal.SIG_SETMASK, usual)
    try:
        _furnish()
        answer = "result", function(lambda *where: sender.send(("progress", where)))
    except BaseException as error:
        answer = "error", portable(error, "the emulation")
    flush_output()
    sender.send(answer)


def _furnish() -> None:
    os.environ["PATH"] = f"{os.environ.get('PATH', '')}:{SYSTEM_PATH}"
    run("mount", "--make-rprivate", "/")
    for kind, place in (("proc", "/proc"), ("sysfs", "/sys"), ("tmpfs", SCRATCH)):
        run("mount", "--no-mtab", "-t", kind, kind, place)
    run("ip", "link", "set", "lo", "up")
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 2**16), most))
    os.environ["TMPDIR"] = str(SCRATCH)


def socket_in(
    pid: int, kind: int = socket.SOCK_DGRAM, protocol: int = 0, family: int = socket.AF_INET
) -> socket.socket:
    """A socket in the network namespace of another process, such as a Mininet host."""
    with open("/proc/thread-self/ns/net") as home, open(f"/proc/{pid}/ns/net") as away:
        system_call("setns", away.fileno(), _NEWNET)
        try:
            return socket.socket(family, kind, protocol)
        finally:
            system_call("setns", home.fileno(), _NEWNET)
