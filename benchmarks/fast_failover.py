"""What protected flows lose when links are cut while the controller is dead. Needs root.

Two protected flows share backup room, and the first sends 1,000 packets a second. Other
flows book and use all the room that is left, and best-effort traffic floods the backups' links.
The gap is the longest time between two of the first flow's arrivals.
"""

import argparse
import json
import multiprocessing
import os
import statistics
import threading
import time
from itertools import pairwise

from pricepath.controller import Client
from pricepath.controller.settings import Settings
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated
from pricepath.testbed.emulation.machine import wait_until
from pricepath.testbed.emulation.process import start_controller
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.emulation.senders.udp import Stream, send_udp
from pricepath.testbed.emulation.shaping import labels_work
from pricepath.topologies import Link, Network

NETWORK = Network(
    [Link(f"s{a}", f"s{b}", 3) for a, b in ("12", "23", "34", "15", "56", "67", "74", "58", "86")]
)
WORKING_LINKS = range(3)  # The first flow's.
SECONDS = 2
BFD = 100


def book(client: Client, rig: Rig) -> tuple[list[Stream], list[Stream]]:
    """The protected flows' streams, and all the others."""

    def stream(src: str, dst: str, port: int, rate: float, frame: int = 1400, **how) -> Stream:
        rig.fill_arp_caches([(src, dst)])
        return Stream(
            rig.hosts[src].pid, rig.hosts[dst].pid, rig.address(dst), port, rate, frame, **how
        )

    def admit(src: str, dst: str, port: int, rate: float, **terms) -> dict:
        flow = client.request(src, dst, rate, match={"protocol": "udp", "dst_port": port}, **terms)
        assert flow["admitted"], flow
        return flow

    first = admit("s1", "s4", 1, 1.6, protect=True, reverse_rate=0.8)
    assert first["paths"][0]["nodes"] == ["s1", "s2", "s3", "s4"], first
    admit("s5", "s8", 2, 1.6, protect=True)
    protected = [
        stream("s1", "s4", 1, 1.6, 200),
        stream("s4", "s1", 9, 0.8, 200, source_ports=[1]),
        stream("s5", "s8", 2, 1.6, 400),
    ]
    others = []
    for port, link in enumerate(client.links(), 100):
        ends, left = (
            (link["from"], link["to"]),
            link["capacity"] - link["reserved"] - link["backup"],
        )
        if left > 1e-6:
            admit(*ends, port, round(left, 6), max_hops=1)
            others.append(stream(*ends, port, left))
        if link["backup"]:
            others.append(stream(*ends, port + 100, 2 * link["backup"]))
    assert all(k["reserved"] + k["backup"] > k["capacity"] - 1e-6 for k in client.links())
    return protected, others


def notice_silence(client: Client, rig: Rig) -> float:
    """The seconds until the controller has a flow on its backup, after a silent failure."""
    flow = client.request("s1", "s4", 1, protect=True)
    began = time.monotonic()
    rig.silence(1, up=False)
    wait_until(lambda: client.flows()[0]["paths"][0]["nodes"] == flow["backup"]["nodes"], "a move")
    seconds = time.monotonic() - began
    rig.silence(1, up=True)
    client.release(flow["id"])
    wait_until(lambda: all(link["up"] for link in client.links()), "the link to return")
    return seconds


def measure(rounds: int) -> dict:
    rig = Rig(NETWORK)
    rig.shape(1)
    rig.run_bfd(BFD)
    marking = "vlan" if labels_work() else "dscp"
    settings = Settings(
        network=rig.network, mechanism="first-come", queue=0, marking=marking, state=SCRATCH / "db"
    )
    client = start_controller(settings, SCRATCH / "log")
    rig.announce_hosts()
    report: dict = {"datapath": rig.datapath, "noticed": notice_silence(client, rig)}
    protected, others = book(client, rig)
    (controller,) = multiprocessing.active_children()
    controller.kill()
    controller.join()

    def trial(kind: str, fail, link: int) -> None:
        timer = threading.Timer(0.5, fail, [link], {"up": False})
        timer.start()
        got = send_udp(protected + others, SECONDS, seed=len(report.get(kind, ()))).receptions
        timer.join()
        fail(link, up=True)
        rig.run_bfd(BFD)  # It returns when the link is trusted again.
        report.setdefault(kind, []).append(
            {
                "gap": 1000 * max(b - a for a, b in pairwise(got[0].arrivals)),
                "lost": got[0].sent - len(got[0].arrivals),
                "share": min(len(one.arrivals) / one.sent for one in got[: len(protected)]),
            }
        )

    for _ in range(rounds):
        trial("no cut", lambda link, up: None, 0)
        # After that rest, since a BFD session that has just come up may still be at its slow pace.
        trial("silent", rig.silence, 2)
        for link in WORKING_LINKS:
            trial("cut", rig.set_link, link)
    return report


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--json", action="store_true")
    flags = parser.parse_args()
    report = run_isolated(lambda _: measure(flags.rounds))
    if flags.json:
        print(json.dumps(report))
        raise SystemExit
    print(f"{os.cpu_count()} cores at load {os.getloadavg()[0]:.1f}, {report['datapath']} datapath")
    for kind in ("no cut", "cut", "silent"):
        gaps, shares = ([trial[name] for trial in report[kind]] for name in ("gap", "share"))
        print(
            f"{kind:>7}: {len(gaps)} trials, gap {statistics.median(gaps):.0f} ms in the median, "
            f"{max(gaps):.0f} at worst; the worst flow kept {min(shares):.1%} over {SECONDS} s"
        )
    print(f"with BFD at {BFD} ms, the controller followed in {report['noticed']:.2f} s")
