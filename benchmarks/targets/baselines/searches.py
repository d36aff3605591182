"""`exponential` as a user would write it on NetworkX, rustworkx or SciPy.

Prices are kept on the edges, and change only along a path that is booked or released.
As a script, it is the NetworkX user's whole command: `searches.py NETWORK.json TRACE.csv`.
"""

import csv
import heapq
import json
import math
import sys
from itertools import pairwise
from typing import NamedTuple, TextIO

GAMMA = math.log(7)

Arcs = list[tuple[str, str, float]]  # Source, destination and capacity; none is parallel.
Row = tuple[str, str, float, float | None, float | None, float | None]  # The CSV's columns.
COLUMNS = ("src", "dst", "rate", "value", "time", "duration")


class Answer(NamedTuple):
    reason: str | None
    price: float
    nodes: list[str]


def _answer(nodes: list[str], price: float, value: float | None) -> Answer:
    if value is not None and value < price:
        return Answer("price", price, [])
    return Answer(None, price, nodes)


_FULL = Answer("capacity", 0.0, [])


class OnNetworkX:
    def __init__(self, arcs: Arcs) -> None:
        import networkx

        self._nx, self._graph = networkx, networkx.DiGraph()
        for src, dst, capacity in arcs:
            self._graph.add_edge(src, dst, capacity=capacity, room=capacity, price=0.0)
        self._edges = {(src, dst): edge for src, dst, edge in self._graph.edges(data=True)}

    def decide(self, src: str, dst: str, rate: float, value: float | None) -> Answer:
        try:
            price, nodes = self._nx.bidirectional_dijkstra(
                self._graph, src, dst, lambda _, __, e: e["price"] if e["room"] >= rate else None
            )
        except self._nx.NetworkXNoPath:
            return _FULL
        return _answer(nodes, rate * price, value)

    def add(self, nodes: list[str], rate: float) -> None:
        for ends in pairwise(nodes):
            edge = self._edges[ends]
            edge["room"] -= rate
            edge["price"] = math.expm1(GAMMA * (1 - edge["room"] / edge["capacity"]))


class OnRustworkx:
    def __init__(self, arcs: Arcs) -> None:
        import rustworkx

        self._search, self._graph = rustworkx.digraph_dijkstra_shortest_paths, rustworkx.PyDiGraph()
        self._names = list(dict.fromkeys(end for arc in arcs for end in arc[:2]))
        self._index = {name: self._graph.add_node(name) for name in self._names}
        self._edges = {(src, dst): [0.0, capacity, capacity] for src, dst, capacity in arcs}
        for (src, dst), edge in self._edges.items():
            self._graph.add_edge(self._index[src], self._index[dst], edge)

    def decide(self, src: str, dst: str, rate: float, value: float | None) -> Answer:
        def weight(edge: list[float]) -> float:
            return edge[0] if edge[1] >= rate else math.inf

        target = self._index[dst]
        paths = self._search(self._graph, self._index[src], target, weight)
        nodes = [self._names[node] for node in paths[target]]
        price = sum(weight(self._edges[ends]) for ends in pairwise(nodes))
        return _FULL if price == math.inf else _answer(nodes, rate * price, value)

    def add(self, nodes: list[str], rate: float) -> None:
        for ends in pairwise(nodes):
            edge = self._edges[ends]
            edge[1] -= rate
            edge[0] = math.expm1(GAMMA * (1 - edge[1] / edge[2]))


class OnSciPy:
    def __init__(self, arcs: Arcs) -> None:
        import numpy as np
        from scipy.sparse import csgraph, csr_array

        self._where, self._search = np.where, csgraph.dijkstra
        self._names = sorted({end for arc in arcs for end in arc[:2]})
        self._index = {name: number for number, name in enumerate(self._names)}
        arcs = sorted(arcs)  # As the matrix stores them.
        self._slots = {arc[:2]: slot for slot, arc in enumerate(arcs)}
        self._capacity = np.array([arc[2] for arc in arcs], float)
        self._room, self._prices = self._capacity.copy(), np.zeros(len(arcs))
        ends = np.array([[self._index[end] for end in arc[:2]] for arc in arcs], np.int32).T
        self._matrix = csr_array((np.ones(len(arcs)), tuple(ends)), (len(self._names),) * 2)

    def decide(self, src: str, dst: str, rate: float, value: float | None) -> Answer:
        self._matrix.data = self._where(self._room >= rate, self._prices, math.inf)
        node = self._index[dst]
        costs, via = self._search(self._matrix, indices=self._index[src], return_predecessors=True)
        if (price := costs.item(node)) == math.inf:
            return _FULL
        nodes = [dst]
        while (node := via.item(node)) >= 0:
            nodes.append(self._names[node])
        return _answer(nodes[::-1], rate * price, value)

    def add(self, nodes: list[str], rate: float) -> None:
        for ends in pairwise(nodes):
            slot = self._slots[ends]
            self._room[slot] -= rate
            self._prices[slot] = math.expm1(GAMMA * (1 - self._room[slot] / self._capacity[slot]))


def replay(arcs: Arcs, rows: list[Row]) -> list[Answer]:
    network, answers = OnNetworkX(arcs), []
    leaving: list[tuple[float, list[str], float]] = []
    for src, dst, rate, value, time, duration in rows:
        while leaving and leaving[0][0] <= time:
            _, nodes, held = heapq.heappop(leaving)
            network.add(nodes, -held)
        answers.append(answer := network.decide(src, dst, rate, value))
        if answer.nodes:
            network.add(answer.nodes, rate)
            if duration:
                heapq.heappush(leaving, (time + duration, answer.nodes, rate))
    return answers


def replay_file(arcs: Arcs, trace: str, out: TextIO) -> None:
    with open(trace, newline="") as file:
        reader = csv.reader(file)
        next(reader)
        rows = [(a, b, *[float(cell) if cell else None for cell in rest]) for a, b, *rest in reader]
    decisions = []
    for row, (reason, price, nodes) in zip(rows, replay(arcs, rows), strict=True):
        shown = {
            "src": row[0],
            "dst": row[1],
            "rate": row[2],
            "value": row[3],
            "admitted": not reason,
            "reason": reason,
            "payment": 0.0 if reason else price,
            "payouts": {},
            "paths": [] if reason else [{"nodes": nodes, "rate": row[2]}],
        }
        if reason == "price":
            shown["asking"] = price
        decisions.append(shown)
    admitted = sum(shown["admitted"] for shown in decisions)
    out.write(json.dumps({"admitted": admitted, "decisions": decisions}))


if __name__ == "__main__":
    with open(sys.argv[1]) as listed:
        replay_file(json.load(listed), sys.argv[2], sys.stdout)
