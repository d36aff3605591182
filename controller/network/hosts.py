"""Where the hosts are."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from ..model.ports import Endpoint, Port

MAX_HOSTS_PER_PORT = 256
MAX_ADDRESSES_PER_HOST = 16


class Host(NamedTuple):
    mac: str
    port: Port
    addresses: tuple[str, ...] = ()


def is_address(text: str) -> bool:
    try:
        IPv4Address(text)
    except ValueError:
        return False
    return True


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
        for mac, (_, port, addresses) in facts.items():
            self._put(Host(mac, Port(*port), tuple(addresses)))
        self.changed.clear()
        self.touched.clear()

    def mac_of(self, address: str) -> str | None:
        return self._holders.get(address)

    def port_of(self, address: str) -> Port | None:
        holder = self.by_mac.get(self._holders.get(address, ""))
        return self._pinned.get(address) or (holder.port if holder else None)

    def at(self, dpid: int) -> Sequence[Endpoint]:
        if self._by_switch is None:
            self._by_switch = {}
            for address in sorted({*self._pinned, *self._holders}):
                if port := self.port_of(address):
                    self._by_switch.setdefault(port.dpid, []).append(Endpoint(address, port))
        return self._by_switch.get(dpid, ())

    def learn(
        self, mac: str, port: Port, address: str | None, in_use: Callable[[str], bool]
    ) -> bool:
        """Note that `mac`, with `address` if it gave one, is on `port`.

        Returns False, and learns nothing, if that would take an address from the port where it
        is pinned or `in_use` by a flow.
        """
        known = self.by_mac.get(mac)
        addresses = known.addresses if known else ()
        if address and address not in addresses:
            addresses = (*addresses, address)[-MAX_ADDRESSES_PER_HOST:]
        if address and self.port_of(address) == port:
            self.end_dispute(address)
        if known == (mac, port, addresses):
            return True
        for claimed in addresses:
            moves = self.port_of(claimed) not in (None, port)
            if moves and (claimed in self._pinned or in_use(claimed)):
                self.disputed[claimed] = port
                return False
        if known is None and self._crowd[port] >= MAX_HOSTS_PER_PORT:
            return True
        if address and self._holders.get(address, mac) != mac:
            former = self._drop(self._holders[address])
            if others := tuple(other for other in former.addresses if other != address):
                self._put(former._replace(addresses=others))
        if known:
            self._drop(mac)
        self._put(Host(mac, port, addresses))
        return True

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
        self.changed.add(host.mac)
        self._by_switch = None

    def _drop(self, mac: str) -> Host:
        host = self.by_mac.pop(mac)
        self._touch(host.addresses)
        for address in host.addresses:
            del self._holders[address]
        self._crowd[host.port] -= 1
        self.changed.add(mac)
        self._by_switch = None
        return host
