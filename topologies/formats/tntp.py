"""The road networks and trip tables of Transportation Networks for Research (TNTP)."""

import re
from collections.abc import Iterator

from ..errors import InputError, located
from ..model import Network, Price
from ..quantities import parse_number, parse_whole
from ..text.documents import Value, check_extent
from ..text.sources import Source
from .drafts import Draft
from .sndlib import Pair

METADATA = re.compile(r"^[ \t]*<(NUMBER OF \w+|END OF METADATA)>", re.M | re.I)
ORIGIN = re.compile(r"^[ \t]*Origin[ \t]+(\w+)[ \t]*(?=$|\w+[ \t]*:)", re.M | re.I)

_COLUMNS = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power")


def _lines(source: Source, metadata: dict[str, str]) -> Iterator[tuple[str, str]]:
    check_extent(source.name, 0, source.text.count("\n"))
    for number, written in enumerate(source.text.split("\n"), 1):
        line = re.split("[~#]", written)[0].strip()
        if entry := re.match(r"<([^>]*)>(.*)", line):
            metadata[entry[1].upper()] = entry[2].strip()
        elif line:
            yield f"{source.name}, line {number}", line


def parse_tntp(source: Source) -> Network:
    """Links are one-way, and each is priced at its travel time t₀ · (1 + b · (load/capacity)^p)."""
    metadata: dict[str, str] = {}
    rows = [(place, line.replace(";", " ").split()) for place, line in _lines(source, metadata)]
    rows = [(place, cells) for place, cells in rows if cells and cells[0].lower() != _COLUMNS[0]]
    with located(source.name):
        stated = parse_whole("NUMBER OF LINKS", metadata.get("NUMBER OF LINKS", len(rows)))
        first_through = parse_whole("FIRST THRU NODE", metadata.get("FIRST THRU NODE", 1))
    if stated != len(rows):
        raise InputError(
            f"{source.name}: not valid TNTP: {stated} links are announced, and {len(rows)} follow"
        )
    limited = Value(source.options.get("limits", "true"), source.name).flag("limits")
    links, places = [], dict[int, str]()
    for place, cells in rows:
        with located(place):
            if len(cells) < len(_COLUMNS):
                raise InputError(f"not valid TNTP: a line begins with {' '.join(_COLUMNS)}")
            ends = [parse_whole("a node", cell) for cell in cells[:2]]
            capacity, _, free, b, power = map(parse_number, _COLUMNS[2:], cells[2:])
            try:
                price = Price(free, free * b and free * b / capacity**power, power)
            except (ArithmeticError, TypeError):
                raise InputError("not valid TNTP: capacity and power give no travel time") from None
        links.append((place, ends, capacity if limited else "unlimited", price))
        for end in ends:
            places.setdefault(end, place)
    draft = Draft.of(source, {"capacity_unit": "Mbit/s"})
    for node in sorted(places):
        draft.add_node(places[node], node, {})
    for place, (src, dst), limit, price in links:
        draft.add_link(place, src, dst, {"capacity": limit}, directed=True, price=price)
    draft.notes.append(
        "vehicles are read as Mbit/s, and travel times as link prices"
        + "; capacities are hard limits unless :limits=false follows the file's name" * limited
    )
    if first_through > 1:
        draft.notes.append(f"FIRST THRU NODE {first_through} is ignored: paths may cross any zone")
    return draft.finish()


def trips(source: Source) -> Iterator[Pair]:
    origin = None
    for place, line in _lines(source, {}):
        if found := ORIGIN.match(line):
            origin, line = found[1], line[found.end() :]
        for entry in filter(str.strip, line.split(";")):
            destination, colon, flow = map(str.strip, entry.partition(":"))
            if origin is None or not colon:
                raise InputError(f"{place}: not valid TNTP: trips such as 2 : 100; follow Origin 1")
            yield Pair(place, origin, destination, flow)
