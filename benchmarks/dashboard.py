"""How many bytes a second each page of the dashboard fetches while nothing happens.

    .venv/bin/python benchmarks/dashboard.py [NETWORK [FLOWS [SECONDS]]]

A real controller books the flows on the tests' scripted switches. Chromium counts the bytes that
it receives, headers and the event stream included, from five seconds after a page has opened.
"""

import argparse
import json
import random
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from browser import expect, open_page
from scripted import Fabric

from pricepath.topologies import load_network
from pricepath.topologies.formats.native import network_document

PAGES = ("", "calendar", "book", "flows", "flows/history", "flows/5")
PAGES += ("switches", "maintenance", "account")
BATCH = 250
# All the switches share one Python process, which cannot answer a probe on every link each second.
PATIENT = """
from pricepath.cli import main
from pricepath.controller.engine import loop
loop.ROUND_SECONDS = 15.0
main()
"""
COMMAND = (sys.executable, "-c", PATIENT, "controller")


def book(net: Fabric, count: int) -> None:
    """Scripted switches are slow to take rules, so four flows in five start tomorrow."""
    choose = random.Random(0)
    for first in range(0, count, BATCH):
        requests = []
        for port in range(first + 1, min(first + BATCH, count) + 1):
            arc = choose.choice(net.network.arcs)
            match = {"protocol": "udp", "dst_port": port}
            start = time.time() + 86_400 if port % 5 else None
            terms = {"rate": 1 + port % 9, "start": start, "duration": 7200, "match": match}
            requests.append({"src": arc.src, "dst": arc.dst, **terms})
        assert all(flow["admitted"] for flow in net.client.request_many(requests))


def measure(url: str, seconds: float, settling: float) -> None:
    with open_page(url) as page:
        expect(page.locator("#status")).to_have_text("Live")
        received: list[int] = []
        browser = page.context.new_cdp_session(page)
        browser.send("Network.enable")
        browser.on("Network.dataReceived", lambda data: received.append(data["dataLength"]))
        browser.on(
            "Network.responseReceived",
            lambda data: received.append(data["response"]["encodedDataLength"]),
        )
        print("page              kB a second")
        for path in PAGES:
            page.goto(f"{url}/#/{path}")
            page.wait_for_timeout(1000 * settling)
            received.clear()
            page.wait_for_timeout(1000 * seconds)
            expect(page.locator("#trouble")).to_be_hidden()
            print(f"{path or 'overview':18}{sum(received) / seconds / 1000:11.1f}", flush=True)


def main(name: str, flows: int, seconds: float, settling: float = 5) -> None:
    network = load_network(name, capacity=10_000)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "net.json").write_text(json.dumps(network_document(network)))
        flags = ("net.json", "--audit-interval", "3600", "--switch-timeout", "30")
        with Fabric(folder, network, *flags, command=COMMAND, timeout=120) as net:
            book(net, flows)
            measure(net.controller.url, seconds, settling)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="gabriel/100/0")
    parser.add_argument("flows", nargs="?", type=int, default=10_000)
    parser.add_argument("seconds", nargs="?", type=float, default=150)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    given = parser.parse_args()
    main(*(("ring:3", 10, 0.1, 0) if given.tiny else (given.network, given.flows, given.seconds)))
