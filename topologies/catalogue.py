"""Published networks, by their name in the topohub package."""

import json
from functools import cache
from importlib.resources import files
from pathlib import Path

from .errors import unknown
from .formats.drafts import KM_PER_MS, distinct_names
from .model import Link, Network, Node

GROUPS = ("sndlib", "topozoo", "gabriel", "backbone", "caida")


@cache
def published_networks() -> dict[str, Path]:
    root = Path(str(files("topohub") / "data"))
    return {
        path.relative_to(root).with_suffix("").as_posix(): path
        for path in sorted(root.rglob("*.json"))
    }


def published_network(name: str) -> Network:
    """A network such as `sndlib/abilene`, in any letter case. None of them has capacities."""
    known = published_networks()
    key = next((key for key in known if key.lower() == name.lower()), None)
    if key is None:
        raise unknown("network", name, known)
    # topohub.get() leaves its file open and reads it in the locale's encoding.
    graph = json.loads(known[key].read_bytes())
    names = distinct_names(
        {str(n["id"]): " ".join(str(n.get("name") or n["id"]).split()) for n in graph["nodes"]}
    )
    planar = key.startswith("gabriel/")
    on_globe = not planar and all(
        abs(node["pos"][0]) <= 180 and abs(node["pos"][1]) <= 90 for node in graph["nodes"]
    )
    axes = ("lon", "lat") if on_globe else ("x", "y")
    nodes = [
        Node(names[str(node["id"])], **dict(zip(axes, node["pos"], strict=True)))
        for node in graph["nodes"]
    ]
    # Some SNDlib coordinates are places in a drawing, which topohub measures as if on a globe.
    measured = planar or on_globe
    links = [
        Link(
            names[str(edge["source"])],
            names[str(edge["target"])],
            delay=round(edge["dist"] / KM_PER_MS, 5) if measured else 0.0,
        )
        for edge in graph["edges"]
    ]
    demands = {
        (names[src], names[dst]): rate
        for src, row in graph["graph"]["demands"].items()
        for dst, rate in row.items()
        if rate > 0 and src != dst
    }
    if not any((dst, src) in demands for src, dst in demands):
        # A matrix that lists each pair once means both directions.
        demands |= {(dst, src): rate for (src, dst), rate in demands.items()}
    notes = [] if measured else [f"{key} has no geographic coordinates, so its delays are 0"]
    return Network(links, nodes, name=key, demands=demands, notes=notes)
