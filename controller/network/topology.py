"""The network that the mechanism sees: the network file, joined with what was discovered."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from ...mechanisms.replanning.wiring import Wiring
from ...topologies import Link, Network, Node
from ...topologies.model import DEFAULT_CAPACITY, datapath_ids
from ..model.ports import Hop, Port
from .discovery import Cable


class Topology(Wiring):
    """The file's nodes and links come first, in its order, so decisions equal the simulator's.

    `hops[arc]` is the cable under an arc, or None for a link of the file that has not been
    found. A link's capacity is the file's, else `capacity`, else its ports' speed.
    """

    def __init__(
        self,
        stated: Network | None,
        capacity: float | None,
        dpids: Iterable[int] = (),
        cables: Iterable[Cable] = (),
    ) -> None:
        stated = stated or Network([])
        self.dpids = datapath_ids(stated)
        self.names = {dpid: name for name, dpid in self.dpids.items()}
        self.pinned = {
            host.address: Port(self.dpids[node.name], host.port)
            for node in stated.nodes
            for host in node.hosts
        }
        self.ports = {
            Port(self.dpids[node.name], one.port): one
            for node in stated.nodes
            for one in node.ports
        }
        self.trunks = {  # As the file states them, whether they have been found or not.
            Port(self.dpids[node], port)
            for link in stated.links
            for node, port in ((link.src, link.src_port), (link.dst, link.dst_port))
            if port
        }
        nodes = list(stated.nodes)
        for dpid in sorted(set(dpids) - set(self.names)):
            name = default_name(dpid)
            while name in self.dpids:
                name += "'"
            self.dpids[name], self.names[dpid] = dpid, name
            nodes.append(Node(name, dpid=dpid))

        speeds = {cable.ends: cable.speed for cable in cables}
        found = self._find(stated.links, speeds)
        claimed = {min(hop, hop.reverse()) for hop in found if hop}
        extra = [hop for hop in speeds if hop not in claimed]
        links = list(stated.links)
        links += [Link(self.names[hop.out.dpid], self.names[hop.into.dpid]) for hop in extra]
        self.hops: list[Hop | None] = []
        for number, hop in enumerate([*found, *extra]):
            link = links[number]
            if link.capacity is None:
                speed = hop and speeds[min(hop, hop.reverse())]
                links[number] = replace(link, capacity=capacity or speed or DEFAULT_CAPACITY)
            self.hops += [hop] if link.directed else [hop, hop and hop.reverse()]
        network = Network(links, nodes, name=stated.name, demands=stated.demands)
        super().__init__(network, self.dpids, self.hops)

    def port_names(self, port: Port) -> tuple[str, int, str | None]:
        """Its node's name, its number, and its own name if it has one."""
        stated = self.ports.get(port)
        return self.names[port.dpid], port.number, stated.name if stated else None

    def port_name(self, port: Port) -> str:
        node, number, name = self.port_names(port)
        return f"{node}:{name or number}"

    def _find(self, links: tuple[Link, ...], cables: Iterable[Hop]) -> list[Hop | None]:
        """Give each link a cable: by the ports that it states, or else in the order of ports.

        Two directed links in opposite directions may share one.
        """
        free: dict[tuple[int, int], list[Hop]] = defaultdict(list)
        for cable in cables:
            for hop in (cable, cable.reverse()):
                free[hop.out.dpid, hop.into.dpid].append(hop)
        found: list[Hop | None] = [None] * len(links)
        for number in sorted(range(len(links)), key=lambda n: not _states_a_port(links[n])):
            link = links[number]
            src, dst = self.dpids[link.src], self.dpids[link.dst]
            for hop in free[src, dst]:
                if (
                    link.src_port in (None, hop.out.number)
                    and link.dst_port in (None, hop.into.number)
                    and (link.directed or hop.reverse() in free[dst, src])
                ):
                    found[number] = hop
                    free[src, dst].remove(hop)
                    if not link.directed:
                        free[dst, src].remove(hop.reverse())
                    break
        return found


def default_name(dpid: int) -> str:
    """Of a switch that the network file does not name."""
    return f"s{dpid}" if dpid < 2**32 else f"s{dpid:016x}"


def _states_a_port(link: Link) -> bool:
    return link.src_port is not None or link.dst_port is not None


def ways_toward(target: int, cables: Iterable[Cable]) -> dict[int, int]:
    """Each switch's port on a tree of shortest live paths to `target`, for unreserved traffic."""
    arriving: dict[int, list[Port]] = defaultdict(list)
    for cable in cables:
        if cable.alive:
            arriving[cable.ends.into.dpid].append(cable.ends.out)
            arriving[cable.ends.out.dpid].append(cable.ends.into)
    ways: dict[int, int] = {}
    reached = [target]
    for dpid in reached:
        for port in arriving[dpid]:
            if port.dpid != target and port.dpid not in ways:
                ways[port.dpid] = port.number
                reached.append(port.dpid)
    return ways
