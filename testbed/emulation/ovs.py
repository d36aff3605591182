"""A private Open vSwitch, and what its own tools say about it."""

import os
import re
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..forking import system_call
from .isolation import SCRATCH
from .machine import favour, run, succeeds, wait_until

SO_RCVBUFFORCE = 33
# By number, as a Python that was built for older kernels has no `os.pidfd_open`.
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438
_PORT_BUFFER = 8 * 2**20


class DumpedRule(NamedTuple):
    cookie: int
    table: int
    priority: int
    bytes: int
    text: str  # Its match and actions.


def kernel_datapath_works() -> bool:
    return succeeds("ovs-dpctl", "add-dp", "trial") and succeeds("ovs-dpctl", "del-dp", "trial")


class OpenVSwitch:
    """Starts the database and the switch daemon. Use it inside `run_isolated`, which ends them."""

    def __init__(self) -> None:
        folder = SCRATCH / "ovs"
        folder.mkdir()
        for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
            os.environ[name] = str(folder)
        run("ovsdb-tool", "create", folder / "conf.db")
        self._spawn("ovsdb-server", str(folder / "conf.db"), f"--remote=punix:{folder}/db.sock")
        wait_until(lambda: succeeds("ovs-vsctl", "--no-wait", "init"), "ovsdb-server to start")
        # Rule counters are only as fresh as the last revalidation.
        run(
            "ovs-vsctl", "--no-wait", "set", "Open_vSwitch", ".", "other_config:max-revalidator=100"
        )
        self.daemon = self._spawn("ovs-vswitchd")
        favour(self.daemon.pid, -20)

    @staticmethod
    def _spawn(*command: str) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [*command, "--pidfile", "--log-file", "-vconsole:off", "-vsyslog:off"],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def widen_buffers(self) -> None:
        """Deepen the sockets by which the userspace datapath reads its ports.

        They hold about 90 frames by default, which a pause of a few milliseconds overflows, and
        that default is the whole machine's. Before Linux 5.6 they stay as they are.
        """
        with (
            suppress(OSError),
            open(system_call("syscall", _PIDFD_OPEN, self.daemon.pid, 0), "rb") as process,
        ):
            for number in os.listdir(f"/proc/{self.daemon.pid}/fd"):
                with suppress(OSError):
                    if os.readlink(f"/proc/{self.daemon.pid}/fd/{number}").startswith("socket:"):
                        copy = system_call(
                            "syscall", _PIDFD_GETFD, process.fileno(), int(number), 0
                        )
                        with socket.socket(fileno=copy) as port:
                            if port.family == socket.AF_PACKET:
                                port.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _PORT_BUFFER)

    def overflows(self) -> int:
        """Packets that the switch daemon was too slow to read."""
        sockets = re.findall(r"skmem:\([^)]*,d(\d+)\)", run("ss", "--packet", "--all", "--memory"))
        upcalls = re.findall(r"lost:(\d+)", run("ovs-appctl", "dpctl/show"))
        return sum(map(int, sockets + upcalls))

    def waited(self) -> float:
        """The seconds that the switch daemon has had work to do but no processor."""
        with suppress(OSError):
            return int(Path(f"/proc/{self.daemon.pid}/schedstat").read_text().split()[1]) / 1e9
        return 0.0

    def refresh_counters(self) -> None:
        for _ in range(2):  # The first round may have begun before the last packet.
            run("ovs-appctl", "revalidator/wait")


def ofctl(command: str, bridge: str, *arguments: str) -> str:
    return run("ovs-ofctl", "-O", "OpenFlow13", command, bridge, *arguments)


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
