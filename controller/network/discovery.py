"""Which switches and cables there are, and which of them work. No socket and no clock."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..model.ports import Hop, Port, PortState
from .port_table import PortTable
from .segments import Segments

# After a restart, switches have this long to reconnect before their flows are moved.
# Open vSwitch waits up to 8 s between attempts.
GRACE_SECONDS = 15.0
# A switch that loses only its connection goes on forwarding, and is usually back in a second.
RECONNECT_SECONDS = 3.0
# Counted in rounds of probes, not in seconds, so that a stalled controller fails no link.
ROUNDS_UNTIL_DEAD = 4
ROUNDS_UNTIL_VACANT = 2  # Further rounds, after which the ports of a dead cable may have hosts.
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

    A dead cable that no probe crosses either way is vacant: it is remembered for a while, but
    hosts may be on its ports. The ports of all other cables are trunks.

    `changed` is set whenever a switch, a cable or a segment changes.
    """

    def __init__(self, facts: Mapping[str, Any], now: float) -> None:
        self.dpids: set[int] = set(facts.get("switches", ()))
        self.cables: dict[Port, Cable] = {}
        for out, into, speed, alive in facts.get("cables", ()):
            self._lay(Cable(Hop(Port(*out), Port(*into)), speed, alive))
        self.segments = Segments(facts.get("segments", ()))
        self.changed = True
        self.ports = PortTable(facts)
        self._awaited = dict.fromkeys(self.dpids - set(facts.get("gone", ())), now + GRACE_SECONDS)
        self._vacant = {Port(*port) for port in facts.get("vacant", ())}
        self._replugged: set[Port] = set()  # Cables' ports that went down after their last probe.
        self._heard: set[Port] = set()
        self._missed: Counter[Port] = Counter()
        self._suspended: Counter[Hop] = Counter()  # Rounds to go.

    def facts(self) -> dict[str, Any]:
        """What a restart needs in order to want the same rules."""
        return {
            "switches": sorted(self.dpids),
            "gone": sorted(dpid for dpid in self.dpids if not self.present(dpid)),
            "cables": [(*cable.ends, cable.speed, cable.alive) for cable in self.each_cable()],
            "vacant": sorted(self._vacant),
            **self.ports.facts(),
            "segments": self.segments.facts(),
        }

    def each_cable(self) -> Iterator[Cable]:
        return (cable for port, cable in sorted(self.cables.items()) if port == cable.ends.out)

    def present(self, dpid: int) -> bool:
        """Whether the switch is connected, or still expected back."""
        return self.ports.connected(dpid) or dpid in self._awaited

    def alive(self, hop: Hop) -> bool:
        cable = self.cables.get(hop.out)
        return cable is not None and cable.alive and hop.into in cable.ends

    def up_ports(self, dpid: int) -> list[Port]:
        return self.ports.up_at(dpid)

    def is_trunk(self, port: Port) -> bool:
        return port in self.cables and port not in self._vacant

    def is_doubtful(self, port: Port) -> bool:
        """Whether a switch that has lost the controller may still be forwarding to this port."""
        return port in self._vacant and port not in self._replugged

    def why_no_hosts(self, port: Port) -> str | None:
        """What rules out hosts on this port; None if nothing that is known does."""
        if self.ports.is_down(port):
            return "is down"
        if self.is_trunk(port):
            return "leads to a switch"
        return "is blocked to prevent a loop" if port in self.segments.blocked else None

    def is_edge(self, port: Port, now: float) -> bool:
        """Whether hosts, and not a switch, are taken to be on this port."""
        return self.ports.is_steady(port, now) and not self.why_no_hosts(port)

    def edges(self) -> list[Port]:
        """The ports that get broadcasts, which includes those of a switch that is away."""
        return [port for port in self.ports.settled if not self.why_no_hosts(port)]

    def connect(self, dpid: int, ports: Mapping[int, PortState], now: float) -> set[Port]:
        """Take a switch's ports. Returns those that are not the ones that had their numbers."""
        self.dpids.add(dpid)
        self._awaited.pop(dpid, None)
        replaced = self.ports.connect(dpid, ports)
        for port in replaced:
            self.set_port(port, None, now)
        for number in {*ports, *(port.number for port in self.cables if port.dpid == dpid)}:
            self.set_port(Port(dpid, number), ports.get(number), now)
        self.changed = True
        return replaced

    def disconnect(self, dpid: int, now: float) -> None:
        self._awaited[dpid] = now + RECONNECT_SECONDS
        self.ports.disconnect(dpid)

    def _give_up_on(self, dpid: int) -> None:
        del self._awaited[dpid]
        for port, cable in self.cables.items():
            if port.dpid == dpid:
                self._kill(cable)
        self.segments.part(lambda port: port.dpid == dpid)
        self.changed = True

    def set_port(self, port: Port, state: PortState | None, now: float) -> None:
        """Take a port's new state; None if it has been removed."""
        self.ports.set(port, state, now)
        cable = self.cables.get(port)
        if not self.ports.is_up(port):
            self.changed |= self.segments.part(port.__eq__)
            if cable:
                self._replugged.add(port)
                self._kill(cable)
        elif cable and all(map(self.ports.is_up, cable.ends)):
            speed = self.ports.speed(cable.ends)
            self.changed |= speed != cable.speed
            cable.speed = speed

    def probe_arrived(self, hop: Hop) -> bool:
        """Note a probe that crossed `hop`. True if one is wanted in the other direction now."""
        if hop.out.dpid == hop.into.dpid or not all(map(self.ports.is_up, hop)):
            return False
        cable = self.cables.get(hop.out)
        if cable is None or hop.into not in cable.ends:
            for port in hop:
                if port in self.cables:
                    self._forget(self.cables[port])
            cable = self._lay(Cable(Hop(*sorted(hop)), self.ports.speed(hop)))
            self.changed = True
        self.changed |= hop.into in self._vacant
        self.changed |= self.segments.part(hop.__contains__)
        self._vacant.difference_update(hop)
        self._replugged.difference_update(hop)
        news = hop.into not in self._heard
        self._heard.add(hop.into)
        self._missed[hop.into] = 0
        if not cable.alive and hop.out in self._heard and cable.ends not in self._suspended:
            cable.alive = self.changed = True
        return news and not cable.alive

    def broadcast_arrived(self, hop: Hop) -> None:
        """Note a loop probe that left by one port and came in by another."""
        if hop.out != hop.into and all(self.ports.is_up(p) and not self.is_trunk(p) for p in hop):
            self.changed |= self.segments.join(hop)

    def traffic_arrived(self, port: Port) -> None:
        """Any traffic shows that a cable works, even if a flood has crowded the probes out."""
        if port in self.cables and self.cables[port].alive:
            self._missed[port] = 0

    def suspend(self, hop: Hop, rounds: int) -> None:
        """Count a cable as dead for so many rounds, although probes cross it."""
        cable = self.cables[hop.out]
        self._suspended[cable.ends] = rounds
        self._kill(cable)

    def next_round(self, now: float) -> None:
        """Count a round of probes against each cable, and give up on overdue switches."""
        for dpid in [dpid for dpid, deadline in self._awaited.items() if now >= deadline]:
            self._give_up_on(dpid)
        self._suspended -= Counter(self._suspended.keys())
        self.changed |= self.segments.next_round(self.ports.is_up)
        for cable in list(self.each_cable()):
            watched = all(self.ports.connected(port.dpid) for port in cable.ends)
            up = [port for port in cable.ends if self.ports.is_up(port)]
            if not up or (cable.alive and not watched):
                continue
            self._missed.update(cable.ends)
            missed = [self._missed[port] for port in cable.ends]
            if cable.alive:
                if max(missed) > ROUNDS_UNTIL_DEAD:
                    self._kill(cable)
            elif min(missed) > ROUNDS_UNTIL_FORGOTTEN:
                self._forget(cable)
            elif min(missed) > ROUNDS_UNTIL_VACANT and up[0] not in self._vacant:
                self._vacate(cable, now)

    def _lay(self, cable: Cable) -> Cable:
        self.cables.update(dict.fromkeys(cable.ends, cable))
        return cable

    def _kill(self, cable: Cable) -> None:
        self._heard.difference_update(cable.ends)
        for port in cable.ends:
            self._missed[port] = 0
        self.changed |= cable.alive
        cable.alive = False

    def _vacate(self, cable: Cable, now: float) -> None:
        """Its ports settle anew, which leaves time for a loop probe before any broadcast."""
        self._vacant.update(cable.ends)
        for port in filter(self.ports.is_up, cable.ends):
            self.ports.unsettle(port, now)
        self.changed = True

    def _forget(self, cable: Cable) -> None:
        self._kill(cable)
        for port in cable.ends:
            del self.cables[port], self._missed[port]
        self._vacant.difference_update(cable.ends)
        self._replugged.difference_update(cable.ends)
        self.changed = True
