"""The baseline: `exponential` admission as a plain os-ken app, for UDP flows on a known network.

It searches with NetworkX and sends message objects, and each request has a commit and a round of
barriers of its own. Only the decision and the commit are under a lock, so callers wait for their
barriers side by side. It installs the same rules as pricepath, but has no discovery or failover.
"""

import argparse
import json
import math
import socket
import sqlite3
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import IPv4Address
from itertools import pairwise
from pathlib import Path
from typing import Any

import networkx as nx
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.controller import datapath_connection_factory
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

GAMMA = math.log1p(6)
HOP = 1e-12  # Of equally priced paths, the shortest wins.
LABEL = {"vlan_vid": ofp.OFPVID_PRESENT | 4094, "vlan_pcp": 5}
UNTAGGED = {"vlan_vid": ofp.OFPVID_NONE}


def read_flags() -> argparse.Namespace:
    flags = argparse.ArgumentParser()
    flags.add_argument("network", type=Path)
    flags.add_argument("--listen", type=int)
    flags.add_argument("--api", type=int)
    flags.add_argument("--state")
    return flags.parse_args()


def read_graph(file: Path) -> Any:
    document, graph = json.loads(file.read_text()), nx.DiGraph()
    for node in document["nodes"]:
        graph.add_node(node["name"], dpid=node["dpid"], **node["hosts"][0])
    for link in document["links"]:
        for near, far in (("from", "to"), ("to", "from")):
            ports = {"out": link[f"{near}_port"], "into": link[f"{far}_port"]}
            graph.add_edge(link[near], link[far], free=link["capacity"], price=0.0, **ports)
            graph[link[near]][link[far]]["capacity"] = link["capacity"]
    return graph


def open_ledger(path: str) -> sqlite3.Connection:
    ledger = sqlite3.connect(path, check_same_thread=False)
    ledger.execute("PRAGMA journal_mode = WAL")
    ledger.execute("PRAGMA synchronous = FULL")
    ledger.execute("CREATE TABLE flows (id INTEGER PRIMARY KEY, record TEXT)")
    return ledger


def messages(
    graph: Any, datapaths: dict[int, Any], flow: dict[str, Any], path: list[str]
) -> list[list[Any]]:
    """For each switch of the path, what it is to be sent. The last of each is a barrier."""
    src, dst = graph.nodes[path[0]], graph.nodes[path[-1]]
    edges = [graph[a][b] for a, b in pairwise(path)]
    arrivals = [src["port"], *(edge["into"] for edge in edges)]
    departures = [*(edge["out"] for edge in edges), dst["port"]]
    fields = {"eth_type": 0x0800, "ipv4_src": src["address"], "ipv4_dst": dst["address"]}
    fields |= {"ip_proto": 17, "udp_dst": flow["match"]["dst_port"]}
    lists = []
    for node, arrival, departure in zip(path, arrivals, departures, strict=True):
        datapath, first = datapaths[graph.nodes[node]["dpid"]], node == path[0]
        own, instructions, actions = [], [], []
        if first:
            kbits = math.ceil(round(flow["rate"] * 1000, 6))
            band = parser.OFPMeterBandDrop(kbits, max(math.ceil(kbits / 4), 122))
            flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
            own.append(parser.OFPMeterMod(datapath, ofp.OFPMC_ADD, flags, flow["meter"], [band]))
            own.append(parser.OFPBarrierRequest(datapath))
            instructions.append(parser.OFPInstructionMeter(flow["meter"]))
            actions.append(parser.OFPActionPushVlan())
            actions += (parser.OFPActionSetField(**{name: LABEL[name]}) for name in LABEL)
        if node == path[-1]:
            mac = (b"\x02\x00" + IPv4Address(dst["address"]).packed).hex(":")  # As the rig sets it.
            actions += parser.OFPActionSetField(eth_dst=mac), parser.OFPActionPopVlan()
        actions.append(parser.OFPActionOutput(departure))  # These switches have no queues.
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
        match = parser.OFPMatch(in_port=arrival, **fields, **(UNTAGGED if first else LABEL))
        own.append(
            parser.OFPFlowMod(
                datapath, cookie=flow["id"], priority=900, match=match, instructions=instructions
            )
        )
        lists.append([*own, parser.OFPBarrierRequest(datapath)])
    return lists


class Plain(OSKenApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, graph: Any, ledger: sqlite3.Connection) -> None:
        super().__init__()
        self.datapaths: dict[int, Any] = {}
        self._graph, self._ledger = graph, ledger
        self._lock = threading.Lock()
        self._meters: Counter[str] = Counter()
        self._barriers: dict[tuple[int, int], threading.Event] = {}

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def _connected(self, event: Any) -> None:
        self.datapaths[event.datapath.id] = event.datapath

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _confirmed(self, event: Any) -> None:
        if waiting := self._barriers.pop((event.msg.datapath.id, event.msg.xid), None):
            waiting.set()

    def book(self, flow: dict[str, Any]) -> tuple[dict[str, Any], int]:
        graph, rate = self._graph, flow["rate"]

        def weight(_: str, __: str, edge: dict[str, float]) -> float | None:
            return edge["price"] + HOP if edge["free"] >= rate else None

        with self._lock:
            try:
                _, path = nx.bidirectional_dijkstra(graph, flow["src"], flow["dst"], weight)
            except nx.NetworkXNoPath:
                return {"reason": "capacity"}, 409
            edges = [graph[a][b] for a, b in pairwise(path)]
            payment = rate * sum(edge["price"] for edge in edges)
            if flow.get("value", math.inf) < payment:
                return {"reason": "price"}, 409
            for edge in edges:
                edge["free"] -= rate
                edge["price"] = math.expm1(GAMMA * (1 - edge["free"] / edge["capacity"]))
            self._meters[flow["src"]] += 1
            flow |= {"paths": [{"nodes": path}], "payment": payment}
            flow["meter"] = self._meters[flow["src"]] + 3
            with self._ledger:
                added = self._ledger.execute(
                    "INSERT INTO flows VALUES (NULL, ?)", [json.dumps(flow)]
                )
            flow["id"] = added.lastrowid
        confirmations = []
        for own in messages(graph, self.datapaths, flow, path):
            datapath, confirmed = own[0].datapath, threading.Event()
            self._barriers[datapath.id, datapath.set_xid(own[-1])] = confirmed
            confirmations.append(confirmed)
            for message in own:
                datapath.send_msg(message)
        return flow, 201 if all(confirmed.wait(10) for confirmed in confirmations) else 504


class Server(ThreadingHTTPServer):
    request_queue_size = 1024
    app: Plain


class Handler(BaseHTTPRequestHandler):
    """Connections are kept open, and an answer is one write."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1
    server: Server

    def do_GET(self) -> None:
        self._answer({"switches": len(self.server.app.datapaths)}, 200)

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self._answer(*self.server.app.book(json.loads(body)))

    def _answer(self, document: dict[str, Any], status: int) -> None:
        body = json.dumps(document).encode()
        self.send_response_only(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    flags, manager = read_flags(), AppManager.get_instance()
    manager.instantiate(OFPHandler)
    app = manager.instantiate(Plain, read_graph(flags.network), open_ledger(flags.state))
    app.start()
    listener = socket.create_server(("127.0.0.1", flags.listen), backlog=1024)

    def accept() -> None:
        while True:
            hub.spawn(datapath_connection_factory, *listener.accept())

    hub.spawn(accept)
    server = Server(("127.0.0.1", flags.api), Handler)
    server.app = app
    server.serve_forever()


if __name__ == "__main__":
    main()
