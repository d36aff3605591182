"""A table with a row for each link."""

import unicodedata
from collections import Counter
from pathlib import Path

from ..errors import InputError, quoted
from ..model import Network
from ..quantities import DELAY, RATE
from ..text.documents import Value
from ..text.tables import END_NAMES, Columns
from .drafts import CAPACITY_NAMES, DELAY_NAMES, Draft

_COLUMNS = Columns(
    names=END_NAMES
    | dict.fromkeys(("node1", "node_1", "node_a"), "src")
    | dict.fromkeys(("node2", "node_2", "node_b"), "dst")
    | dict.fromkeys((*CAPACITY_NAMES, "link_speed"), "capacity")
    | dict.fromkeys(DELAY_NAMES, "delay")
    | {"directed": "directed", "type": "type"},
    units={"capacity": RATE, "delay": DELAY},
    required=("src", "dst"),
    example="an edge list starts with a line such as source,target,capacity,delay",
)


def parse_edge_list(text: str, path: Path) -> Network:
    draft = Draft(str(path), path.stem)
    ignored: set[str] = set()
    two_way: Counter[tuple[str, ...]] = Counter()
    for place, row in _COLUMNS.records(text, str(path), ignored):
        ends = [
            unicodedata.normalize("NFC", " ".join(row.get(e, "").split())) for e in ("src", "dst")
        ]
        if not all(ends):
            raise InputError(f"{place}: the link's {'target' if ends[0] else 'source'} is missing")
        for end in ends:
            if end not in draft:
                draft.add_node(place, end, {})
        directed = row.get("type", "").lower() == "directed"  # As Gephi writes it.
        if row.get("directed"):
            directed = Value(row["directed"], place).flag("directed")
        two_way[tuple(ends)] += not directed
        draft.add_link(place, ends[0], ends[1], row, directed=directed)
    if not two_way:
        raise InputError(f"{path}: holds no links")
    if all(count and two_way[ends[::-1]] for ends, count in two_way.items()):
        draft.notes.append(
            "every link is listed both ways, which makes two parallel links of each; "
            "a column `directed` with `true` makes them one-way"
        )
    if ignored:
        draft.notes.append(f"columns are ignored: {', '.join(map(quoted, sorted(ignored)))}")
    return draft.finish()
