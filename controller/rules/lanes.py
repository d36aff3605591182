"""The way across the network, which every kind of reserved traffic shares.

The first switch meters a frame and marks it, later ones follow the mark, and the last takes it
off. The mark is a label: one VLAN tag of priority 5, which takes the place of the frame's own.
IP packets may bear DSCP 46 instead, for switches that know no tags or classify by DSCP.
"""

from functools import lru_cache
from typing import NamedTuple

from ..model.ports import Hop, Port
from ..openflow.entries import IN_PORT, TAG_TYPE, TAGGED, Action, Fields, Placed, Rule

RESERVED_DSCP = 46  # Expedited forwarding.
RESERVED_PCP = 5  # The priority that switches usually map it to.

Actions = tuple[Action, ...]


class Marking(NamedTuple):
    """What switches do to a lane's frames.

    The first knows them by the `tag` that they come with, and does `enter`. Later ones know them by
    the `mark`, and the last does `leave`. A switch that is both first and last does `direct`.
    """

    tag: Fields
    enter: Actions
    mark: Fields
    leave: Actions
    direct: Actions


class Lane(NamedTuple):
    """The frames with these `fields`, in one direction of one route. `queue` 0 sets none.

    `fields` are none, or begin with `eth_type`. `back` is set from destination to source.
    """

    priority: int
    cookie: int
    meter: int
    entry: Port
    hops: tuple[Hop, ...]
    exit: Port
    fields: Fields
    marking: Marking
    queue: int
    idle: int = 0
    back: bool = False

    @property
    def transit(self) -> Fields:
        """What tells its frames from all others on any link."""
        return (*self.fields[:1], *self.marking.mark, *self.fields[1:])

    def toward(self, port: int) -> Actions:
        """The last actions of each of its rules."""
        return _toward(self.queue, port)

    def rules(self) -> list[Placed]:
        """One for each switch, in order. Only the first takes frames that have no mark."""
        priority, cookie, meter, entry, hops, exit, fields, marking, queue, idle, _ = self
        placed: list[Placed] = []
        kind, rest = fields[:1], fields[1:]
        own: tuple[int | None, int, int] = meter, cookie, idle
        for dpid, arrival, tag, actions in _stops(entry, hops, exit, marking, queue):
            rule = (0, priority, (arrival, *kind, *tag, *rest), actions, None, *own)
            placed.append((dpid, tuple.__new__(Rule, rule)))
            own = None, cookie, 0
        return placed


@lru_cache(8192)
def _stops(
    entry: Port, hops: tuple[Hop, ...], exit: Port, marking: Marking, queue: int
) -> list[tuple[int, tuple[str, int], Fields, Actions]]:
    """What lanes along one way share: each switch's dpid, port and tag to match, and actions."""
    if hops:
        actions = marking.enter + _toward(queue, hops[0].out.number)
    elif exit == entry:
        actions = (*marking.direct, ("output", IN_PORT))
    else:
        actions = marking.direct + _toward(queue, exit.number)
    stops = [(entry.dpid, ("in_port", entry.number), marking.tag, actions)]
    for step, (_, (dpid, port)) in enumerate(hops, 1):
        if step < len(hops):
            actions = _toward(queue, hops[step].out.number)
        else:
            actions = marking.leave + _toward(queue, exit.number)
        stops.append((dpid, ("in_port", port), marking.mark, actions))
    return stops


def vlan_field(vlan: int) -> tuple[str, int]:
    """As a match, or as the action that sets it. VLAN 0 stands for no tag."""
    return "vlan_vid", vlan and TAGGED | vlan


@lru_cache(4096)
def marking(label: int, vlan_in: int | None, vlan_out: int, mac: str | None) -> Marking:
    """With a `label` of 0, by DSCP. A `vlan_in` of None leaves tags unread, and `mac` is the
    destination address to put on frames as they leave.
    """
    tag = () if vlan_in is None else (vlan_field(vlan_in),)
    address: Actions = (("eth_dst", mac),) if mac else ()
    direct = (*address, *_retag(vlan_in or 0, vlan_out))
    if not label:
        enter = (*_retag(vlan_in or 0, 0), ("dscp", RESERVED_DSCP))
        leave = (("dscp", 0), *address, *_retag(0, vlan_out))
        return Marking(tag, enter, (("ip_dscp", RESERVED_DSCP),), leave, (("dscp", 0), *direct))
    enter = (*_retag(vlan_in or 0, label), ("vlan_pcp", RESERVED_PCP))
    leave = (*address, *_retag(label, vlan_out), *([("vlan_pcp", 0)] if vlan_out else []))
    return Marking(tag, enter, (vlan_field(label), ("vlan_pcp", RESERVED_PCP)), leave, direct)


def _retag(before: int, after: int) -> Actions:
    """Never a second tag: trunks would need a larger MTU, and switches read only the outer one."""
    if before == after:
        return ()
    if not after:
        return (("pop_vlan", None),)
    return (vlan_field(after),) if before else (("push_vlan", TAG_TYPE), vlan_field(after))


@lru_cache(4096)
def _toward(queue: int, port: int) -> Actions:
    return (("queue", queue), ("output", port)) if queue else (("output", port),)
