"""A process that has imported pricepath, and forks a `pricepath` command for each client.

A client sends its arguments, folder and environment, with the descriptors of its standard streams
and namespaces. It is told the command's pid, and later its exit code. `forked.py` is that client.
"""

import gc
import json
import os
import runpy
import signal
import socket
import sys
import tempfile
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from pricepath.cli import main

# Ryu replaces these, and its own would leave an event loop for all the children to share.
Socket, fork, waitpid = socket.socket, os.fork, os.waitpid
if ON_RYU := sys.argv[1].endswith("ryu"):
    import_module("pricepath.controller.ryu_manager").load_ryu()

from pricepath.mechanisms.warm_up import compile_kernels  # noqa: E402
from pricepath.testbed.forking import on_parent_death, system_call  # noqa: E402

CONTROLLER = ("pricepath.controller.standalone", "pricepath.controller.standby.succession")
OTHERS = (
    "highspy",
    "matplotlib.figure",
    "networkx",
    "pricepath.testbed.emulation.process",
    "rich.progress",
    "rich.table",
    "scipy.optimize",
)


def serve(address, owner):
    """Return a client's connection, in a child. The server ends when process `owner` does."""
    with Socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(f"{address}.new")
        listener.listen(128)
        os.rename(f"{address}.new", address)
        listener.settimeout(0.5)
        while address.exists() and Path(f"/proc/{owner}").exists():
            with suppress(TimeoutError):
                client = Socket(fileno=listener._accept()[0])
                if not fork():
                    return client
                client.close()
            with suppress(ChildProcessError):
                while waitpid(-1, os.WNOHANG)[0]:
                    pass
    os._exit(0)


def become_command(client):
    """Return in a child that is set up as the client asks. Its parent reports how it ends."""
    on_parent_death(signal.SIGKILL)
    message, descriptors, _, _ = socket.recv_fds(client, 2**20, 16)
    order = json.loads(message)
    for namespace in descriptors[3:]:
        system_call("setns", namespace, 0)
    if child := fork():
        code = os.waitstatus_to_exitcode(waitpid(child, 0)[1])
        with suppress(OSError):
            client.send(b"%d" % code)
        os._exit(0)
    on_parent_death(signal.SIGKILL)
    os.setsid()
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, order["niceness"])
        Path("/proc/self/autogroup").write_text(str(order["niceness"]))
    for number, descriptor in enumerate(descriptors):
        if number < 3:
            os.dup2(descriptor, number)
        os.close(descriptor)
    os.chdir(order["cwd"])
    os.environ.clear()
    os.environ.update(order["env"])
    tempfile.tempdir = None
    time.tzset()
    sys.argv = order["command"]
    with client:
        client.send(b"%d" % os.getpid())


if __name__ == "__main__":
    for module in CONTROLLER if ON_RYU else CONTROLLER + OTHERS:
        import_module(module)
    compile_kernels()
    gc.freeze()  # Or each child would copy every page that holds an object.
    become_command(serve(Path(sys.argv[1]), int(sys.argv[2])))
    if sys.argv[1:2] == ["-c"]:
        code, sys.argv = sys.argv[2], ["-c", *sys.argv[3:]]
        exec(code, {"__name__": "__main__"})
    elif sys.argv[0] == sys.executable:
        del sys.argv[0]
        sys.path.insert(0, os.path.dirname(sys.argv[0]))
        sys.path.append(os.path.dirname(__file__))
        import_module("forked").fork_controllers()
        runpy.run_path(sys.argv[0], run_name="__main__")
    else:
        main()
