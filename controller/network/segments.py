"""Ports that something other than a switch of ours joins, such as a Linux bridge."""

from collections.abc import Callable, Container, Iterable
from typing import Any

from ..model.ports import Hop, Port
from .groups import Groups

ROUNDS_UNTIL_APART = 10


class Segments:
    """Each segment is served through one of its ports. The others are `blocked`, or it would loop.

    `preferred` ports are the last to be blocked.
    """

    def __init__(self, facts: Iterable[Any]) -> None:
        self._missed = {Hop(Port(*one), Port(*other)): 0 for one, other in facts}
        self._preferred: Container[Port] = ()
        self._regroup()

    def facts(self) -> list[Hop]:
        return sorted(self._missed)

    def prefer(self, ports: Container[Port]) -> None:
        self._preferred = ports
        self._regroup()

    def join(self, hop: Hop) -> bool:
        """Note that a broadcast left by one port and came in by the other; whether that is news."""
        pair = Hop(*sorted(hop))
        news = pair not in self._missed
        self._missed[pair] = 0
        if news:
            self._regroup()
        return news

    def part(self, gone: Callable[[Port], bool]) -> bool:
        """Take the ports that are `gone` off their segments; whether there were any."""
        return self._drop([pair for pair in self._missed if any(map(gone, pair))])

    def next_round(self, watched: Callable[[Port], bool]) -> bool:
        """Count a round of probes against each pair of ports; whether any is no longer joined."""
        for pair in self._missed:
            self._missed[pair] += all(map(watched, pair))
        return self._drop([pair for pair, n in self._missed.items() if n > ROUNDS_UNTIL_APART])

    def _drop(self, pairs: list[Hop]) -> bool:
        for pair in pairs:
            del self._missed[pair]
        if pairs:
            self._regroup()
        return bool(pairs)

    def _regroup(self) -> None:
        groups = Groups(self._missed)
        members: dict[Port, list[Port]] = {}
        ports = {port for pair in self._missed for port in pair}
        for port in sorted(ports, key=lambda port: (port not in self._preferred, port)):
            members.setdefault(groups.find(port), []).append(port)
        self.each = [tuple(segment) for segment in members.values()]  # The serving port is first.
        self.blocked = {port for segment in self.each for port in segment[1:]}
