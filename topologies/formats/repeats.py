"""What a file may say twice: a link in both its directions, and a name in two letter cases."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace

from ..errors import quoted
from ..model import Link
from ..text.documents import Value

_MOST_NAMED = 5


def wants_parallel(options: Mapping[str, str]) -> bool:
    return "parallel" in options and Value(options["parallel"], "options").flag("parallel")


def pair_directions(links: list[Link], notes: list[str], *, only_warn: bool = False) -> list[Link]:
    """Where every duplex link is listed both ways, each entry is only one direction.

    A pair becomes one duplex link, or two one-way links if the directions differ.
    """
    duplex = [link for link in links if not link.directed]
    counts = Counter((link.src, link.dst) for link in duplex)
    both = sum(counts[dst, src] > 0 for src, dst in counts) // 2
    if 2 * both <= len(counts) - both:
        return links
    every = all(counts[dst, src] == count for (src, dst), count in counts.items())
    if not every or only_warn:
        src, dst = next(ends for ends in counts if counts[ends[::-1]])
        if not any(link.src_port or link.dst_port for link in duplex):
            notes.append(
                f"{'every link is' if every else 'most links are'} listed both ways, as between "
                f"{quoted(src)} and {quoted(dst)}; each entry stays a duplex link of its own"
            )
        return links
    arcs = join_opposite_arcs([replace(link, directed=True) for link in duplex])
    uneven = sum(link.directed for link in arcs) // 2
    if uneven and any(link.src_port or link.dst_port for link in duplex):
        return links  # Their ports show that these are cables.
    notes.append(
        f"every link is listed both ways, so each pair is one duplex link: {len(duplex) // 2} "
        f"from {len(duplex)} entries"
        + f"; {uneven} differ by direction, and are two one-way links" * bool(uneven)
        + "; :parallel=true after the file's name keeps them all"
    )
    return arcs + [link for link in links if link.directed]


def join_opposite_arcs(links: list[Link]) -> list[Link]:
    """Two one-way links that mirror each other, as one duplex link in the first one's place."""
    joined: list[Link] = []
    waiting: dict[Link, deque[int]] = defaultdict(deque)
    for link in links:
        ports = {"src_port": link.dst_port, "dst_port": link.src_port}
        mirror = replace(link, src=link.dst, dst=link.src, **ports)  # type: ignore[arg-type]
        if link.directed and waiting.get(mirror):
            joined[waiting[mirror].popleft()] = replace(mirror, directed=False)
        else:
            waiting[link].append(len(joined))
            joined.append(link)
    return joined


def case_notes(places: Mapping[str, str]) -> list[str]:
    """Warnings for names that differ only in case, given the place where each first stands."""
    first: dict[str, str] = {}
    twins = [name for name in places if first.setdefault(name.casefold(), name) != name]
    notes = [
        f"{places[name]}: {quoted(name)} is a node of its own, and differs from another only in "
        f"case; did you mean {quoted(first[name.casefold()])}?"
        for name in twins[:_MOST_NAMED]
    ]
    if more := len(twins[_MOST_NAMED:]):
        notes.append(f"{more} more names differ from another only in case")
    return notes
