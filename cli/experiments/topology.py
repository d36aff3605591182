"""`pricepath topology`."""

import json
import math
from pathlib import Path
from typing import Annotated

import yaml
from typer import Option

from ...topologies import InputError, Network, load_network
from ...topologies.formats.native import network_document
from ...topologies.text.files import write_file
from ..arguments import Capacity, Json, NetworkName
from ..output import number, print_json, print_table, warn


def topology(
    network: NetworkName,
    capacity: Capacity = None,
    draw: Annotated[
        Path | None, Option(metavar="FILE", help="Draw it as .png, .svg or .pdf.")
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Save it as .yaml or .json.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Summarise, draw or convert a network."""
    loaded = load_network(network, capacity=capacity)
    if output and output.suffix.lower() not in (".yaml", ".yml", ".json"):
        raise InputError(f"{output}: a network file's name must end in .yaml or .json")
    document = network_document(loaded)
    if draw:
        from ...topologies.drawing import draw_network

        draw_network(loaded, draw)
    if output and output.suffix.lower() == ".json":
        write_file(output, json.dumps(document, indent=1, ensure_ascii=False) + "\n")
    elif output:
        text = yaml.safe_dump(
            document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
        )
        write_file(output, text)
    for note in loaded.notes:
        warn(note)
    if as_json:
        print_json(document)
    else:
        print_table(("", ""), _summary(loaded), left=(0, 1))


def _summary(network: Network) -> list[tuple[str, object]]:
    import networkx as nx

    graph = nx.Graph((link.src, link.dst) for link in network.links)
    graph.add_nodes_from(node.name for node in network.nodes)
    names = [node.name for node in network.nodes]
    return [
        ("network", network.name),
        ("nodes", len(names)),
        ("links", len(network.links)),
        ("connected parts", nx.number_connected_components(graph)),
        ("capacity, Mbit/s", _span([arc.capacity for arc in network.arcs])),
        ("delay, ms", _span([link.delay for link in network.links])),
        ("demands", len(network.demands)),
        ("names", ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")),
    ]


def _span(values: list[float]) -> str:
    ends = sorted({min(values), max(values)}) if values else []
    return " to ".join("unlimited" if end == math.inf else number(end) for end in ends) or "-"
