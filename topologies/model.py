"""The network: nodes, links, and the two directions of each link."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from numbers import Integral
from typing import Any, NamedTuple

from .addresses import host_address
from .display import without_defaults
from .errors import InputError, as_text, quoted, unknown
from .quantities import GREATEST_RATE, LEAST_RATE, check_range
from .vlans import ALL_VLANS, describe_vlans, parse_vlans

DEFAULT_CAPACITY = 100.0
_LAST_PORT = 0xFFFFFF00  # OpenFlow 1.3 reserves the port numbers above.
_LONGEST_PORT_NAME = 100


def node_name(given: Any) -> Any:
    """A whole number as the name that it stands for, as in NetworkX graphs. Anything else as is."""
    return str(given) if isinstance(given, Integral) and not isinstance(given, bool) else given


def node_or_link(text: str) -> str | tuple[str, str]:
    """A node's name, or the two ends of a link that is written as `s1--s2`."""
    one, dashes, other = text.partition("--")
    return (one.strip(), other.strip()) if dashes else text


def _check_name(name: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a node's name must be text or a whole number, not {quoted(name)}")
    if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
        raise InputError(f"node name {quoted(name)} holds a control character")


def check_capacity(capacity: float | None) -> None:
    if capacity is not None and capacity != math.inf:
        check_range("capacity", capacity, LEAST_RATE, GREATEST_RATE)


@dataclass(frozen=True)
class Price:
    """A link's own price: base + scale · load^exponent."""

    base: float = 0.0
    scale: float = 0.0
    exponent: float = 1.0

    def __post_init__(self) -> None:
        for name in ("base", "scale", "exponent"):
            check_range(f"price {name}", getattr(self, name))


@dataclass(frozen=True)
class Attachment:
    """A host pinned to a port of a node's switch."""

    address: str
    port: int

    def __post_init__(self) -> None:
        vars(self)["address"] = host_address(str(self.address))
        check_range("port", self.port, 1, _LAST_PORT)


def port_number_or_name(given: Any) -> int | str:
    """A port as a request or a token gives it. Digits are a number, since no name is one."""
    if isinstance(given, str) and re.fullmatch(r"[0-9]{1,12}", given):
        given = int(given)
    if isinstance(given, str) and 0 < len(given) <= _LONGEST_PORT_NAME:
        return given
    if type(given) is not int:
        raise InputError(f"port must be a number or a name, not {quoted(given)}")
    check_range("port", given, 1, _LAST_PORT)
    return given


@dataclass(frozen=True)
class AccessPort:
    """A port for hosts and circuits. Bookings may take `capacity` Mbit/s of it each way.

    `vlans` are those that circuits may use, such as `"untagged,100-199"`. None allows all.
    """

    port: int
    name: str | None = None
    vlans: str | None = None
    capacity: float | None = None

    __repr__ = without_defaults

    def __post_init__(self) -> None:
        check_range("port", self.port, 1, _LAST_PORT)
        check_capacity(self.capacity)
        name = self.name
        if name is not None and not (
            isinstance(name, str)
            and len(name) <= _LONGEST_PORT_NAME
            and name.isprintable()
            and not re.fullmatch(r"[0-9\s]*|.*:.*", name)
        ):
            raise InputError(
                f"a port's name is up to {_LONGEST_PORT_NAME} characters with no colon, "
                f"and not a number; {quoted(name)} is not one"
            )
        if self.vlans is not None:
            vars(self)["vlans"] = describe_vlans(self.vlan_ids)

    @property
    def vlan_ids(self) -> frozenset[int]:
        return ALL_VLANS if self.vlans is None else parse_vlans(str(self.vlans))


@dataclass(frozen=True)
class Node:
    """A switch. `x` and `y` place it in a drawing when it has no `lat` and `lon`."""

    name: str
    dpid: int | None = field(default=None, kw_only=True)
    lat: float | None = field(default=None, kw_only=True)
    lon: float | None = field(default=None, kw_only=True)
    x: float | None = field(default=None, kw_only=True)
    y: float | None = field(default=None, kw_only=True)
    hosts: tuple[Attachment, ...] = field(default=(), kw_only=True)
    ports: tuple[AccessPort, ...] = field(default=(), kw_only=True)
    capacity: float | None = field(default=None, kw_only=True)
    cost: float | None = field(default=None, kw_only=True)
    prior: Mapping[str, Any] | None = field(default=None, kw_only=True)

    __repr__ = without_defaults

    def __post_init__(self) -> None:
        vars(self)["name"] = node_name(self.name)
        _check_name(self.name)
        check_capacity(self.capacity)
        if self.ports:
            _check_distinct("port", (f"{self.name}:{one.port}" for one in self.ports))
            _check_distinct("port name", (one.name for one in self.ports if one.name))
        for name, least, most in (
            ("dpid", 1, 2**64 - 1),
            ("lat", -90, 90),
            ("lon", -180, 180),
            ("x", -1e18, 1e18),
            ("y", -1e18, 1e18),
            ("cost", 0, 1e18),
        ):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), least, most)


@dataclass(frozen=True)
class Link:
    """A cable. Each direction has `capacity` Mbit/s (`math.inf`: unlimited) and `delay` ms."""

    src: str
    dst: str
    capacity: float | None = None
    delay: float = 0.0
    directed: bool = field(default=False, kw_only=True)
    price: Price | None = field(default=None, kw_only=True)
    src_port: int | None = field(default=None, kw_only=True)
    dst_port: int | None = field(default=None, kw_only=True)

    __repr__ = without_defaults

    def __post_init__(self) -> None:
        vars(self).update(src=node_name(self.src), dst=node_name(self.dst))
        _check_name(self.src)
        _check_name(self.dst)
        if self.src == self.dst:
            raise InputError(f"a link cannot join {quoted(self.src)} to itself")
        check_capacity(self.capacity)
        check_range("delay", self.delay)
        for port in (self.src_port, self.dst_port):
            if port is not None:
                check_range("port", port, 1, _LAST_PORT)


