"""The real controller on scripted switches, with a calendar clock that the test sets.

with Driven(tmp_path, "line:2") as net:
    net.book("s1", "s2", 2, port=5, start=T0 + 60, duration=30)
    net.at(60)
"""

import forked
from scripted import Fabric
from scripted_network import T0, spans

__all__ = ["T0", "Driven", "spans"]

SET_CLOCK = """
import pathlib
from pricepath.controller import service
from pricepath.controller.runtime.clock import TraceClock

class SetClock(TraceClock):
    def now(self):
        return self.time or float(pathlib.Path("now").read_text())

    def step(self):
        before, self.time = self.time, float(pathlib.Path("now").read_text())
        return min(self.time - before, 0)

service.Clock = SetClock
"""


class Driven(Fabric):
    def __init__(self, folder, network, *flags, **options):
        self.folder = folder
        self.set(0)
        command = (*forked.after(SET_CLOCK), "controller")
        super().__init__(
            folder, network, "--unreserved", "drop", *flags, command=command, **options
        )

    def set(self, seconds):
        self.now = T0 + seconds
        (self.folder / "next").write_text(repr(self.now))
        (self.folder / "next").replace(self.folder / "now")

    def at(self, seconds):
        """Set the clock to so long after T0. The controller has acted on it when this returns."""
        self.set(seconds)
        self.client.flows()

    def rewind(self):
        """To the controller, this is as if the system's clock had been set back to T0."""
        self.at(0)
