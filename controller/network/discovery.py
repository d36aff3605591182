"""Which switches and cables there are, and which of them work. No socket and no clock."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..model.ports import Hop, Port, PortState

# A port must be up this long, with no link probe arriving, before hosts are believed on it.
SETTLE_SECONDS = 0.5
# After a restart, switches have this long to reconnect before their flows are moved.
# Open vSwitch waits up to 8 s between attempts.
GRACE_SECONDS = 15.0
# A switch that loses only its connection goes on forwarding, and is usually back in a second.
RECONNECT_SECONDS = 3.0
# Counted in rounds of probes, not in seconds, so that a stalled controller fails no link.
ROUNDS_UNTIL_DEAD = 4
ROUNDS_UNTIL_FORGOTTEN = 60


@dataclass
class Cable:
    """`ends` runs from the lesser port to the greater."""

    ends: Hop
    speed: float
    alive: bool = False

    @property
    def key(self) -> str:
        return "-".join(f"{port.dpid}:{port.number}" for port in self.ends)


class Discovery:
    """A cable is alive from when probes cross it both ways until an end goes down or silent.

    `changed` is set whenever a switch or a cable comes, goes, lives or dies.
    """

    def __init__(self, facts: Mapping[str, Any], now: float) -> None:
        self.dpids: set[int] = set(facts.get("switches", ()))
        self.cables: dict[Port, Cable] = {}
        for out, into, speed, alive in facts.get("cables", ()):
            self._lay(Cable(Hop(Port(*out), Port(*into)), speed, alive))
        self.changed = True
        self._awaited = dict.fromkeys(self.dpids - set(facts.get("gone", ())), now + GRACE_SECONDS)
        self._ports: dict[int, dict[int, PortState]] = {}
        self._up_since: dict[Port, float] = {}
        self._heard: set[Port] = set()
        self._missed: Counter[Port] = Counter()

    def facts(self) -> dict[str, Any]:
        """What a restart needs in order to want the same rules."""
        return {
            "switches": sorted(self.dpids),
            "gone": sorted(dpid for dpid in self.dpids if not self.present(dpid)),
            "cables": [(*cable.ends, cable.speed, cable.alive) for cable in self.each_cable()],
        }

    def each_cable(self) -> Iterator[Cable]:
        return (cable for port, cable in sorted(self.cables.items()) if port == cable.ends.out)

    def present(self, dpid: int) -> bool:
        """Whether the switch is connected, or still expected back."""
        return dpid in self._ports or dpid in self._awaited

    def alive(self, hop: Hop) -> bool:
        cable = self.cables.get(hop.out)
        return cable is not None and cable.alive and hop.into in cable.ends

    def up_ports(self, dpid: int) -> list[Port]:
        return [Port(dpid, n) for n, state in self._ports.get(dpid, {}).items() if state.up]

    def is_edge(self, port: Port, now: float) -> bool:
        """Whether hosts, and not a switch, are taken to be on this port."""
        return port not in self.cables and now - self._up_since.get(port, now) >= SETTLE_SECONDS

    def connect(self, dpid: int, ports: Mapping[int, PortState], now: float) -> None:
        self.dpids.add(dpid)
        self._awaited.pop(dpid, None)
        self._ports[dpid] = {}
        for number in {*ports, *(port.number for port in self.cables if port.dpid == dpid)}:
            self.set_port(Port(dpid, number), ports.get(number), now)
        self.changed = True

    def disconnect(self, dpid: int, now: float) -> None:
        self._awaited[dpid] = now + RECONNECT_SECONDS
        for number in self._ports.pop(dpid, ()):
            self._up_since.pop(Port(dpid, number), None)

    def _give_up_on(self, dpid: int) -> None:
        del self._awaited[dpid]
        for port, cable in self.cables.items():
            if port.dpid == dpid:
                self._kill(cable)
        self.changed = True

    def set_port(self, port: Port, state: PortState | None, now: float) -> None:
        """Take a port's new state; None if it has been removed."""
        if state is None:
            self._ports[port.dpid].pop(port.number, None)
        else:
            self._ports[port.dpid][port.number] = state
        if state and state.up:
            self._up_since.setdefault(port, now)
            return
        self._up_since.pop(port, None)
        if port in self.cables:
            self._kill(self.cables[port])

    def probe_arrived(self, hop: Hop) -> bool:
        """Note a probe that crossed `hop`. True if one is wanted in the other direction now."""
        if hop.out.dpid == hop.into.dpid or not all(port in self._up_since for port in hop):
            return False
        cable = self.cables.get(hop.out)
        if cable is None or hop.into not in cable.ends:
            for port in hop:
                if port in self.cables:
                    self._forget(self.cables[port])
            speeds = [self._ports[port.dpid][port.number].speed for port in hop]
            cable = self._lay(Cable(Hop(*sorted(hop)), min(filter(None, speeds), default=0)))
            self.changed = True
        news = hop.into not in self._heard
        self._heard.add(hop.into)
        self._missed[hop.into] = 0
        if not cable.alive and hop.out in self._heard:
            cable.alive = self.changed = True
        return news and not cable.alive

    def traffic_arrived(self, port: Port) -> None:
        """Any traffic shows that a cable works, even if a flood has crowded the probes out."""
        if port in self.cables and self.cables[port].alive:
            self._missed[port] = 0

    def next_round(self, now: float) -> None:
        """Count a round of probes against each cable, and give up on overdue switches."""
        for dpid in [dpid for dpid, deadline in self._awaited.items() if now >= deadline]:
            self._give_up_on(dpid)
        for cable in list(self.each_cable()):
            watched = all(port.dpid in self._ports for port in cable.ends)
            if not watched or not any(port in self._up_since for port in cable.ends):
                continue
            self._missed.update(cable.ends)
            missed = [self._missed[port] for port in cable.ends]
            if cable.alive and max(missed) > ROUNDS_UNTIL_DEAD:
                self._kill(cable)
            elif min(missed) > ROUNDS_UNTIL_FORGOTTEN:
                self._forget(cable)  # Its port is up but leads to no switch: free it for hosts.

    def _lay(self, cable: Cable) -> Cable:
        self.cables.update(dict.fromkeys(cable.ends, cable))
        return cable

    def _kill(self, cable: Cable) -> None:
        self._heard.difference_update(cable.ends)
        self.changed |= cable.alive
        cable.alive = False

    def _forget(self, cable: Cable) -> None:
        self._kill(cable)
        for port in cable.ends:
            del self.cables[port], self._missed[port]
        self.changed = True
