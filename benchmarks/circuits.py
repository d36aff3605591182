"""What a circuit of 5 Mbit/s from VLAN 100 to VLAN 200 delivers on links of 10. Needs root.

Each figure is a share of the booked rate, taken beside a best-effort flood of 30 Mbit/s each way.
"""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from pricepath.controller.settings import Settings
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated
from pricepath.testbed.emulation.process import start_controller
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.emulation.senders.tcp import POLICED_SECONDS, sending_tcp
from pricepath.testbed.emulation.senders.udp import Stream, send_udp
from pricepath.topologies import load_network

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from customers import Customer, raw_rate

RATE = 5


def measure(seconds: int, _: object) -> dict[str, float]:
    rig = Rig(load_network("line:3", capacity=10))
    rig.shape(1)
    rig.fill_arp_caches([("s1", "s3")])
    a, b = Customer(rig, "s1", 9, 100, "192.168.0.1"), Customer(rig, "s3", 9, 200, "192.168.0.2")
    settings = Settings(network=rig.network, mechanism="first-come", state=SCRATCH / "ledger")
    client = start_controller(settings, SCRATCH / "log")
    rig.announce_hosts()
    ends = {"node": "s1", "port": 9, "vlan": 100}, {"node": "s3", "port": 9, "vlan": 200}
    client.request(*ends, RATE)
    floods = [
        Stream(rig.hosts[src].pid, rig.hosts[dst].pid, rig.address(dst), 7000, 30, 1514)
        for src, dst in (("s1", "s3"), ("s3", "s1"))
    ]
    rates = {}
    with ThreadPoolExecutor() as pool:
        with sending_tcp([a.stream(b, RATE, 80)], seconds, 2) as finish:
            send_udp(floods, seconds + 2)
            rates["TCP"] = finish(lambda _: None)[0].delivered
        for name, sender, receiver, offered in (
            ("not IP, onward", a, b, RATE),
            ("not IP, back", b, a, RATE),
            ("not IP, at twice the rate", a, b, 2 * RATE),
        ):
            flooding = pool.submit(send_udp, floods, seconds)
            rates[name] = raw_rate(sender, receiver, offered, seconds)
            flooding.result()
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    seconds = 1 if parser.parse_args().tiny else POLICED_SECONDS
    measured = run_isolated(partial(measure, seconds))
    print(
        f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; full-size frames for {seconds} s"
    )
    for name, rate in measured.items():
        print(f"{name:>26}: {rate / RATE:.1%}")
