"""A network built in Mininet: one switch and one host for each node, and shaped links."""

import json
import re
import socket
import struct
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from ipaddress import IPv4Address
from itertools import chain, count, groupby
from pathlib import Path
from typing import Any, TypeVar

from mininet.link import Link as MininetLink
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.util import errRun

from ...controller.network.frames import ARP, IPV4
from ...controller.rules.compiler import FIRST_FLOW_METER
from ...topologies import Network
from ...topologies.errors import EmulationError
from ...topologies.model import Attachment, datapath_ids
from .isolation import socket_in
from .machine import batch, run, wait_until
from .ovs import Daemon, OpenVSwitch, dump_meters, dump_rules, kernel_datapath_works
from .shaping import delay_works, inner_end, joining, shaping

HOST_PORT = 1
OPENFLOW_PORT = 6653
_BFD_MAC = "00:23:20:00:00:01"  # Open vSwitch's default.
_ARP_REQUEST = struct.pack("!HHBBH", 1, IPV4, 6, 4, 1)
_IPV6_OFF = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")

T = TypeVar("T")


def wired(network: Network) -> Network:
    """The network with the dpids, ports and hosts that it has in the rig."""
    dpids = datapath_ids(network)
    nodes = [
        replace(
            node,
            dpid=dpids[node.name],
            ports=tuple(one for one in node.ports if one.port == HOST_PORT),
            hosts=(Attachment(str(IPv4Address("10.0.0.0") + number), HOST_PORT),),
        )
        for number, node in enumerate(network.nodes, 1)
    ]
    used: Counter[str] = Counter()
    links = []
    for link in network.links:
        used.update((link.src, link.dst))
        ports = HOST_PORT + used[link.src], HOST_PORT + used[link.dst]
        links.append(replace(link, src_port=ports[0], dst_port=ports[1]))
    return replace(network, nodes=tuple(nodes), links=tuple(links))


def switch_numbers(network: Network) -> list[int]:
    """Of each node's switch and host. A node that is named s7 is s7 in Mininet too."""
    named = [re.fullmatch(r"s([1-9][0-9]{0,4}|0)", node.name) for node in network.nodes]
    taken = {int(found[1]) for found in named if found}
    free = (number for number in count(1) if number not in taken)
    return [int(found[1]) if found else next(free) for found in named]


def start_mininet(**options: Any) -> Any:
    """A Mininet that leaves the machine's sysctls alone, which `Mininet.init` would raise."""
    Mininet.inited = True
    return Mininet(controller=None, **options)


class LocalController(RemoteController):  # type: ignore[misc]
    """The controller on loopback, which need not be listening yet."""

    def checkListening(self) -> None:
        self.port = OPENFLOW_PORT


class _Switch(OVSSwitch):  # type: ignore[misc]
    """A bridge in the `daemon` that its parameters name."""

    def vsctl(self, *arguments: Any, **options: Any) -> Any:
        database = () if self.batch else (self.params["daemon"].database,)
        return super().vsctl(*database, *arguments, **options)

    @classmethod
    def batchStartup(cls, switches: Any, **_: Any) -> Any:
        groups = [(one, list(own)) for one, own in groupby(switches, lambda s: s.params["daemon"])]
        for daemon, own in groups:

            def vsctl(command: str, daemon: Daemon = daemon, **options: Any) -> Any:
                return errRun(command.replace(" ", f" {daemon.database} ", 1), **options)

            daemon.resume()
            super().batchStartup(own, run=vsctl)
            if len(groups) > 1:
                daemon.pause()
                daemon.make_way()
        for daemon, _own in groups:
            daemon.resume()
        return switches


class _Later(MininetLink):  # type: ignore[misc]
    """The rig makes the interfaces of all links in one command."""

    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:
        pass


def _pair(name: str) -> list[str]:
    inner = inner_end(name)
    return [f"link add name {name} up type veth peer name {inner}", f"link set {inner} up"]


