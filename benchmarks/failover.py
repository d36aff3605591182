"""The outage that a receiver sees when a link is cut. Needs root.

Three flows of 1,000 packets a second cross a link that has a detour. The outage is the longest
gap between arrivals, beside the longest gap of the same traffic without a cut.
"""

import argparse
import os
import statistics
import threading
from functools import partial
from itertools import pairwise

from pricepath.controller.settings import Settings
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated
from pricepath.testbed.emulation.machine import wait_until
from pricepath.testbed.emulation.process import start_controller
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.emulation.senders.udp import Stream, send_udp
from pricepath.topologies import load_network

CUTS = 20


def longest_gap(streams: list[Stream], seed: int) -> float:
    receptions = send_udp(streams, 2, seed=seed).receptions
    if any(len(got.arrivals) < got.sent / 3 for got in receptions):
        raise SystemExit("a flow did not come back")
    return 1000 * max(b - a for got in receptions for a, b in pairwise(got.arrivals))


def measure(cuts: int, _: object) -> tuple[str, list[float], list[float]]:
    rig = Rig(load_network("ring:3", capacity=20))
    rig.shape(1)
    rig.fill_arp_caches([("s1", "s2")])
    settings = Settings(
        network=rig.network, mechanism="first-come", unreserved="drop", state=SCRATCH / "ledger"
    )
    client = start_controller(settings, SCRATCH / "log")
    ends = rig.hosts["s1"].pid, rig.hosts["s2"].pid, rig.address("s2")
    streams = [Stream(*ends, port, 2, 250) for port in (1, 2, 3)]
    calm, cut = [], []
    for seed in range(cuts):
        matches = [{"protocol": "udp", "dst_port": stream.port} for stream in streams]
        flows = [client.request("s1", "s2", 3, match=match) for match in matches]
        calm.append(longest_gap(streams, seed))
        threading.Timer(0.5, rig.set_link, [0], {"up": False}).start()
        cut.append(longest_gap(streams, seed))
        for flow in flows:
            client.release(flow["id"])
        rig.set_link(0, up=True)
        wait_until(lambda: all(link["up"] for link in client.links()), "the link to return")
    return rig.datapath, calm, cut


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    cuts = 1 if parser.parse_args().tiny else CUTS
    datapath, calm, cut = run_isolated(partial(measure, cuts))
    print(f"{os.cpu_count()} cores, {datapath} datapath, {cuts} cuts; the longest gap in ms")
    for name, gaps in (("no cut", calm), ("cut", cut)):
        print(f"{name:>7}: median {statistics.median(gaps):.0f}, worst {max(gaps):.0f}")
    print(f"  ratio: {statistics.median(cut) / statistics.median(calm):.1f}")
