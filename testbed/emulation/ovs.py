"""A private Open vSwitch, and what its own tools say about it."""

import math
import os
import re
import signal
import socket
import subprocess
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from ..forking import system_call
from .isolation import SCRATCH
from .machine import batch, favour, run, succeeds, wait_until

MOST_FOR_ONE_DAEMON, SWITCHES_PER_DAEMON = 100, 10

SO_RCVBUFFORCE = 33
# By number, as a Python that was built for older kernels has no `os.pidfd_open`.
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438
_WEIGHT_STEP = 1.25  # Linux gives a process this much more time for each step of niceness.
_PORT_BUFFER = 8 * 2**20


class DumpedRule(NamedTuple):
    cookie: int
    table: int
    priority: int
    bytes: int
    text: str  # Its match and actions.


def kernel_datapath_works() -> bool:
    return succeeds("ovs-dpctl", "add-dp", "trial") and succeeds("ovs-dpctl", "del-dp", "trial")


class Daemon:
    """A switch daemon with a database of its own. The first has the names that the tools expect."""

    def __init__(self, folder: Path, number: int) -> None:
        self._folder, self._suffix = folder, f"-{number}" if number else ""
        file, listener = folder / f"conf{self._suffix}.db", folder / f"db{self._suffix}.sock"
        self.database = f"--db=unix:{listener}"  # The option that points ovs-vsctl at it.
        vsctl = ("ovs-vsctl", self.database, "--no-wait")
        run("ovsdb-tool", "create", file)
        self._spawn("ovsdb-server", str(file), f"--remote=punix:{listener}")
        wait_until(lambda: succeeds(*vsctl, "init"), "ovsdb-server to start")
        # Rule counters are only as fresh as the last revalidation.
        run(*vsctl, "set", "Open_vSwitch", ".", "other_config:max-revalidator=100")
        self.pid = self._spawn("ovs-vswitchd", f"unix:{listener}").pid
        favour(self.pid, -20)

    def _spawn(self, program: str, *arguments: str) -> "subprocess.Popen[bytes]":
        stem = self._folder / f"{program}{self._suffix}"
        files = f"--pidfile={stem}.pid", f"--log-file={stem}.log"
        return subprocess.Popen(
            [program, *arguments, *files, "-vconsole:off", "-vsyslog:off"],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def pause(self) -> None:
        """Whenever any interface changes, it reads them all anew. So it sits out a large build."""
        os.kill(self.pid, signal.SIGSTOP)

    def resume(self) -> None:
        os.kill(self.pid, signal.SIGCONT)

    def share_with(self, count: int) -> None:
        """Make it one of so many, which together take no more from the senders than one would."""
        favour(self.pid, min(-20 + round(math.log(count, _WEIGHT_STEP)), 0))
        seldom = "other_config:max-revalidator=500", "other_config:stats-update-interval=600000"
        run("ovs-vsctl", self.database, "--no-wait", "set", "Open_vSwitch", ".", *seldom)
        with suppress(OSError):
            # If it pushed a sender aside for each packet, it would never read several in a turn.
            os.sched_setscheduler(self.pid, os.SCHED_BATCH, os.sched_param(0))

    def appctl(self, command: str) -> str:
        return run("ovs-appctl", "-t", self._folder / f"ovs-vswitchd.{self.pid}.ctl", command)

    def make_way(self) -> None:
        """Let the next daemon start a userspace datapath, whose device always has one name."""
        commands = ["link set ovs-netdev down", f"link set ovs-netdev name ovs-dp{self._suffix}"]
        batch("ip", commands)

    def widen_buffers(self) -> None:
        """Deepen the sockets by which the userspace datapath reads its ports.

        They hold about 90 frames by default, which a pause of a few milliseconds overflows, and
        that default is the whole machine's. Before Linux 5.6 they stay as they are.
        """
        with (
            suppress(OSError),
            open(system_call("syscall", _PIDFD_OPEN, self.pid, 0), "rb") as process,
        ):
            for number in os.listdir(f"/proc/{self.pid}/fd"):
                with suppress(OSError):
                    if os.readlink(f"/proc/{self.pid}/fd/{number}").startswith("socket:"):
                        copy = system_call(
                            "syscall", _PIDFD_GETFD, process.fileno(), int(number), 0
                        )
                        with socket.socket(fileno=copy) as port:
                            if port.family == socket.AF_PACKET:
                                port.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _PORT_BUFFER)

    def waited(self) -> float:
        """The seconds that it has had work to do but no processor."""
        with suppress(OSError):
            return int(Path(f"/proc/{self.pid}/schedstat").read_text().split()[1]) / 1e9
        return 0.0


class OpenVSwitch:
    """Starts the switch daemons. Use it inside `run_isolated`, which ends them.

    All keep their bridges' sockets in one folder, so `ovs-ofctl` finds a bridge in any of them.
    """

    def __init__(self) -> None:
        self._folder = SCRATCH / "ovs"
        self._folder.mkdir()
        for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
            os.environ[name] = str(self._folder)
        self.daemon = Daemon(self._folder, 0)
        self.daemons = [self.daemon]

    def spread(self, switches: int) -> list[Daemon]:
        """Start the daemons that so many userspace switches need; each switch's daemon.

        A daemon visits all its ports in every turn, so with many a packet costs far more.
        """
        count = 1 if switches <= MOST_FOR_ONE_DAEMON else math.ceil(switches / SWITCHES_PER_DAEMON)
        self.daemons += [Daemon(self._folder, number) for number in range(1, count)]
        for daemon in self.daemons if count > 1 else ():
            daemon.share_with(count)
        return [self.daemons[number * count // switches] for number in range(switches)]

    def widen_buffers(self) -> None:
        for daemon in self.daemons:
            daemon.widen_buffers()

    def overflows(self) -> int:
        """Packets that the daemons were too slow to read."""
        sockets = re.findall(r"skmem:\([^)]*,d(\d+)\)", run("ss", "--packet", "--all", "--memory"))
        upcalls = re.findall(r"lost:(\d+)", "".join(self._ask_all("dpctl/show")))
        return sum(map(int, sockets + upcalls))

    def waited(self) -> float:
        """The seconds that a daemon has had work to do but no processor, on average."""
        return fmean(daemon.waited() for daemon in self.daemons)

    def refresh_counters(self) -> None:
        for _ in range(2):  # The first round may have begun before the last packet.
            self._ask_all("revalidator/wait")

    def _ask_all(self, command: str) -> list[str]:
        with ThreadPoolExecutor(len(self.daemons)) as pool:
            return list(pool.map(lambda daemon: daemon.appctl(command), self.daemons))


def ofctl(command: str, bridge: str, *arguments: str, lines: Iterable[str] = ()) -> str:
    """Ports and tables go by number. Asking for their names costs more than most commands."""
    return run("ovs-ofctl", "--no-names", "-OOpenFlow13", command, bridge, *arguments, lines=lines)


def dump_rules(bridge: str) -> list[DumpedRule]:
    rules = []
    for line in ofctl("dump-flows", bridge).splitlines():
        if found := re.search(r"cookie=(\w+),.* table=(\d+),.* n_bytes=(\d+), (.*)", line):
            priority = re.search(r"priority=(\d+)", found[4])
            rank = int(priority[1]) if priority else 0x8000
            rules.append(
                DumpedRule(int(found[1], 16), int(found[2]), rank, int(found[3]), found[4])
            )
    return rules


def dump_meters(bridge: str) -> list[int]:
    return sorted(map(int, re.findall(r"meter=(\d+)", ofctl("dump-meters", bridge))))
