"""What watching delivery costs as flows grow, and how soon it finds one that loses its packets.

    sudo .venv/bin/python benchmarks/watching.py [FLOWS ...]

The cost is CPU time while the controller has nothing else to do, with audits set far apart.
"""

import argparse
import os
import time
from functools import partial
from pathlib import Path

from pricepath.controller.settings import Settings
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated, socket_in
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.process import start_controller
from pricepath.testbed.emulation.rig import Rig
from pricepath.topologies import load_network

SECONDS = 10
BATCH = 1000


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(counts: list[int], seconds: float, _: object) -> None:
    rig = Rig(load_network("ring:3", capacity=100_000))
    settings = Settings(
        network=rig.network, mechanism="first-come", state=SCRATCH / "ledger", audit_interval=3600
    )
    client = start_controller(settings, SCRATCH / "controller.log")
    controller = int(run("ss", "-Hltnp", "sport = :6653").split("pid=")[1].partition(",")[0])
    rig.fill_arp_caches([("s1", "s2")])
    sender, booked = socket_in(rig.hosts["s1"].pid), 0
    print("flows   controller, % of a core   Open vSwitch, %   a busy flow's loss found after, s")
    for count in counts:
        while booked < count:
            ports = range(booked + 1, min(booked + BATCH, count) + 1)
            matches = [{"protocol": "udp", "dst_port": port} for port in ports]
            client.request_many(
                [{"src": "s1", "dst": "s2", "rate": 1, "match": m} for m in matches]
            )
            booked = ports[-1]
        pids = controller, rig.ovs.daemon.pid
        before = list(map(cpu_seconds, pids))
        time.sleep(seconds)
        own, switch = (
            100 * (cpu_seconds(p) - b) / seconds for p, b in zip(pids, before, strict=True)
        )

        while not client.flow(count)["offered"]:
            sender.sendto(b"", (rig.address("s2"), count))
            time.sleep(0.1)
        lose = (
            f"prio 1 protocol all u32 match ip dport {count} 0xffff action mirred egress redirect"
        )
        run("tc", "filter", "add", "dev", "s1-eth2w", "ingress", *lose.split(), "dev", "lo")
        began = time.monotonic()
        while len(client.flow(count)["paths"][0]["nodes"]) == 2:
            sender.sendto(b"", (rig.address("s2"), count))
            time.sleep(0.1)
        print(
            f"{count:5}   {own:23.1f}   {switch:15.1f}   {time.monotonic() - began:33.1f}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flows", nargs="*", type=int, default=[1, 1000, 10_000])
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    flags = parser.parse_args()
    run_isolated(partial(measure, *(([1], 0.1) if flags.tiny else (sorted(flags.flows), SECONDS))))
