"""A result as JSON in pieces, since a million decisions would not fit in memory as one."""

import json
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from ...mechanisms.posted.columns import ADMITTED, BLOCK, PRICE, REASONS, Outcomes
from .result import Result, as_stored, entries, heading


def json_pieces(result: Result) -> Iterator[str]:
    """Text that adds up to `json.dumps(result.to_dict())`."""
    yield _dumps(heading(result) | {"decisions": []}).removesuffix("]}")
    decisions = as_stored(result)
    spans = [slice(start, start + BLOCK) for start in range(0, len(decisions), BLOCK)]
    if isinstance(decisions, Outcomes) and not (result.measurements or decisions.stays):
        blocks = _written(decisions, spans)
    else:
        blocks = (_dumps(entries(result, span))[1:-1] for span in spans)
    for number, block in enumerate(blocks):
        yield f", {block}" if number else block
    yield "]}"


def _dumps(document: object) -> str:
    return json.dumps(document, allow_nan=False)


def _numbers(numbers: Sequence[float | None]) -> list[str]:
    return _dumps(numbers)[1:-1].split(", ")


def _written(outcomes: Outcomes, spans: list[slice]) -> Iterator[str]:
    """What `entries` would give, without making a Decision and a dictionary for each."""
    quoted = cache(_dumps)
    ends = np.array([quoted(name) for name in outcomes.ends], object)
    refusals = [
        f'"admitted": false, "reason": "{reason}", "payment": 0.0, "payouts": {{}}, "paths": []'
        for reason in REASONS
    ]
    for span in spans:
        requests = outcomes.requests[span]
        arcs, parts = outcomes.routes(span)
        nodes, part = ends[arcs].tolist(), iter(parts)
        rows = []
        for request, rate, value, verdict, asked in zip(
            requests,
            _numbers([request.rate for request in requests]),
            _numbers([request.value for request in requests]),
            outcomes.verdicts[span].tolist(),
            _numbers(outcomes.asked[span].tolist()),
            strict=True,
        ):
            src = quoted(request.src)
            if verdict == ADMITTED:
                answer = (
                    f'"admitted": true, "reason": null, "payment": {asked}, "payouts": {{}}, '
                    f'"paths": [{{"nodes": [{src}, {", ".join(nodes[next(part)])}], '
                    f'"rate": {rate}}}]'
                )
            elif verdict == PRICE:
                answer = f'{refusals[verdict]}, "asking": {asked}'
            else:
                answer = refusals[verdict]
            rows.append(
                f'{{"src": {src}, "dst": {quoted(request.dst)}, "rate": {rate}, '
                f'"value": {value}, {answer}}}'
            )
        yield ", ".join(rows)
