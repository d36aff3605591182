"""The rules by which switches change a lane over to its backup, with no controller.

Each switch on the working path sends through a fast-failover group. If its next link is down, it
turns the packet back, the switches before it pass it on toward the first (crankback), and that
one sends it along the backup. The packet has been metered once, and keeps its mark throughout.
"""

import zlib

from ..model.ports import Hop
from ..openflow.entries import (
    IN_PORT,
    Bucket,
    Group,
    Placed,
    Rule,
    flow_and_route,
    route_cookie,
)
from .lanes import Lane

BACKUP_ROUTE = 255  # In the cookies of rules that are idle until a cut.
_PORT_BITS = 15


def protected_rules(lane: Lane, backup: tuple[Hop, ...]) -> list[Placed]:
    """In place of `lane.rules()`. `backup` runs from the flow's source, whichever way the lane."""
    if lane.back:
        backup = tuple(hop.reverse() for hop in backup[::-1])
    placed, cookie = lane.rules(), route_cookie(flow_and_route(lane.cookie)[0], BACKUP_ROUTE)
    retreats = [backup[0].out.number, *(hop.into.number for hop in lane.hops)]
    for step, (hop, retreat) in enumerate(zip(lane.hops, retreats, strict=False)):
        (dpid, port), rule = hop.out, placed[step][1]
        assert isinstance(rule, Rule)
        group = _group(lane, port, retreat, turns=step > 0)
        actions = (*rule.actions[: -len(lane.toward(port))], ("group", group.id))
        placed[step] = dpid, rule._replace(actions=actions)
        placed.append((dpid, group))
        if step < len(lane.hops) - 1:
            match, back = (("in_port", port), *lane.transit), lane.toward(retreat)
            placed.append((dpid, Rule(rule.table, rule.priority, match, back, cookie=cookie)))
    return placed + lane._replace(hops=backup, cookie=cookie).rules()[1:]


def _group(lane: Lane, port: int, retreat: int, *, turns: bool) -> Group:
    """The same for every lane with these ports, as a switch with few groups fails over sooner."""
    if max(port, retreat) < 2**_PORT_BITS:
        id = (port << _PORT_BITS | retreat) << 1 | turns
    else:  # The other half of the ids, short of the reserved ones.
        id = 2**31 + zlib.crc32(f"{port} {retreat} {turns}".encode()) % (2**31 - 256)
    second = lane.toward(IN_PORT if turns else retreat)
    return Group(id, (Bucket(port, lane.toward(port)), Bucket(retreat, second)))
