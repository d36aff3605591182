"""Asking after the hosts that flows use, since a receiver may never speak unasked."""

import logging
from collections import Counter

from .packet_in import MAX_SEARCHED_VLANS, Packets
from .parts import Parts

log = logging.getLogger("pricepath")

PROBES_PER_ROUND = 50  # Well within what a switch may send to the controller.
REFRESH_SECONDS = 30.0  # A host that is in place is asked this often, in case its MAC has changed.
UNANSWERED = 3  # So many probes in vain, and a host whose address another port claims is silent.


class HostSearch:
    def __init__(self, parts: Parts, packets: Packets) -> None:
        self._parts = parts
        self._packets = packets
        self._asked_at: dict[str, float] = {}
        self._unanswered: Counter[str] = Counter()

    def next_round(self, now: float) -> None:
        """Ask for the addresses that are missing, disputed or due, longest unasked first."""
        hosts = self._parts.network.hosts
        booked = list(self._parts.store.reservations.hosts)
        self._asked_at = asked_at = {a: self._asked_at.get(a, now) for a in booked}
        for address in hosts.disputed.keys() - asked_at.keys():
            hosts.end_dispute(address)
        for address in self._unanswered.keys() - hosts.disputed.keys():
            del self._unanswered[address]
        urgent = [a for a in booked if a in hosts.disputed or self._is_missing(a)]
        due = {a for a in booked if now - asked_at[a] >= REFRESH_SECONDS}.difference(urgent)
        queue = [*sorted(urgent, key=asked_at.__getitem__), *sorted(due, key=asked_at.__getitem__)]
        lost = []
        for address in queue[:PROBES_PER_ROUND]:
            asked_at[address] = now
            if not self._ask_in_place(address, now):
                lost.append(address)
        if lost:
            self._search(lost, now)

    def _search(self, addresses: list[str], now: float) -> None:
        """Ask everywhere, and first on the VLAN where a flow last had the host."""
        book, wanted = self._parts.store.reservations, set(addresses)
        ends = (end for id in book.down for end in (book.flows[id].src, book.flows[id].dst))
        for last in {(end.address, end.vlan) for end in ends if end.vlan and end.address in wanted}:
            self._packets.probe_vlan(*last, now)
        self._packets.probe_hosts(addresses, now)

    def _is_missing(self, address: str) -> bool:
        network = self._parts.network
        host = network.hosts.by_mac.get(network.hosts.mac_of(address) or "")
        return host is None or not network.discovery.present(host.port.dpid)

    def _ask_in_place(self, address: str, now: float) -> bool:
        """Ask on the port where the host should be; False if there is none."""
        network = self._parts.network
        end, missing = network.hosts.find(address), self._is_missing(address)
        if end is None or (missing and address not in network.topology.pinned):
            return False
        port = end.port
        if not network.discovery.is_edge(port, now):
            return True
        self._packets.probe_host(end)
        if missing:  # It is pinned to a port, but its VLAN is not known.
            for vlan in network.hosts.vlans()[:MAX_SEARCHED_VLANS]:
                self._packets.probe_host(end._replace(vlan=vlan))
        if rival := network.hosts.disputed.get(address):
            self._unanswered[address] += 1
            if self._unanswered[address] > UNANSWERED and address not in network.hosts.silent:
                network.hosts.silence(address)
                log.warning(
                    "host %s does not answer on %s, and %s claims its address. It cannot move "
                    "while it is pinned, or while that port is up and a flow uses it",
                    *(address, network.name(port), network.name(rival)),
                )
        return True
