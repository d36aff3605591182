"""A picture of a network."""

import io
import math
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import Bbox

from .errors import InputError, quoted
from .fonts import fonts_for
from .layout import Point, Points, positions
from .model import Network
from .text.files import write_file

_FORMATS = ("png", "svg", "pdf")
_LABELLED_UP_TO = 200
_CROWDED = 40
_LONGEST_LABEL = 22
_RAMP = ("#b8c4d0", "#3d9bc4", "#e3b520", "#e8731a", "#b3162b")  # As on the dashboard.
_SIDES = (
    ((0, 5), "center", "bottom"),
    ((0, -6), "center", "top"),
    ((6, 0), "left", "center"),
    ((-6, 0), "right", "center"),
)


def draw_network(network: Network, path: Path) -> None:
    """Write a picture in which wider links have more capacity and parallel links bow apart."""
    picture_format(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        save_picture(plot_network(network, positions(network), title=network.name), path)
    if missing := fonts_for([network.name, *(node.name for node in network.nodes)]).missing:
        warnings.warn(
            f"{path}: no installed font has {quoted(missing)}, so boxes stand in; "
            "install one that does, such as Noto Sans for that script",
            stacklevel=2,
        )


def plot_network(
    network: Network, at: dict[str, Point], utilization: Points | None = None, title: str = ""
) -> Figure:
    """With each arc's `utilization`, the half of a link nearer an arc's source has its colour."""
    points = np.array(list(at.values()))
    width, height = np.ptp(points, axis=0)
    tall = min(1.2 + 8 * height / (width or 1), 7 if len(at) > _CROWDED else 4.6)
    figure = Figure(figsize=(9, max(tall, 2.4)), layout="constrained")
    axes = figure.subplots()
    curves = _curves(network, at)
    if utilization is None:
        widest = max((a.capacity for a in network.arcs if math.isfinite(a.capacity)), default=1)
        widths = [0.5 + 2 * min(arc.capacity / widest, 1) for arc in network.arcs]
        axes.add_collection(LineCollection(curves, linewidths=widths, colors="#93a4b5"))
    else:
        ramp = LinearSegmentedColormap.from_list("utilization", _RAMP)
        widths = list(1 + (2 if len(at) > _CROWDED else 3) * utilization)
        lines = LineCollection(curves, linewidths=widths, array=utilization, cmap=ramp, clim=(0, 1))
        axes.add_collection(lines)
        figure.colorbar(lines, format=PercentFormatter(1), fraction=0.02, shrink=0.7)
    for arc, curve in zip(network.arcs, curves, strict=True):
        if network.links[arc.link].directed:
            head = {"arrowstyle": "-|>", "color": "#5b6b7b", "linewidth": 0, "mutation_scale": 20}
            axes.annotate("", curve[-3], curve[-4], arrowprops=head)
    size = 50 if len(at) <= _CROWDED else 16 if len(at) <= _LABELLED_UP_TO else 5
    axes.scatter(points[:, 0], points[:, 1], s=size, color="#1b2733", zorder=3)
    families = fonts_for([title, *at]).families
    axes.set_title(title, parse_math=False, fontfamily=families)
    # To use the width of the page, a map may be stretched by half.
    axes.set_aspect(max(min(tall / 9 * width / (height or 1), 1), 0.65), adjustable="datalim")
    axes.margins(0.08)
    axes.set_axis_off()
    if len(at) <= _LABELLED_UP_TO:
        figure.draw_without_rendering()
        _label(axes, network, at, families)
    return figure


def _curves(network: Network, at: dict[str, Point]) -> list[Points]:
    """Each arc from its source to the middle of its link or, if that is directed, to the end."""
    bundles: dict[frozenset[str], list[int]] = defaultdict(list)
    for number, link in enumerate(network.links):
        bundles[frozenset((link.src, link.dst))].append(number)
    curves = []
    for arc in network.arcs:
        bundle = bundles[frozenset((arc.src, arc.dst))]
        side = (bundle.index(arc.link) - (len(bundle) - 1) / 2) * (1 if arc.src < arc.dst else -1)
        a, b = np.array(at[arc.src]), np.array(at[arc.dst])
        along = np.linspace(0, 1 if network.links[arc.link].directed else 0.5, 9)[:, None]
        bow = 0.5 * side * np.array([a[1] - b[1], b[0] - a[0]])
        curves.append(a + along * (b - a) + along * (1 - along) * bow)
    return curves


def _label(axes: Axes, network: Network, at: dict[str, Point], families: tuple[str, ...]) -> None:
    """Hubs first, each on the side that its links leave most open. A name may find no room."""
    pixel = dict(zip(at, axes.transData.transform(list(at.values())), strict=True))
    taken = [Bbox([point - 3, point + 3]) for point in pixel.values()]
    leaving: dict[str, list[Points]] = defaultdict(list)
    for link in network.links:
        step = pixel[link.dst] - pixel[link.src]
        leaving[link.src].append(step / (np.hypot(*step) or 1))
        leaving[link.dst].append(-leaving[link.src][-1])
    for name in sorted(at, key=lambda name: -len(leaving[name])):
        text = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 2]}…"
        crowding = [max((w @ np.sign(s[0]) for w in leaving[name]), default=0) for s in _SIDES]
        for side in np.argsort(np.array(crowding), kind="stable"):
            offset, ha, va = _SIDES[side]
            label = axes.annotate(
                text,
                at[name],
                offset,
                textcoords="offset points",
                ha=ha,
                va=va,
                fontsize=7 if len(at) > _CROWDED else 9,
                fontfamily=families,
                parse_math=False,
                in_layout=False,
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            )
            box = label.get_window_extent()
            if axes.bbox.x0 <= box.x0 and box.x1 <= axes.bbox.x1 and not box.count_overlaps(taken):
                taken.append(box)
                break
            label.remove()


def picture_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return kind


def save_picture(figure: Figure, path: Path) -> None:
    """Without a date or random ids, so that the same figure gives the same file."""
    picture, kind = io.BytesIO(), picture_format(path)
    undated = {"CreationDate" if kind == "pdf" else "Date": None}
    with rc_context({"svg.hashsalt": "pricepath"}):
        figure.savefig(picture, format=kind, dpi=130, metadata=undated)
    write_file(path, picture.getvalue())
