"""Room for rules and meters, counted as capacity when a flow is routed."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from ...mechanisms import Decision, Loads, Path, Request
from ..model.match import Match
from ..network.topology import Topology
from ..openflow.entries import GROUPS
from .compiler import Table, has_way_back, rules_per_hop
from .switch import Switch
from .wanted import METERS, Wanted

MOST_PER_FLOW = 4000  # No flow needs more entries of a switch, even on 64 paths.
_KINDS = {METERS: "meters", GROUPS: "groups"}

Needs = Counter[tuple[int, int]]  # Entries, by dpid and table.


class Room:
    """`catch_up` adds the entries that are only promised to those that are `wanted`."""

    def __init__(
        self, switches: Mapping[int, Switch], wanted: Wanted, catch_up: Callable[[], None]
    ) -> None:
        self._catch_up = catch_up
        self._switches = switches
        self._wanted = wanted
        self._ample_until = -math.inf  # Until so many entries have been added, any flow fits.

    def reconsider(self) -> None:
        """Call it when a switch's limits may have changed."""
        self._ample_until = -math.inf

    def free(self, dpid: int, table: int) -> float:
        """How many more entries a table takes; infinite if its size is not known."""
        self._catch_up()
        switch = self._switches.get(dpid)
        limit = switch.fitting.limits.get(table, math.inf) if switch else math.inf
        return limit - self._wanted.counts[dpid][table]

    def decide(
        self,
        decide: Callable[[Request, Loads], Decision],
        request: Request,
        loads: Loads,
        match: Match,
        topology: Topology,
        flow: int | None = None,
    ) -> Decision:
        """A mechanism's decision on the switches that have room. A `flow` may reuse its own."""
        if not request.protect and self._is_ample():
            return decide(request, loads)
        self._catch_up()
        own = self._wanted.held_by(flow)

        def short(needs: Needs) -> dict[int, int]:
            return {d: t for (d, t), n in needs.items() if n > max(self.free(d, t) + own[d, t], 0)}

        # What it needs at the least: of every switch, were it on a single path.
        everywhere = Path(tuple(topology.dpids), (), request.rate)
        full = short(_needs(request, match, [everywhere], topology))
        ends = {topology.dpids[request.src], topology.dpids[request.dst]}
        while not (full_ends := {dpid: full[dpid] for dpid in ends & full.keys()}):
            decision = _avoiding(full, decide, request, loads, topology)
            if decision.admitted:
                if not (more := short(_needs(request, match, decision.paths, topology))):
                    return decision
                if more.keys() <= full.keys():
                    break  # The mechanism pays no heed to what is usable.
                full |= more
            elif not full or decision.reason not in ("capacity", "unreachable"):
                return decision
            elif (unhindered := decide(request, loads)).reason in ("capacity", "unreachable"):
                return unhindered
            else:
                break
        notes = (
            f"switch {topology.names[dpid]} has no room for its {_KINDS.get(table, 'rules')}"
            for dpid, table in sorted((full_ends or full).items())
        )
        return Decision(reason="capacity", note="; ".join(notes))

    def _is_ample(self) -> bool:
        if self._wanted.added + MOST_PER_FLOW * len(self._wanted.promised) < self._ample_until:
            return True
        self._catch_up()
        each = (self.free(d, table) for d in self._switches for table in (Table.RESERVED, METERS))
        self._ample_until = self._wanted.added + min(each, default=math.inf) - MOST_PER_FLOW
        return self._wanted.added < self._ample_until


def _needs(request: Request, match: Match, paths: Sequence[Path], topology: Topology) -> Needs:
    needs: Needs = Counter()
    counts = rules_per_hop(request, match, [path.rate for path in paths])
    for path, rules in zip(paths, counts, strict=True):
        for node in path.nodes:
            needs[topology.dpids[node], Table.RESERVED] += rules
        if path.backup and path.arcs:
            for step in (1, -1)[:rules]:  # Each direction. It may find its groups there already.
                nodes, backup = path.nodes[::step], path.backup.nodes[::step]
                needs.update((topology.dpids[n], Table.RESERVED) for n in nodes[:-2] + backup[1:])
                needs.update((topology.dpids[n], GROUPS) for n in nodes[:-1])
    needs[topology.dpids[request.src], METERS] += len(paths)
    needs[topology.dpids[request.dst], METERS] += len(paths) * has_way_back(request, match)
    return needs


def _avoiding(
    full: Mapping[int, int],
    decide: Callable[[Request, Loads], Decision],
    request: Request,
    loads: Loads,
    topology: Topology,
) -> Decision:
    if not full:
        return decide(request, loads)
    usable = loads.usable.copy()
    for hop, arc in topology.arcs.items():
        if hop.out.dpid in full or hop.into.dpid in full:
            loads.usable[arc] = False
    try:
        return decide(request, loads)
    finally:
        loads.usable[:] = usable
