"""Holding a mechanism's answer to a request's constraints, and saying which one left no path."""

from dataclasses import replace

import numpy as np

from ...topologies import InputError
from ...topologies.errors import quoted, some
from ..arrays import Flags
from ..base import Mechanism
from ..calendar.calendar import Calendar
from ..calendar.terms import span_of
from ..decision import Decision, Path
from ..loads import Loads
from ..request import Request
from ..search.constraints import keeps, stops, why_ends_conflict
from ..search.graph import Graph
from ..search.waypoints import MAX_SEARCHES


def vetted(mechanism: Mechanism, request: Request, decision: Decision, loads: Loads) -> Decision:
    """The decision on a constrained request; a refusal has the cause in its `note`.

    It raises an InputError if the mechanism has passed over a constraint.
    """
    if why := why_ends_conflict(request):
        return Decision(reason="unreachable", note=why)
    if decision.admitted:
        paths = [*decision.paths, *(path for piece in decision.schedule for path in piece.paths)]
        if not all(_serves(request, path) for path in paths if path.nodes):
            name = mechanism.name or type(mechanism).__name__
            raise InputError(f"{name}: its path does not keep to reverse_rate, avoid and via")
    elif decision.reason in ("unreachable", "capacity") and not decision.note:
        graph, limit = mechanism._pair_graph, getattr(mechanism.options, "max_hops", None)
        if decision.reason == "unreachable":
            return replace(decision, note=_why_no_path(graph, request, loads.usable, limit))
        if request.deadline is None:
            return replace(decision, note=_why_no_room(graph, request, loads, limit))
    return decision


def loads_for(mechanism: Mechanism, request: Request, calendar: Calendar) -> Loads:
    """What a refusal is explained by: a stay's greatest loads, or else those at the start."""
    start, end = span_of(request, calendar.now, mechanism.term)
    return calendar.peak(start, end if request.deadline is None else start)


def _serves(request: Request, path: Path) -> bool:
    kept = all(keeps(request, way.nodes) for way in (path, path.backup) if way)
    return kept and bool(path.reverse_rate) == bool(request.reverse_rate)


def _why_no_path(graph: Graph, request: Request, usable: Flags, limit: int | None) -> str | None:
    """The first constraint, as they are added one by one, after which no path is left."""

    def joins(asked: Request) -> bool:
        return graph.joins(asked, usable, limit)

    asked = replace(request, avoid=(), via=(), reverse_rate=None)
    if not joins(asked):
        return None
    if not joins(asked := replace(asked, reverse_rate=request.reverse_rate)):
        return "reverse_rate needs links that work both ways, and every path has one that does not"
    if not joins(avoiding := replace(asked, avoid=request.avoid)):
        alone = [one for one in request.avoid if not joins(replace(asked, avoid=(one,)))]
        if alone:
            return f"avoid leaves no path: every one crosses {_shown(alone[0])}"
        return f"avoid leaves no path: every one crosses one of {some(request.avoid, 4, _shown)}"
    also = " and keeps to avoid" * bool(request.avoid)
    known = {node.name for node in graph.network.nodes}
    for node in stops(request):
        if node not in known:
            return f"via names {quoted(node)}, which is not in the network now"
    if not stops(request) or joins(request):
        return None
    if not graph.waypoints(request, np.where(usable, 1.0, np.inf), limit)[1]:
        return f"no path by way of {some(request.via, 8)} was found in {MAX_SEARCHES} searches"
    if graph.joins(replace(request, max_hops=None), usable, None):
        return f"every path that passes {some(request.via, 8)}{also} has too many hops"
    for node in stops(request):
        if not joins(replace(avoiding, via=(node,))):
            return f"via leaves no path: none passes {quoted(node)} without a loop{also}"
    return f"via leaves no path: none passes {some(request.via, 8)} in order without a loop{also}"


def _why_no_room(graph: Graph, request: Request, loads: Loads, limit: int | None) -> str | None:
    def fits(asked: Request) -> bool:
        return not isinstance(graph.cheapest(asked, np.zeros(len(graph.tail)), loads, limit), str)

    if fits(request):
        return None  # The limit is the mechanism's own.
    if fits(one_way := replace(request, reverse_rate=None)):
        return f"there is room one way, but not for {request.reverse_rate:g} Mbit/s back"
    if fits(replace(one_way, avoid=(), via=())):
        used = " and ".join(name for name in ("avoid", "via") if getattr(request, name))
        return f"there is room only on paths that do not keep to {used}"
    return None


def _shown(entry: object) -> str:
    return f"the link {'--'.join(entry)}" if isinstance(entry, tuple) else quoted(entry)
