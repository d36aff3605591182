"""The spanning tree that broadcast and multicast follow."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..model.ports import Hop, Port
from .discovery import Cable
from .groups import Groups


class FloodTree:
    """A cable stays on the tree while it lives, so a change disturbs only what it must.

    To change the tree, `prune` it, have the switches confirm that, and then `grow` it. A pruned
    cable counts as a branch until a switch at one of its ends has confirmed. So the cables that
    may be forwarding never make a loop, whichever switches lag behind.
    """

    def __init__(self, facts: Mapping[str, Any]) -> None:
        self.branches, self._pruned = (
            {Hop(Port(*out), Port(*into)) for out, into in facts.get(name, ())}
            for name in ("branches", "pruned")
        )

    def facts(self) -> dict[str, Any]:
        return {"branches": sorted(self.branches), "pruned": sorted(self._pruned)}

    def prune(self, cables: Iterable[Cable]) -> None:
        dead = self.branches - {cable.ends for cable in cables if cable.alive}
        self.branches -= dead
        self._pruned |= dead

    def release(self, confirmed: Callable[[int], bool]) -> bool:
        """Let go of pruned cables that a switch has stopped using; whether there were any."""
        stopped = {hop for hop in self._pruned if any(confirmed(port.dpid) for port in hop)}
        self._pruned -= stopped
        return bool(stopped)

    def grow(self, cables: Iterable[Cable]) -> None:
        """Add the fastest live cables that join what is still apart."""
        joined = _switch_groups(self.branches | self._pruned)
        for cable in sorted(cables, key=lambda cable: -cable.speed):
            if cable.alive and joined.join(cable.ends.out.dpid, cable.ends.into.dpid):
                self.branches.add(cable.ends)

    def spans(self, segments: Iterable[Iterable[Port]]) -> bool:
        """Whether the tree joins the switches of each segment."""
        joined = _switch_groups(self.branches)
        return all(len({joined.find(port.dpid) for port in ports}) == 1 for ports in segments)


def _switch_groups(hops: Iterable[Hop]) -> Groups[int]:
    return Groups((hop.out.dpid, hop.into.dpid) for hop in hops)
