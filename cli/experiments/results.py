"""Results of `simulate` and `emulate` as tables."""

import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..output import number, print_table, warn
from .optimum import optimum_rows

if TYPE_CHECKING:
    from ...mechanisms import Decision
    from ...testbed import Result


def print_results(results: Sequence["Result"], *, details: bool, as_json: bool) -> None:
    """Print the runs of one trace side by side."""
    for warning in dict.fromkeys(text for result in results for text in result.warnings):
        about = [result.mechanism for result in results if warning in result.warnings]
        warn(warning if len(about) == len(results) else f"{', '.join(about)}: {warning}")
    if as_json:
        _print_documents(results)
        return
    for result in results if details else ():
        _print_decisions(result)
        print()
    print_table(*totals_table(results))


def _print_documents(results: Sequence["Result"]) -> None:
    from ...testbed.results.streaming import json_pieces

    opening, closing = ("", "") if len(results) == 1 else ('{"results": [', "]}")
    for position, result in enumerate(results):
        sys.stdout.write(", " if position else opening)
        sys.stdout.writelines(json_pieces(result))
    print(closing)


def totals_table(results: Sequence["Result"]) -> tuple[list[str], list[list[str]]]:
    costs = any(result.cost for result in results)
    columns = [_totals(result, costs) | optimum_rows(result) for result in results]
    labels = dict.fromkeys(label for column in columns for label in column)
    return (
        [f"{results[0].network}, {len(results[0].requests)} requests"]
        + [result.mechanism for result in results],
        [[label, *(column.get(label, "-") for column in columns)] for label in labels],
    )


def _totals(result: "Result", costs: bool) -> dict[str, str]:
    rows = {"admitted flows": str(result.admitted)}
    if costs:
        rows |= {"admitted value": number(result.value), "social cost": number(result.cost)}
    rows |= {
        "welfare": number(result.welfare),
        "revenue": number(result.revenue),
        "peak utilization": f"{result.peak_utilization:.1%}",
    }
    for kind, loss in (result.losses or {}).items():
        how = ", simulated" if result.emulation else ""
        rows |= {
            f"{kind} flows hit by a cut{how}": f"{loss.hit} of {loss.flows}",
            f"{kind} flows interrupted{how}": str(loss.interrupted),
            f"{kind} traffic lost, MB{how}": number(loss.volume / 1e6),
            f"{kind} value lost{how}": number(loss.value),
        }
    if result.measurements is None or result.emulation is None:
        return rows
    runs = list(zip(result.requests, result.decisions, result.measurements, strict=True))
    won = [(request.rate, got.delivered) for request, decision, got in runs if decision.admitted]
    leaked = sum(got.delivered for _, decision, got in runs if not decision.admitted)
    if speed := result.emulation.speed:
        won = [(got.offered, got.delivered) for _, d, got in runs if d.admitted and got.offered]
        mean = sum(delivered / sent for sent, delivered in won) / (len(won) or 1)
        rows |= {
            "mean flow, delivered/sent": f"{mean:.1%}" if won else "-",
            "worst flow, delivered/sent": f"{min(d / r for r, d in won):.1%}" if won else "-",
        }
        for kind in result.losses or ():
            own = [got for r, d, got in runs if d.admitted and r.protect == (kind == "protected")]
            sent = sum(got.offered for got in own) or 1
            rows[f"{kind} flows, delivered/sent"] = f"{sum(g.delivered for g in own) / sent:.1%}"
    else:
        rows |= {
            "reserved rate, Mbit/s": number(sum(rate for rate, _ in won)),
            "delivered rate, Mbit/s": number(sum(delivered for _, delivered in won)),
            "worst flow, delivered/reserved": f"{min(d / r for r, d in won):.1%}" if won else "-",
        }
    rows["delivered to refused, Mbit/s"] = number(leaked)
    if speed:
        rows["times faster than real time"] = number(speed)
    if timed := [got.timing for got in result.measurements if got.timing]:
        bound = "queueing bound" if timed[0].queueing_only else "delay bound"
        rows[f"worst flow, within its {bound}"] = f"{min(t.within for t in timed):.1%}"
    if result.emulation.background_offered:
        rows["background delivered, Mbit/s"] = number(result.emulation.background_delivered)
    return rows | {"scale on the wire": f"{result.emulation.scale:g}"}


