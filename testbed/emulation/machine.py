"""What emulation needs from this machine, and the small steps of driving it."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ...topologies.errors import EmulationError

T = TypeVar("T")

SYSTEM_PATH = "/usr/local/sbin:/usr/sbin:/sbin"

_PACKAGES = {
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"),
    "mininet": ("mnexec",),
    "net-tools": ("ifconfig",),
    "iproute2": ("ip", "tc", "ss"),
    "ethtool": ("ethtool",),
}


def check_machine() -> None:
    """Raise an EmulationError that lists everything that is missing."""
    if sys.platform != "linux":
        raise EmulationError("emulation needs Linux; `pricepath simulate` works anywhere")
    path = f"{os.environ.get('PATH', '')}:{SYSTEM_PATH}"
    absent = [
        package
        for package, programs in _PACKAGES.items()
        if not all(shutil.which(program, path=path) for program in programs)
    ]
    needs = ["root (run it with sudo)"] if os.geteuid() else []
    if absent:
        needs.append(f"the packages {', '.join(absent)} (scripts/setup installs them)")
    if needs:
        raise EmulationError(
            f"emulation needs {' and '.join(needs)}; `pricepath simulate` works without"
        )


def run(*command: object, lines: Iterable[str] | None = None) -> str:
    """Run a program to its end, with `lines` as its input, and return its output."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words, input="\n".join(lines or ()) + "\n", capture_output=True, text=True
    )
    if done.returncode:
        raise EmulationError(f"`{' '.join(words)}` failed: {' '.join(done.stderr.split())}")
    return done.stdout


def batch(program: str, commands: Iterable[str]) -> None:
    """Give `ip` or `tc` many commands in one run."""
    run(program, "-batch", "-", lines=commands)


def succeeds(*command: object) -> bool:
    try:
        run(*command)
    except EmulationError:
        return False
    return True


def favour(pid: int, niceness: int) -> None:
    """Put a session's leader ahead of the machine's other work, where that is allowed."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, niceness)
        # With autogroups, niceness counts only within a session, and this is the session's.
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))


def wait_until(condition: Callable[[], T | None], what: str, seconds: float = 30) -> T:
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise EmulationError(f"waited {seconds:g} s for {what}")
        time.sleep(0.02)
    return found
