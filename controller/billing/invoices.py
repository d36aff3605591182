"""What tenants were charged in a period, with a line for each flow."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from ..model.flow import Flow
from ..model.money import Entry, as_text


def invoices(
    entries: Iterable[Entry], find_flow: Callable[[int], Flow], since: float, until: float
) -> list[dict[str, Any]]:
    """One invoice for each tenant that has entries in the period. Its lines add up to its total."""
    lines: dict[str, dict[tuple[int, str], list[Entry]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        if entry.share(since, until):
            lines[entry.tenant][entry.flow, entry.kind].append(entry)
    return [
        {
            "tenant": tenant,
            "lines": [
                _line(find_flow(id), own[id, kind], since, until) for id, kind in sorted(own)
            ],
            "total": as_text(sum(e.share(since, until) for line in own.values() for e in line)),
        }
        for tenant, own in sorted(lines.items())
    ]


def _line(flow: Flow, entries: list[Entry], since: float, until: float) -> dict[str, Any]:
    spans = [(max(entry.start, since), min(entry.end, until)) for entry in entries]
    return {
        "flow": flow.id,
        "kind": entries[0].kind,
        "src": flow.request.src,
        "dst": flow.request.dst,
        "rate": flow.request.rate,
        "start": min(start for start, _ in spans),
        "end": max(end for _, end in spans),
        "seconds": sum(end - start for start, end in spans),
        "amount": as_text(sum(entry.share(since, until) for entry in entries)),
    }
