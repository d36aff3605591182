"""A network as a notebook shows it: its size and a map."""

from .display import html_notes, html_picture, html_table
from .drawing import plot_network
from .layout import positions
from .model import Network, fill_capacities

_DRAWN_UP_TO = 500  # Nodes. Laying out more would keep a cell busy for too long.


def network_html(network: Network) -> str:
    stated = sorted({link.capacity for link in network.links if link.capacity is not None})
    ends = dict.fromkeys(
        f"{end:,g}".replace("inf", "unlimited") for end in stated[:1] + stated[-1:]
    )
    sizes = [f"{len(part):,}" for part in (network.nodes, network.links, network.demands)]
    headings = ("nodes", "links", "demands", "capacity, Mbit/s")
    page = html_table(network.name, headings, [[*sizes, " to ".join(ends) or "-"]])
    if 0 < len(network.nodes) <= _DRAWN_UP_TO:
        drawn = fill_capacities(network, min(stated, default=1.0))
        page += html_picture(plot_network(drawn, positions(drawn)), "a map of the network")
    return page + html_notes(network.notes)
