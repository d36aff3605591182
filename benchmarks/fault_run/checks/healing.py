"""What must hold once every fault is repaired.

To add a check, write a function that yields what is wrong, and decorate it with `@healed`. Its
findings bear its name.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from pricepath.controller.client import Document
from pricepath.controller.openflow.entries import flow_and_route
from pricepath.testbed.emulation.senders.udp import Stream, send_udp

from ..circuit_ports import carries
from ..record import Record
from ..stage import CAPACITY, Finding, Place, Stage
from .answers import difference, renews
from .promises import Arc, loads_at, peaks
from .tables import Tables, forwarding, lack, number_after, read_tables, steps

_LATE_SECONDS = 1.0


@dataclass(frozen=True)
class Scene:
    """One look at everything, at the time `now`. `flows`, `links` and `calendar` are the API's."""

    stage: Stage
    record: Record
    now: float
    flows: list[Document]
    links: list[Document]
    calendar: Document
    tables: dict[str, Tables]
    ledger: dict[int, Document]

    @property
    def live(self) -> list[Document]:
        """The ledger's live flows."""
        return [flow for flow in self.ledger.values() if flow["schedule"]]

    def ends(self, flow: Document) -> list[Place]:
        """Where a flow's hosts are plugged in now, or a circuit's ports."""
        if "circuit" in flow:
            return [Place(end["node"], end["port"]) for end in flow["circuit"].values()]
        return [self.stage.places[flow[end]] for end in ("src_address", "dst_address")]


Check = Callable[[Scene], Iterator[str]]
HEALED: list[Check] = []


def healed(check: Check) -> Check:
    HEALED.append(check)
    return check


def check_healed(stage: Stage, record: Record) -> list[Finding]:
    client, now = stage.client, time.time()
    shown = client.flows(), client.links(), client.calendar(start=now + 2, end=now + 62, steps=30)
    tables = stage.rig.on_each_switch(read_tables)
    scene = Scene(stage, record, now, *shown, tables, stage.books.history())
    return [Finding(check.__name__, detail) for check in HEALED for detail in check(scene)]


@healed
def ledger(scene: Scene) -> Iterator[str]:
    """It holds what the clients were told, and nothing else. No flow has ended early."""
    for booking in scene.record.bookings:
        stored = scene.ledger.get(booking.id)
        if differs := difference(booking, stored):
            yield differs
            continue
        state, events = stored["state"], [event["event"] for event in stored["events"]]
        if booking.released or state == "released":
            expected = booking.released and state == "released"
        elif state == "expired":
            expected = stored["since"] >= stored["expires"]
            expected &= "notice" in events or not renews(stored)
        else:
            expected = not (booking.gone and stored["schedule"])
        if not expected:
            yield f"flow {booking.id} is {state} after {events}, which its client does not expect"
    told = Counter(booking.id for booking in scene.record.bookings)
    for id, flow in scene.ledger.items():
        if not told[id] and flow["state"] != "failed":
            yield f"flow {id} is {flow['state']}, and no client was told of it"
        elif told[id] > 1:
            yield f"flow {id} was the answer to {told[id]} requests"
    kept, shown = (
        {flow["id"]: (flow["state"], flow["schedule"]) for flow in flows}
        for flows in (scene.live, scene.flows)
    )
    for id in kept.keys() | shown.keys():
        if kept.get(id) != shown.get(id):
            yield f"flow {id} is {kept.get(id)} in the ledger, and {shown.get(id)} in the API"


@healed
def timing(scene: Scene) -> Iterator[str]:
    """Nothing that was due has been left undone."""
    for flow in scene.live:
        first = flow["schedule"][0]
        due = first["start"] if flow["state"] == "scheduled" else first["end"] or math.inf
        due = flow.get("lapses") or min(due, flow.get("renews", math.inf))
        if due < scene.now - _LATE_SECONDS:
            yield f"flow {flow['id']} is still {flow['state']}, and was due to change at {due}"


@healed
def loads(scene: Scene) -> Iterator[str]:
    """Every link is back, and holds exactly what the ledger's flows need, now and later."""
    working, backup = loads_at(scene.live, scene.now)
    for link in scene.links:
        name, arc = f"{link['from']} to {link['to']}", (link["from"], link["link"])
        if not link["up"] or link["capacity"] != CAPACITY:
            yield f"{name} is down, or has not got its capacity back"
        for kind, load in (("reserved", working[arc]), ("backup", backup[arc])):
            if abs(link[kind] - load) > 1e-6 * bool(load):
                yield f"{name} has {link[kind]} {kind} for {load}"
    for step, (start, end) in enumerate(pairwise(scene.calendar["edges"])):
        most = peaks(scene.live, start, end)
        for link in scene.calendar["links"]:
            shown, load = link["reserved"][step], most[link["from"], link["link"]]
            if abs(shown - load) > 1e-6 * bool(load):
                yield f"{link['from']} to {link['to']} has {shown} on the calendar for {load}"


def _roomy(scene: Scene, flow: Document, onward: float, back: float) -> nx.DiGraph:
    """The arcs that a flow may use, with room for these rates until its first piece ends."""
    most = peaks(scene.live, scene.now, flow["schedule"][0]["end"] or math.inf)
    avoided = [set(link) for link in flow.get("avoid", ())]

    def fits(arc: Arc, rate: float) -> bool:
        # Some price curves close a link just short of its capacity.
        return not rate or most[arc] + rate <= 0.99 * CAPACITY

    roomy = nx.DiGraph()
    roomy.add_nodes_from(scene.stage.nodes)
    for link in scene.links:
        src, dst, number = link["from"], link["to"], link["link"]
        if {src, dst} not in avoided and fits((src, number), onward) and fits((dst, number), back):
            roomy.add_edge(src, dst)
    return roomy


