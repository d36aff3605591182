"""The room that shared backups set aside, beside what dedicated ones would."""

import argparse
import statistics
import time
from dataclasses import replace
from functools import cache

from pricepath.mechanisms import Calendar, Request, create_mechanism
from pricepath.testbed import generate_requests
from pricepath.topologies import load_network

FLOWS = 1000


def report(name, load, flows):
    network = load_network("sndlib/germany50", capacity=1000)
    mechanism, calendar = create_mechanism(name, network), Calendar(network)
    plain, idle = create_mechanism("first-come", network), Calendar(network)

    @cache
    def shortest_pair(src, dst):
        return plain.plan(Request(src, dst, 1, protect=True), idle)

    dedicated, least, seconds, admitted = 0.0, 0.0, [], 0
    for request in generate_requests(network, flows, load=load, seed=0):
        request = replace(request, value=None, protect=True)
        start = time.process_time()
        decision = mechanism.plan(request, calendar)
        calendar.book(decision.schedule)
        seconds.append(time.process_time() - start)
        if decision.admitted:
            admitted += 1
            # A dedicated backup gets the pair that is shortest with no other flow to share with.
            own = shortest_pair(request.src, request.dst)
            least += request.rate * len(own.backup.arcs)
            dedicated += request.rate * (len(own.backup.arcs) + len(own.paths[0].arcs) - 1)
    shared = calendar.backups.set_aside(0).sum()
    working = calendar.loads.reserved.sum() - shared
    print(
        f"{name:12} load {load}: {admitted} of {flows} admitted; shared backups set aside "
        f"{shared / dedicated:.0%} of dedicated ones ({shared / least:.0%} if those needed no "
        f"crankback) and {shared / working:.0%} of the working load; a booking takes "
        f"{statistics.median(seconds) * 1000:.1f} ms of processor time in the median"
        f", {max(seconds[1:]) * 1000:.0f} at most"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    flows = 20 if parser.parse_args().tiny else FLOWS
    for name in ("first-come", "exponential"):
        report(name, 0.15, flows)
