"""From a NETWORK argument to a network."""

import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from .catalogue import GROUPS, published_network
from .errors import InputError, quoted
from .formats.detection import read_network
from .formats.graphs import from_networkx
from .formats.mininet_topos import from_mininet
from .generators import GENERATORS, generate_network
from .model import DEFAULT_CAPACITY, Network, check_capacity, fill_capacities
from .text.sources import split_name

if TYPE_CHECKING:
    from mininet.topo import Topo
    from networkx import Graph

Source: TypeAlias = "str | os.PathLike[str] | Graph | Topo"


def load_network(source: Source, *, capacity: float | None = None) -> Network:
    """Load a file, a generator's description, a topohub name, a NetworkX graph or a Mininet Topo.

    Options follow a file's name, as in `net.json:capacity_unit=bit/s`.
    Links without a capacity get `capacity`, or else 100 Mbit/s and a line in the network's `notes`.

    >>> len(load_network("tree:depth=3,fanout=2,decay=0.5").nodes)
    15
    """
    network = load_as_stated(source, capacity)
    missing = sum(link.capacity is None for link in network.links)
    if not missing:
        return network
    note = (
        f"{missing} of {len(network.links)} links state no capacity and get "
        f"{DEFAULT_CAPACITY:g} Mbit/s; --capacity sets another"
    )
    return replace(fill_capacities(network, DEFAULT_CAPACITY), notes=(*network.notes, note))


def load_as_stated(source: Source, capacity: float | None) -> Network:
    """As `load_network`, but without `capacity` a missing capacity stays missing."""
    check_capacity(capacity)
    if isinstance(source, str | os.PathLike):
        network = _by_name(os.fspath(source), capacity)
    elif hasattr(source, "is_multigraph"):  # Known by their methods, as both are slow to import.
        network = from_networkx(source)
    elif hasattr(source, "isSwitch") and not isinstance(source, type):
        network = from_mininet(source)
    else:
        raise InputError(f"{quoted(source)} is not a name, a NetworkX graph or a Mininet Topo")
    return network if capacity is None else fill_capacities(network, capacity)


def _by_name(name: str, capacity: float | None) -> Network:
    path, options = split_name(name)
    if os.path.exists(path) and not os.path.isdir(path):
        return read_network(path, options)
    if name in GENERATORS or re.match(r"[a-z-]{2,}:", name):
        return generate_network(name, capacity or DEFAULT_CAPACITY)
    if name.partition("/")[0].lower() in GROUPS:
        return published_network(name)
    raise InputError(
        f"{name}: no such file; a network is a file, a generator such as line:8, "
        "or a topohub name such as sndlib/abilene"
    )