def _moment(seconds: float) -> str:
    """To the millisecond, as a few significant digits would not tell late times apart."""
    return "never" if seconds == math.inf else f"{seconds:.3f}".rstrip("0").rstrip(".")


def _outcome(decision: "Decision") -> str:
    if decision.admitted:
        held = [piece.paths for piece in decision.schedule] or [decision.paths]
        routes = ["; ".join(" > ".join(path.nodes) for path in paths) for paths in held]
        others = len(set(routes)) - 1
        backup = f", backup {' > '.join(decision.backup.nodes)}" if decision.backup else ""
        return routes[0] + backup + (f", then {others} more" if others else "")
    outcome = f"refused: {decision.reason}"
    if decision.least_delay:
        outcome += f", least {number(decision.least_delay)} ms"
    if decision.earliest_finish is not None:
        # Rounded up, so that it can be given as the deadline.
        outcome += f", earliest finish {_moment(math.ceil(decision.earliest_finish * 1e3) / 1e3)}"
    return outcome


def _when(decision: "Decision") -> list[str]:
    if not (schedule := decision.schedule):
        return ["-"] * 4
    start, end = _moment(schedule[0].start), _moment(schedule[-1].end)
    return [start, end, str(len(schedule)), number(decision.total)]


def _print_decisions(result: "Result") -> None:
    headings = ["#", "src", "dst", "rate", "value", "payment", result.mechanism]
    rows = [
        [
            str(count),
            request.src,
            request.dst,
            number(request.rate),
            number(request.value),
            number(decision.payment if decision.admitted else None),
            _outcome(decision),
        ]
        for count, (request, decision) in enumerate(
            zip(result.requests, result.decisions, strict=True), 1
        )
    ]
    if any(decision.schedule for decision in result.decisions):
        headings += ["start", "end", "pieces", "total"]
        for row, decision in zip(rows, result.decisions, strict=True):
            row += _when(decision)
    if any(request.max_total is not None for request in result.requests):
        headings.append("max total")
        for row, request in zip(rows, result.requests, strict=True):
            row.append(number(request.max_total))
    if any(request.tenant for request in result.requests):
        headings.append("tenant")
        for row, request in zip(rows, result.requests, strict=True):
            row.append(request.tenant or "-")
    if any(decision.delay_bound is not None for decision in result.decisions):
        headings += ["reserved", "delay bound", "jitter bound"]
        for row, decision in zip(rows, result.decisions, strict=True):
            reserved = sum(path.rate for path in decision.paths) or None
            row += map(number, (reserved, decision.delay_bound, decision.jitter_bound))
    if any(decision.payouts for decision in result.decisions):
        headings.append("payouts")
        for row, decision in zip(rows, result.decisions, strict=True):
            row.append(", ".join(f"{k} {number(paid)}" for k, paid in decision.payouts.items()))
    if result.measurements is not None:
        headings += ["offered", "delivered", "loss", "delay, ms"]
        for row, got in zip(rows, result.measurements, strict=True):
            loss = "-" if got.loss is None else f"{got.loss:.1%}"
            row += [number(got.offered), number(got.delivered), loss, number(got.delay_ms)]
    if any(timings := [got.timing for got in result.measurements or ()]):
        headings += ["p99 delay", "jitter", "bound on the wire", "within"]
        for row, t in zip(rows, timings, strict=True):
            figures = (t.p99_delay_ms, t.jitter_ms, t.delay_bound_ms) if t else (None,) * 3
            row += [*map(number, figures), f"{t.within:.1%}" if t else "-"]
    print_table(headings, rows, left=(1, 2, 6))