@healed
def recovery(scene: Scene) -> Iterator[str]:
    """A flow is up at its full rate, and has the backup that it asked for, unless room is short."""
    for flow in scene.flows:
        name, rate, back = f"flow {flow['id']}", flow["rate"], flow.get("reverse_rate", 0)
        src, dst = (end.switch for end in scene.ends(flow))
        carried = sum(path["rate"] for path in flow["paths"])
        if flow["state"] == "up" and "volume" not in flow and abs(carried - rate) > 1e-6 * rate:
            yield f"{name} of {rate:g} Mbit/s has {flow['paths']}"
        if "via" in flow:
            continue
        if flow["state"] == "down" and nx.has_path(_roomy(scene, flow, rate, back), src, dst):
            yield f"{name} is down, and there is room for it from {src} to {dst}"
        if flow["state"] == "up" and "protect" in flow and not flow["protected"] and src != dst:
            roomy = _roomy(scene, flow, rate + back, rate + back)  # For crankback too.
            if nx.edge_connectivity(roomy, src, dst) > 1:
                yield f"{name} has no backup, and there is room for one from {src} to {dst}"


@healed
def rules(scene: Scene) -> Iterator[str]:
    """Each flow that is up has rules between where its ends are now. No others remain."""
    wanted = set()
    for flow in scene.flows:
        name, (src, dst) = f"flow {flow['id']}", scene.ends(flow)
        if flow["state"] == "up" and (flow["src"], flow["dst"]) != (src.switch, dst.switch):
            yield f"{name} takes {flow['paths']}, from {src} to {dst}"
        needed = list(steps(scene.stage.rig.network, flow, (src.port, dst.port)))
        for step in needed:
            wanted.add((step.switch, step.cookie))
            tables = scene.tables[step.switch]
            if missing := lack(tables, step):
                yield f"{name}: {missing}"
            entries = {other.entry for other in needed if other[:3] == step[:3]}
            held = forwarding(tables, step.cookie, step.back)
            if any(number_after("in_port=", rule) not in entries for rule in held):
                yield f"{name}: {step.switch} still has a rule of a former path"
    for switch, tables in scene.tables.items():
        for cookie in {rule.cookie for rule in tables.rules}:
            if cookie and (switch, cookie) not in wanted and not _for_acks(scene, switch, cookie):
                yield f"{switch} has a stray rule of flow {flow_and_route(cookie)[0]}"
        for kind, ids in (("meter", tables.meters), ("group", tables.groups)):
            for id in ids.keys() - {number_after(f"{kind}:", rule) for rule in tables.rules}:
                yield f"{switch} has a stray {kind}, {id}"


def _for_acks(scene: Scene, switch: str, cookie: int) -> bool:
    """Whether they may be the crankback rules of acknowledgements that are not booked."""
    flow = scene.ledger.get(flow_and_route(cookie)[0], {})
    if not (flow.get("state") == "up" and flow["protected"] and flow["match"]["protocol"] == "tcp"):
        return False
    return switch in flow["paths"][0]["nodes"] + flow["backup"]["nodes"]


@healed
def events(scene: Scene) -> Iterator[str]:
    """The stream gave each of the ledger's events once, in order. The webhook got them all."""
    listeners = scene.stage.listeners
    if listeners.trouble:
        yield f"the stream ended with {listeners.trouble}"
    streamed, posted = (
        [(event["id"], event.get("flow", 0), event["event"]) for event in list(heard)]
        for heard in (listeners.streamed, listeners.posted)
    )
    stored = scene.stage.books.events()
    due = scene.stage.books.count_events(before=scene.now - _LATE_SECONDS)
    for name, heard in (("stream", streamed), ("webhook", list(dict.fromkeys(posted)))):
        if heard != stored[: len(heard)] or len(heard) < due:
            odd = next((pair for pair in zip(heard, stored, strict=False) if len({*pair}) > 1), "")
            yield f"the {name} gave {len(heard)} events, and the ledger has {len(stored)} {odd}"


def check_packets(stage: Stage) -> list[Finding]:
    """Every UDP flow that is up delivers all of a trickle, and every circuit a frame each way."""
    flows = stage.client.flows(state="up")
    udp, streams, wrong = [f for f in flows if f["match"]["protocol"] == "udp"], [], []
    for flow in udp:
        src, dst = (stage.hosts[flow[end]].pid for end in ("src_address", "dst_address"))
        streams.append(Stream(src, dst, flow["dst_address"], flow["match"]["dst_port"], 0.04, 100))
    for flow, got in zip(udp, send_udp(streams, 0.5).receptions, strict=True):
        if len(got.delays) != got.sent:
            wrong.append((flow["id"], f"{len(got.delays)} of {got.sent} arrive"))
    for flow in (flow for flow in flows if "circuit" in flow):
        src, dst = flow["circuit"].values()
        if not (carries(src, dst) and carries(dst, src)):
            wrong.append((flow["id"], "its frames do not arrive"))
    still = {flow["id"] for flow in stage.client.flows(state="up")}
    return [Finding("packets", f"flow {id} is up, and {what}") for id, what in wrong if id in still]