class Arc(NamedTuple):
    """One direction of `network.links[link]`: the thing that has a load and a price."""

    src: str
    dst: str
    link: int
    capacity: float


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """An immutable network. A link's ends exist without an entry in `nodes`.

    `demands` weighs ordered pairs of nodes for generated traffic. `notes` says what a reader
    filled in or dropped.

    >>> [(arc.src, arc.dst) for arc in Network([Link("a", "b", 100)]).arcs]
    [('a', 'b'), ('b', 'a')]
    """

    links: tuple[Link, ...]
    nodes: tuple[Node, ...]
    name: str
    demands: Mapping[tuple[str, str], float]
    notes: tuple[str, ...] = field(compare=False)

    def __init__(
        self,
        links: Iterable[Link],
        nodes: Iterable[Node] = (),
        *,
        name: str = "network",
        demands: Mapping[tuple[str, str], float] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        links, nodes = tuple(links), tuple(nodes)
        listed = {node.name for node in nodes}
        ends = dict.fromkeys(end for link in links for end in (link.src, link.dst))
        nodes += tuple(Node(end) for end in ends if end not in listed)
        demands = {(node_name(a), node_name(b)): rate for (a, b), rate in (demands or {}).items()}
        name = as_text(name) if isinstance(name, str) else name
        vars(self).update(links=links, nodes=nodes, name=name, demands=demands, notes=tuple(notes))
        _check_distinct("node name", (node.name for node in nodes))
        _check_distinct("dpid", (node.dpid for node in nodes if node.dpid is not None))
        _check_distinct("host address", (host.address for node in nodes for host in node.hosts))
        ports = [(link.src, link.src_port) for link in links]
        ports += [(link.dst, link.dst_port) for link in links]
        ports += {(node.name, port) for node in nodes for port in _access_ports(node)}
        _check_distinct("port", (f"{node}:{port}" for node, port in ports if port))
        for pair, demand in self.demands.items():
            if self.index(pair[0]) == self.index(pair[1]):
                raise InputError(f"a demand cannot join {quoted(pair[0])} to itself")
            check_range("a demand", demand)

    def __repr__(self) -> str:
        return f"<Network {self.name}: {len(self.nodes):,} nodes, {len(self.links):,} links>"

    def _repr_html_(self) -> str:
        from .notebook import network_html

        return network_html(self)

    @cached_property
    def arcs(self) -> tuple[Arc, ...]:
        """Every usable direction of every link. Load and price arrays follow this order."""
        arcs = []
        for number, link in enumerate(self.links):
            if link.capacity is None:
                raise InputError(f"link {link.src!r} to {link.dst!r} has no capacity")
            arcs.append(Arc(link.src, link.dst, number, link.capacity))
            if not link.directed:
                arcs.append(Arc(link.dst, link.src, number, link.capacity))
        return tuple(arcs)

    @cached_property
    def twins(self) -> tuple[int, ...]:
        """For each arc, the one that leads back on the same cable; -1 if there is none.

        Two opposite directed links are one cable if no other link joins their nodes.
        """
        twins = [-1] * len(self.arcs)
        between: dict[frozenset[str], list[int]] = {}
        for number, arc in enumerate(self.arcs):
            between.setdefault(frozenset((arc.src, arc.dst)), []).append(number)
            if number and self.arcs[number - 1].link == arc.link:
                twins[number - 1], twins[number] = number, number - 1
        for one, other in (pair for pair in between.values() if len(pair) == 2):
            a, b = (self.links[self.arcs[arc].link] for arc in (one, other))
            if (a.src, a.src_port, a.dst_port) == (b.dst, b.dst_port, b.src_port):
                twins[one], twins[other] = other, one
        return tuple(twins)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {node.name: number for number, node in enumerate(self.nodes)}

    def index(self, name: str) -> int:
        """The position of a node in `nodes`; an InputError if there is no such node."""
        try:
            return self._indices[name]
        except KeyError:
            if (named := node_name(name)) in self._indices:
                return self._indices[named]
            raise unknown("node", str(name), self._indices) from None


def _access_ports(node: Node) -> list[int]:
    return [*(host.port for host in node.hosts), *(one.port for one in node.ports)]


def _check_distinct(kind: str, values: Iterable[object]) -> None:
    for value, times in Counter(values).items():
        if times > 1:
            raise InputError(f"{kind} {quoted(value)} is used more than once")


def fill_capacities(network: Network, capacity: float) -> Network:
    """The same network, with `capacity` on each link that had none."""
    links = (
        replace(link, capacity=capacity) if link.capacity is None else link
        for link in network.links
    )
    return replace(network, links=tuple(links))


def datapath_ids(network: Network) -> dict[str, int]:
    """Each node's dpid: its own, else the 7 of `s7` as in Mininet, else the least one free."""
    ids = {node.name: node.dpid for node in network.nodes if node.dpid is not None}
    taken = set(ids.values())
    for node in network.nodes:
        numbered = re.fullmatch(r"s([1-9][0-9]{0,17})", node.name)
        if node.name not in ids and numbered and int(numbered[1]) not in taken:
            ids[node.name] = int(numbered[1])
            taken.add(ids[node.name])
    free = (dpid for dpid in count(1) if dpid not in taken)
    return {node.name: ids.get(node.name) or next(free) for node in network.nodes}
