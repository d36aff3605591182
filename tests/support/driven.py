"""The real controller on scripted switches, with a calendar clock that the test sets.

with Driven(tmp_path, "line:2") as net:
    net.book("s1", "s2", 2, port=5, start=T0 + 60, duration=30)
    net.at(60)
"""

from collections import Counter

import forked
import pytest
from live import eventually
from scripted import Fabric

T0 = 1_900_000_000.0  # 2030-03-17T17:46:40Z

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

    def state(self, flow):
        return next(f["state"] for f in self.client.history() if f["id"] == flow["id"])

    def events(self, flow):
        (past,) = (f for f in self.client.history() if f["id"] == flow["id"])
        return [event["event"] for event in past["events"]]

    def cut(self, link, *, up=False):
        self.set_link(link, up=up)
        stated = self.network.links[link]

        def noticed():
            ends = stated.src, stated.dst
            assert [k["up"] for k in self.client.links() if (k["from"], k["to"]) == ends] == [up]

        eventually(noticed)

    def assert_sound(self):
        """No link is overbooked at any moment, and exactly the flows that are up have rules."""
        while True:
            flows = self.client.flows()
            try:
                return self._assert_sound(flows)
            except AssertionError:
                # The controller replans bookings at risk each second, maybe between two readings.
                if [f["schedule"] for f in self.client.flows()] == [f["schedule"] for f in flows]:
                    raise

    def _assert_sound(self, flows):
        links = self.client.links()
        pieces = [piece for flow in flows for piece in flow["schedule"]]
        for moment in {self.now, *(max(piece["start"], self.now) for piece in pieces)}:
            loads = Counter()
            for piece in pieces:
                if piece["start"] <= moment < (piece["end"] or float("inf")):
                    for path in piece["paths"]:
                        steps = zip(path["nodes"], path["links"], strict=False)
                        loads.update(dict.fromkeys(steps, path["rate"]))
                        back = zip(path["nodes"][1:], path["links"], strict=True)
                        loads.update(dict.fromkeys(back, path.get("reverse_rate", 0)))
            for link in links:
                load = loads[link["from"], link["link"]]
                assert load <= link["capacity"] + 1e-9
                assert moment != self.now or link["reserved"] == pytest.approx(load, abs=1e-6)
        for flow in flows:
            for path in (path for piece in flow["schedule"] for path in piece["paths"]):
                assert set(flow.get("via", ())) <= set(path["nodes"]), flow
                assert not any(one in path["nodes"] for one in flow.get("avoid", ())), flow
                assert ("reverse_rate" in path) == ("reverse_rate" in flow), flow
        for flow in (flow for flow in flows if flow["state"] == "up"):
            assert self.delivers(flow["src"], flow["dst"], flow["match"]["dst_port"]), flow
        for flow in (flow for flow in flows if flow["state"] != "up" and not flow["payouts"]):
            assert not any(flow["id"] in switch.cookies() for switch in self.switches.values())


def spans(flow):
    """Each piece's start and end after T0, and its first path's nodes."""
    return [
        (p["start"] - T0, p["end"] and p["end"] - T0, *(p["paths"] and p["paths"][0]["nodes"]))
        for p in flow["schedule"]
    ]
