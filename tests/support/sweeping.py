"""A comparison whose jobs a test can count, hold and fail, through the plug-in in `gated.py`."""

import shutil
import socketserver
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path
from queue import Queue

from commands import PRICEPATH
from typer.testing import CliRunner

from pricepath.cli.app import app

# Each of its 4 seeds has 3 jobs: two runs and an optimum.
COMPARE = [
    *("compare", "ring:5", "--traffic=60", "--seeds=4", "--json"),
    *("--mechanism=first-come", "--mechanism=gated"),
]
PATIENCE = 120  # Only a failing test waits this long.


def install_plugin(folder):
    (folder / "gated-1.dist-info").mkdir(parents=True)
    (folder / "gated-1.dist-info/METADATA").write_text("Name: gated\nVersion: 1\n")
    (folder / "gated-1.dist-info/entry_points.txt").write_text(
        "[pricepath.mechanisms]\ngated = gated:Gated\n"
    )
    shutil.copy(Path(__file__).with_name("gated.py"), folder)
    return folder


class _Visit(socketserver.StreamRequestHandler):
    def handle(self):
        seed, pid = map(int, self.rfile.readline().split())
        gate = self.server
        gate.visits.append((seed, pid))
        order = gate.orders.get(seed, "go")
        if order == "hold":
            gate.held.put((pid, self.connection.dup()))
        else:
            self.wfile.write(f"{order}\n".encode())


class Gate(socketserver.TCPServer):
    """`orders` gives each seed's run one of hold, warn, refuse and die. Others go on."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Visit)
        self.held = Queue()
        self.reset()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def reset(self, orders=()):
        self.orders, self.visits = dict(orders), []

    @property
    def seeds(self):
        return sorted(seed for seed, _ in self.visits)

    def next_held(self):
        """The worker's pid, and a connection that lets it go when closed, and ends when it dies."""
        pid, connection = self.held.get(timeout=PATIENCE)
        connection.settimeout(PATIENCE)
        return pid, connection

    def shutdown_request(self, request):
        request.close()  # A shutdown would also end the copy that is held.

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def run_here(*arguments):
    """In this process, which spares each call the second or two of its imports."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@contextmanager
def started(*arguments, program=PRICEPATH, **how):
    """A process in a group of its own, as under a shell, that does not outlast the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([program, *map(str, arguments)], process_group=0, **pipes | how) as child:
        try:
            yield child
        finally:
            child.kill()
