"""Where the hosts are."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ...topologies.addresses import version_of
from ..model.ports import Endpoint, Port

MAX_HOSTS_PER_PORT = 256
MAX_ADDRESSES_PER_HOST = 16  # Of each IP version, besides those that flows use.


class Host(NamedTuple):
    """`tags` pairs each address that is on a VLAN with its id.

    Link-local addresses repeat from one VLAN to the next, so only their use is noted.
    """

    mac: str
    port: Port
    addresses: tuple[str, ...] = ()
    tags: tuple[tuple[str, int], ...] = ()
    link_local: bool = False

    def vlan_of(self, address: str) -> int:
        return next((vlan for tagged, vlan in self.tags if tagged == address), 0)

    def without(self, address: str) -> "Host":
        return self._replace(
            addresses=tuple(other for other in self.addresses if other != address),
            tags=tuple(tag for tag in self.tags if tag[0] != address),
        )

    def having(self, address: str, vlan: int, in_use: Callable[[str], bool]) -> "Host":
        """The host with this address on this VLAN, in place of its oldest if it has too many."""
        if address in self.addresses and self.vlan_of(address) == vlan:
            return self
        host, version = self.without(address), version_of(address)
        spare = [a for a in host.addresses if version_of(a) == version and not in_use(a)]
        for oldest in spare[: 1 - MAX_ADDRESSES_PER_HOST]:
            host = host.without(oldest)
        tags = (*host.tags, (address, vlan)) if vlan else host.tags
        return host._replace(addresses=(*host.addresses, address), tags=tags)


class Hosts:
    """Hosts learned from their packets, and addresses that the network file pins to a port.

    `changed` collects the MAC addresses whose entry has changed or gone, and `touched` their
    addresses, each with the MAC address that it had. An address is `disputed` from when another
    port is refused it until its own port is heard to have it, and `silent` if that takes too long.
    """

    def __init__(self, pinned: Mapping[str, Port], facts: Mapping[str, Any]) -> None:
        self.by_mac: dict[str, Host] = {}
        self.changed: set[str] = set()
        self.touched: dict[str, str | None] = {}
        self.disputed: dict[str, Port] = {}
        self.silent: set[str] = set()
        self._pinned = pinned
        self._holders: dict[str, str] = {}
        self._crowd: Counter[Port] = Counter()
        self._by_switch: dict[int, list[Endpoint]] | None = None
        self._vlans: Counter[int] = Counter()
        for fact in facts.values():
            mac, port, addresses, tags, link_local = Host(*fact)
            tags = tuple((address, vlan) for address, vlan in tags)
            self._put(Host(mac, Port(*port), tuple(addresses), tags, link_local))
        self.changed.clear()
        self.touched.clear()

    def pin(self, pinned: Mapping[str, Port]) -> None:
        """Take another network file's addresses. A host that it puts elsewhere is learned anew."""
        self._pinned, self._by_switch = pinned, None
        for host in list(self.by_mac.values()):
            if any(pinned.get(address, host.port) != host.port for address in host.addresses):
                self._drop(host.mac)

    def mac_of(self, address: str) -> str | None:
        return self._holders.get(address)

    def port_of(self, address: str) -> Port | None:
        holder = self.by_mac.get(self._holders.get(address, ""))
        return self._pinned.get(address) or (holder.port if holder else None)

    def vlan_of(self, address: str) -> int | None:
        """0 if its host is untagged, and None if that has not been heard."""
        holder = self.by_mac.get(self._holders.get(address, ""))
        return holder.vlan_of(address) if holder else None

    def find(self, address: str) -> Endpoint | None:
        port = self.port_of(address)
        return port and Endpoint(address, port, self.vlan_of(address) or 0)

    def vlans(self) -> list[int]:
        """The VLANs that hosts are known on, those with the most addresses first."""
        return [vlan for vlan, count in self._vlans.most_common() if count]

    def at(self, dpid: int) -> Sequence[Endpoint]:
        if self._by_switch is None:
            self._by_switch = {}
            for address in sorted({*self._pinned, *self._holders}):
                if end := self.find(address):
                    self._by_switch.setdefault(end.port.dpid, []).append(end)
        return self._by_switch.get(dpid, ())

    def learn(
        self,
        mac: str,
        port: Port,
        address: str | None,
        in_use: Callable[[str], bool],
        vlan: int = 0,
        *,
        link_local: bool = False,
    ) -> bool:
        """Note that `mac`, with `address` on `vlan` if it gave one, is on `port`.

        Returns False, and learns nothing, if that would take an address from the port where it
        is pinned or `in_use` by a flow. Another VLAN is free to use that address too, so there
        only the address goes unlearned.
        """
        known = self.by_mac.get(mac)
        host = known._replace(port=port) if known else Host(mac, port)
        if link_local:
            host = host._replace(link_local=True)
        if address and not self._is_namesake(host, address, vlan, in_use):
            host = host.having(address, vlan, in_use)
            if self.port_of(address) == port:
                self.end_dispute(address)
        if host == known:
            return True
        for claimed in host.addresses:
            moves = self.port_of(claimed) not in (None, port)
            if moves and (claimed in self._pinned or in_use(claimed)):
                self.disputed[claimed] = port
                return False
        if known is None and self._crowd[port] >= MAX_HOSTS_PER_PORT:
            return True
        if address and address in host.addresses and self._holders.get(address, mac) != mac:
            former = self._drop(self._holders[address]).without(address)
            if former.addresses:
                self._put(former)
        if known:
            self._drop(mac)
        self._put(host)
        return True

    def _is_namesake(
        self, host: Host, address: str, vlan: int, in_use: Callable[[str], bool]
    ) -> bool:
        """Whether the address must stay with another host, which has it on another VLAN."""
        holder = self._holders.get(address)
        if holder == host.mac or vlan == (self.vlan_of(address) or 0):
            return False
        pinned_elsewhere = self._pinned.get(address, host.port) != host.port
        return pinned_elsewhere or (holder is not None and in_use(address))

    def silence(self, address: str) -> None:
        self.silent.add(address)
        self._touch([address])

    def end_dispute(self, address: str) -> None:
        self.disputed.pop(address, None)
        if address in self.silent:
            self.silent.remove(address)
            self._touch([address])

    def forget(self, gone: Callable[[Port], bool]) -> None:
        """Forget the hosts learned on the ports that are `gone`."""
        for host in [host for host in self.by_mac.values() if gone(host.port)]:
            self._drop(host.mac)

    def _touch(self, addresses: Sequence[str]) -> None:
        for address in addresses:
            self.touched.setdefault(address, self._holders.get(address))

    def _put(self, host: Host) -> None:
        self._touch(host.addresses)
        for address in host.addresses:
            self.end_dispute(address)
        self.by_mac[host.mac] = host
        self._holders.update(dict.fromkeys(host.addresses, host.mac))
        self._crowd[host.port] += 1
        self._vlans.update(vlan for _, vlan in host.tags)
        self.changed.add(host.mac)
        self._by_switch = None

    def _drop(self, mac: str) -> Host:
        host = self.by_mac.pop(mac)
        self._touch(host.addresses)
        for address in host.addresses:
            del self._holders[address]
        self._crowd[host.port] -= 1
        self._vlans.subtract(vlan for _, vlan in host.tags)
        self.changed.add(mac)
        self._by_switch = None
        return host
