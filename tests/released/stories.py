"""What `record.py` has a release's controller do, so that its ledger holds one of everything.

Each story ends at T0. A flow's name says what it is then.
"""

from itertools import count

from driven import T0, Driven
from live import eventually
from pinned import CUT, HOUR, TENANT, advance

from pricepath.controller import Client

BEGINNING = -10 * HOUR
MBIT = 125_000  # Bytes.
PAIRS = ("s1 s2", "s3 s4", "s2 s4", "s1 s3", "s1 s4", "s2 s3")
MESH = {
    "name": "mesh",
    "nodes": [
        {
            "name": f"s{number}",
            "lat": 50 + number,
            "lon": 8 + number % 2,
            "ports": [{"port": 1, "name": "lab", "vlans": "untagged,100-203", "capacity": 40}],
            "cost": 0.3 * number,
            "prior": {"uniform": [0, 3]},
        }
        for number in (1, 2, 3, 4)
    ],
    "links": [
        {"from": one, "to": other, "capacity": 10, "delay": 2}
        for one, other in map(str.split, PAIRS)
    ],
}
TOKENS = f"""tokens:
  - {{name: noc, token: {"n" * 16}, role: operator}}
  - {{name: Zoë, token: {TENANT}, hosts: [10.0.0.0/24], budget: 1e9, budget_period: month}}
"""


class Earlier(Driven):
    """Its clock begins before T0."""

    def set(self, seconds):
        super().set(seconds if hasattr(self, "now") else BEGINNING)


def booker(net):
    ports = count(1)

    def book(name, src, dst, rate, **terms):
        flow = net.book(src, dst, rate, next(ports), name=name, **terms)
        assert flow["admitted"] or name in (None, "refused"), flow
        return flow

    return book


def market(net):
    book, tenant = booker(net), Client(net.controller.url, token=TENANT)
    for hour in range(-10, -4):  # Demand that books two hours ahead, for the market to learn.
        advance(net, hour * HOUR)
        for value in (4, 7, 5, 9):
            terms = {"start": net.now + 2 * HOUR, "duration": HOUR, "max_hops": 1}
            book(None, "s1", "s4", 3, value=value, **terms)
    late = book("cancelled", "s1", "s4", 3, start=T0 - 1.5 * HOUR, duration=HOUR, tenant="Zoë")
    advance(net, -1.5 * HOUR - 1)
    assert tenant.release(late["id"])["charge"] > 0
    book("renewing", "s4", "s1", 1, tenant="Zoë")
    book("lapsed", "s3", "s1", 1, duration=HOUR, hold=60)

    advance(net, -1800)
    stay, direct = {"duration": 2 * HOUR}, {"max_hops": 1}
    book("detoured", "s1", "s2", 2, **stay, key="first", tenant="Zoë")
    book("down", "s1", "s2", 1, **stay, **direct)
    moved = book("moved", "s3", "s4", 1, **stay)
    stranded = book("stranded", "s3", "s4", 1, **stay, **direct)
    book("in the way", "s2", "s3", 10, start=T0 - 600, duration=1200, **direct)
    book("paused", "s2", "s3", 4, volume=4 * MBIT * 2200, deadline=T0 + 1800, **direct)
    book("behind", "s2", "s4", 4, volume=4 * MBIT * 3200, deadline=T0 + 1800, **direct)
    ends = [{"node": node, "port": "lab", "vlan": n} for node, n in (("s1", 100), ("s3", 200))]
    net.client.request(*ends, 1, name="circuit", **stay)
    net.client.request(*ends, 2, name="next circuit", start=T0 + 1.5 * HOUR, duration=600)
    changed = book("changed", "s4", "s2", 1, duration=HOUR, avoid=[["s4", "s2"]], via=["s3"])

    advance(net, -1200)
    net.cut(2)
    advance(net, -900)
    net.cut(2, up=True)
    assert net.client.change(changed["id"], rate=2, duration=2400)["admitted"]
    advance(net, -300)
    net.cut(CUT)
    book("protected", "s4", "s2", 1, duration=HOUR, protect=True)
    book("window", "s3", "s2", 2, start=T0 + 600, duration=600, deadline=T0 + HOUR)
    assert not book("refused", "s2", "s3", 5, duration=60, **direct)["admitted"]
    window = net.client.add_maintenance(T0 + 1200, T0 + 1800, link=["s3", "s4"], note="new optics")
    assert moved["id"] in window["moved"] and window["stranded"] == [stranded["id"]]
    advance(net, -60)
    for name in ("hold", "forgotten hold"):
        book(name, "s3", "s1", 1, start=T0 + 900, duration=600, hold=300, tenant="Zoë")
    advance(net, 0)


def auction(net):
    book, around = booker(net), {"avoid": [["s1", "s3"]]}
    advance(net, -600)
    net.client.report("s2", cost=0.5, capacity=8)
    book("settled", "s1", "s3", 2, duration=300, value=50, **around)
    book("relayed", "s1", "s3", 2, duration=1200, value=50, **around, tenant="Zoë")
    advance(net, -300)

    def settled():
        assert list(net.client.settlements())

    eventually(settled)
    advance(net, 0)
