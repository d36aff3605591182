"""The `emulate` command on scripted switches: its own trace, controller, clock and cuts."""

import json
from contextlib import ExitStack
from types import SimpleNamespace

import forked
from scripted import Fabric
from typer.testing import CliRunner

from pricepath.cli.app import app
from pricepath.testbed.emulation import calendar_run, playback, replay
from pricepath.testbed.emulation.job import Job

REPLAY = """
from pricepath.controller.settings import Settings
check = Settings.__post_init__
Settings.__post_init__ = lambda self: check(self) or vars(self).update(replay=True, replay_from={})
"""
COMMAND = "emulate ring:4 --capacity 100 --days 1 --traffic 60 --load 1.5 --seconds 1 --json"


def test_across_a_cut_packets_get_through_just_where_the_simulator_says(tmp_path, monkeypatch):
    nets, wrong = [], []

    def set_up(job, *_):
        command = (*forked.after(REPLAY.format(job.settings.replay_from)), "controller")
        flags = "ring:4", "--capacity", 100, "--unreserved", "drop"
        nets.append(
            net := stack.enter_context(Fabric(tmp_path, job.network, *flags, command=command))
        )
        rig = SimpleNamespace(datapath="scripted", link_delay=False, set_link=net.cut)
        rig.machine_drops = lambda: 0
        rig.flow_entries = lambda: sum(len(switch.cookies()) for switch in net.switches.values())
        return rig, 1.0, net.client

    class OnePacketATick(playback.Player):
        def play(self, sources):
            for source in sources:
                if nets[0].delivers(source.src, source.dst, source.port) != bool(source.hops):
                    wrong.append(source)
                self.sums[source.port].windows += 1

    monkeypatch.setattr(replay, "run_isolated", lambda inside, progress: inside(progress))
    monkeypatch.setattr(Job, "set_up", set_up)
    monkeypatch.setattr(calendar_run, "Player", OnePacketATick)
    with ExitStack() as stack:
        flags = [*COMMAND.split(), "--fail", "s1--s2@30000..50000"]
        printed = CliRunner().invoke(app, flags, catch_exceptions=False).stdout
    result = json.loads(printed)
    assert result["losses"]["unprotected"]["hit"] and 10 < result["admitted"] < 60
    assert not [warning for warning in result["warnings"] if "differ" in warning]
    assert not wrong and result["leftover_entries"] == 0
