"""The switches' ports: which are up, since when, and whether they are the same ones as before."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..model.ports import LOCAL, Port, PortState

# A port must be up this long, with no link probe arriving, before hosts are believed on it.
SETTLE_SECONDS = 0.5


class PortTable:
    """A port stays `settled` while its switch is away, so that the switch's rules can stay too.

    `changes` counts the ports that have gone down or settled.
    """

    def __init__(self, facts: Mapping[str, Any]) -> None:
        self.settled = {Port(*port) for port in facts.get("settled ports", ())}
        self.changes = 0
        self._macs = {Port(*port): mac for port, mac in facts.get("port addresses", ())}
        self._states: dict[int, dict[int, PortState]] = {}
        self._up_since: dict[Port, float] = {}
        self._settling: dict[Port, float] = {}  # In the order in which they will settle.

    def facts(self) -> dict[str, Any]:
        return {"settled ports": sorted(self.settled), "port addresses": sorted(self._macs.items())}

    def connected(self, dpid: int) -> bool:
        return dpid in self._states

    def is_up(self, port: Port) -> bool:
        return port in self._up_since

    def is_down(self, port: Port) -> bool:
        """A port is neither up nor down while its switch is away."""
        return self.connected(port.dpid) and not self.is_up(port)

    def is_steady(self, port: Port, now: float) -> bool:
        return now - self._up_since.get(port, now) >= SETTLE_SECONDS

    def at(self, dpid: int) -> list[Port]:
        return [Port(dpid, number) for number in self._states.get(dpid, ())]

    def up_at(self, dpid: int) -> list[Port]:
        return [Port(dpid, n) for n, state in self._states.get(dpid, {}).items() if state.up]

    def speed(self, ports: Iterable[Port]) -> float:
        """The least that these ports state, or 0 if none does."""
        return min(filter(None, (self._states[p.dpid][p.number].speed for p in ports)), default=0)

    def connect(self, dpid: int, states: Mapping[int, PortState]) -> set[Port]:
        """Begin a switch's ports afresh. Returns those that are gone, or are others than before.

        The address of a LOCAL port proves nothing, since it may follow the other ports'.
        """
        self.disconnect(dpid)
        self._states[dpid] = {}
        return {
            port
            for port, mac in self._macs.items()
            if port.dpid == dpid
            and (
                port.number not in states
                or (states[port.number].mac != mac and port.number != LOCAL)
            )
        }

    def disconnect(self, dpid: int) -> None:
        for number in self._states.pop(dpid, ()):
            self._up_since.pop(Port(dpid, number), None)
            self._settling.pop(Port(dpid, number), None)

    def set(self, port: Port, state: PortState | None, now: float) -> None:
        """Take a port's new state; None if it has been removed."""
        if state is None:
            self._states[port.dpid].pop(port.number, None)
            self._macs.pop(port, None)
        else:
            self._states[port.dpid][port.number], self._macs[port] = state, state.mac
        if not (state and state.up):
            self._up_since.pop(port, None)
            self._settling.pop(port, None)
            self.settled.discard(port)
            self.changes += 1
        elif not self.is_up(port):
            self._begin_settling(port, now)

    def unsettle(self, port: Port, now: float) -> None:
        """Treat a port that is up as if it had just come up."""
        self.settled.discard(port)
        self._begin_settling(port, now)

    @property
    def next_to_settle(self) -> float:
        return next(iter(self._settling.values()), math.inf)

    def settle(self, now: float) -> None:
        while self.next_to_settle <= now:
            port = next(iter(self._settling))
            del self._settling[port]
            self.settled.add(port)
            self.changes += 1

    def _begin_settling(self, port: Port, now: float) -> None:
        self._up_since[port] = now
        self._settling.pop(port, None)
        self._settling[port] = now + SETTLE_SECONDS