class Rig:
    """Build it inside `run_isolated`. Links are unshaped until `shape`.

    Mininet knows the nodes as s1, h1, s2, h2, …, so users' names never reach a shell.
    """

    def __init__(self, network: Network, datapath: str = "auto") -> None:
        self.network = wired(network)
        _without_ipv6()
        self.ovs = OpenVSwitch()
        self.datapath = "kernel" if datapath != "user" and kernel_datapath_works() else "user"
        if datapath not in ("auto", self.datapath):
            raise EmulationError("this kernel has no openvswitch module; use --datapath user")
        self.link_delay = delay_works()
        self.net = start_mininet()
        self.net.addController("c0", LocalController)
        self.switches: dict[str, Any] = {}
        self.hosts: dict[str, Any] = {}
        # The kernel has one datapath, which forwards without its daemon.
        size = len(self.network.nodes)
        daemons = self.ovs.spread(size) if self.datapath == "user" else [self.ovs.daemon] * size
        for daemon in self.ovs.daemons:
            daemon.pause()
        pairs = []
        for number, node in zip(switch_numbers(network), self.network.nodes, strict=True):
            self.switches[node.name] = self.net.addSwitch(
                f"s{number}",
                _Switch,
                daemon=daemons[len(self.switches)],
                dpid=f"{node.dpid:016x}",
                datapath=self.datapath,
                protocols="OpenFlow13",
                batch=True,
            )
            address = self.address(node.name)
            host = self.net.addHost(f"h{number}", ip=f"{address}/8", mac=_mac(address))
            host.cmd("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
            made = self.net.addLink(host, self.switches[node.name], 0, HOST_PORT, _Later, up=None)
            pairs.append(
                f"link add name {made.intf2} up type veth peer name {made.intf1} netns {host.pid}"
            )
            self.hosts[node.name] = host
        self._ends = []
        for link in self.network.links:
            ends = self.switches[link.src], self.switches[link.dst]
            made = self.net.addLink(*ends, link.src_port, link.dst_port, _Later, up=None)
            pairs += _pair(made.intf1.name) + _pair(made.intf2.name)
            self._ends.append((inner_end(made.intf1.name), inner_end(made.intf2.name)))
        batch("ip", pairs)
        for host in self.hosts.values():
            # The userspace datapath forwards frames as they are, unfinished checksums too.
            host.sendCmd(f"ethtool -K {host.name}-eth0 tx off tso off gso off")
        for host in self.hosts.values():
            host.waitOutput()
        batch("tc", (c for a, b in self._ends for c in (*joining(a, b), *joining(b, a))))
        self.net.start()
        self.ovs.widen_buffers()

    def address(self, node: str) -> str:
        return self.network.nodes[self.network.index(node)].hosts[0].address

    def add_ipv6(self) -> dict[str, str]:
        """Give the Nth host fd00::N too, which is learned and not pinned; each node's address."""
        addresses = {}
        for number, (node, host) in enumerate(self.hosts.items(), 1):
            addresses[node], device = f"fd00::{number}", f"{host.name}-eth0"
            for setting in ("accept_dad", "router_solicitations", "disable_ipv6"):
                host.cmd(f"echo 0 > /proc/sys/net/ipv6/conf/{device}/{setting}")
            host.cmd(f"ip address add {addresses[node]}/64 dev {device} nodad")
        return addresses

    def shape(self, scale: float, headroom: float = 0) -> None:
        """Give both directions of every link `scale` times its capacity, and its delay."""
        commands = []
        for link, ends in zip(self.network.links, self._ends, strict=True):
            capacity, delay = (link.capacity or 0) * scale, link.delay * self.link_delay
            for end in ends:
                commands += shaping(end, capacity, delay, headroom)
        batch("tc", commands)

    def shaper(self, number: int, src: str) -> str:
        """The device that queues what node `src` sends over `network.links[number]`."""
        near, far = self._ends[number]
        return far if src == self.network.links[number].src else near

    def set_link(self, number: int, *, up: bool) -> None:
        """Cut or mend `network.links[number]` in the middle, as a cable would be."""
        state = "up" if up else "down"
        batch("ip", [f"link set {end} {state}" for end in self._ends[number]])

    def silence(self, number: int, *, up: bool) -> None:
        """Have a link lose every frame while its ports stay up, or mend that."""
        a, b = self._ends[number]
        parting = [f"qdisc del dev {end} ingress" for end in (a, b)]
        batch("tc", [*joining(a, b), *joining(b, a)] if up else parting)

    def run_bfd(self, interval: int) -> None:
        """Turn BFD on at both ends of every link, with a packet every so many ms."""
        settings = ["enable=true", f"min_tx={interval}", f"min_rx={interval}"]
        # Or a switch would take every packet to UDP port 3784 for its own.
        settings.append(f'bfd_remote_dst_mac="{_BFD_MAC}"')
        orders: dict[str, list[str]] = {}
        for link in self.network.links:
            for node, port in ((link.src, link.src_port), (link.dst, link.dst_port)):
                switch = self.switches[node]
                order = ["--", "set", "interface", switch.intfs[port].name]
                order += [f"bfd:{setting}" for setting in settings]
                orders.setdefault(switch.params["daemon"].database, []).extend(order)
        for database, all_orders in orders.items():
            run("ovs-vsctl", database, *all_orders)

        def sessions() -> int:
            find = ("--bare", "--columns=name", "find", "interface", "bfd_status:forwarding=true")
            return sum(len(run("ovs-vsctl", database, *find).split()) for database in orders)

        wait_until(lambda: sessions() == 2 * len(self.network.links), "BFD to come up")

    def fill_arp_caches(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Let these pairs of nodes' hosts talk at once, without ARP."""
        peers: dict[str, set[str]] = {}
        for a, b in pairs:
            peers.setdefault(a, set()).add(self.address(b))
            peers.setdefault(b, set()).add(self.address(a))
        for node, addresses in peers.items():
            host = self.hosts[node]
            entries = [
                f"neigh replace {a} lladdr {_mac(a)} dev {host.name}-eth0" for a in addresses
            ]
            run("mnexec", "-a", host.pid, "ip", "-batch", "-", lines=entries)

    def connect_to(self, ports: Iterable[int]) -> None:
        """Give each switch these controllers on loopback, and have it retry each second."""
        targets = {f"@c{number}": f"tcp:127.0.0.1:{port}" for number, port in enumerate(ports)}
        orders = []
        for id, target in targets.items():
            orders += ["--", f"--id={id}", "create", "Controller", f'target="{target}"']
            orders += ["max_backoff=1000"]
        controllers = f"controller={','.join(targets)}"
        for switch in self.switches.values():
            run("ovs-vsctl", *orders, "--", "set", "Bridge", switch.name, controllers)

    def announce_hosts(self) -> None:
        """Make each host heard, so that unreserved traffic to it stays in the switches.

        A host asks by ARP for its own address, which teaches the controller that address too.
        """

        def heard(node: str) -> bool:
            host, address = self.hosts[node], IPv4Address(self.address(node))
            rules = dump_rules(self.switches[node].name)
            if any(f"arp_spa={address} " in rule.text for rule in rules):
                return True
            mac = bytes.fromhex(_mac(str(address)).replace(":", ""))
            asking = _ARP_REQUEST + mac + address.packed + bytes(6) + address.packed
            with socket_in(host.pid, family=socket.AF_PACKET) as voice:
                voice.sendto(asking, (f"{host.name}-eth0", ARP, 0, 0, b"\xff" * 6))
            return False

        wait_until(lambda: all(list(map(heard, self.hosts))), "the hosts to be learned")

    def machine_drops(self) -> int:
        """Packets lost so far to full kernel queues, not to a meter or a link's capacity."""
        links = json.loads(run("ip", "-json", "-stats", "link", "show", "type", "veth"))
        dropped = sum(link["stats64"]["tx"]["dropped"] for link in links)
        for host in self.hosts.values():
            lines = Path(f"/proc/{host.pid}/net/snmp").read_text().splitlines()
            names, counts = (line.split() for line in lines if line.startswith("Udp:"))
            dropped += int(counts[names.index("RcvbufErrors")])
        return int(dropped) + self.ovs.overflows()

    def flow_entries(self) -> int:
        """How many rules and meters of flows the switches hold."""
        rules = chain.from_iterable(self.on_each_switch(dump_rules).values())
        meters = chain.from_iterable(self.on_each_switch(dump_meters).values())
        return sum(r.cookie != 0 for r in rules) + sum(id >= FIRST_FLOW_METER for id in meters)

    def on_each_switch(self, command: Callable[[str], T]) -> dict[str, T]:
        """Each node's outcome of a command on its bridge.

        A command waits for several turns of the switch daemon, which are longer the more switches
        there are. Commands that run side by side share those turns.
        """
        with ThreadPoolExecutor(32) as pool:
            outcomes = pool.map(command, [switch.name for switch in self.switches.values()])
            return dict(zip(self.switches, outcomes, strict=True))


def _mac(address: str) -> str:
    return (b"\x02\x00" + IPv4Address(address).packed).hex(":")


def has_ipv6() -> bool:
    return _IPV6_OFF.exists()


def _without_ipv6() -> None:
    """Keep new interfaces in this namespace from chattering."""
    if has_ipv6():
        _IPV6_OFF.write_text("1")
