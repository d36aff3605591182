"""Keeping `avoid` and `via` on the same switches when a new network file renames them."""

from contextlib import suppress
from dataclasses import replace

from ...mechanisms import Request
from ...mechanisms.records import amended
from ...topologies import InputError
from ..model.flow import Flow
from ..network.topology import Topology


def named_switches(request: Request, topology: Topology) -> dict[str, int]:
    """The dpid of each switch that the request's constraints name."""
    names = [*request.via]
    for entry in request.avoid:
        names += [entry] if isinstance(entry, str) else entry
    return {name: topology.dpids[name] for name in names if name in topology.dpids}


def renamed(flow: Flow, topology: Topology) -> Flow:
    """The flow under this topology's names. A switch that is not in it keeps its old one."""
    src, dst = (topology.names[dpid] for dpid in flow.dpids)
    flow = amended(flow, request=amended(flow.request, src=src, dst=dst))
    if not flow.named:
        return flow
    new = {name: topology.names.get(dpid, name) for name, dpid in flow.named.items()}

    def now(name: str) -> str:
        return new.get(name, name)

    avoid = [now(e) if isinstance(e, str) else (now(e[0]), now(e[1])) for e in flow.request.avoid]
    with suppress(InputError):  # A missing switch's name has gone to another of them.
        request = replace(flow.request, avoid=avoid, via=list(map(now, flow.request.via)))
        return replace(flow, request=request, named={new[n]: d for n, d in flow.named.items()})
    return flow
