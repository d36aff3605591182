"""A result or a comparison as a notebook shows it: a table and a picture."""

from ...topologies.display import html_notes, html_picture, html_table
from ..results.comparison import Comparison
from ..results.result import Result
from ..results.summaries import CONFIDENCE, amount
from .charts import plot_outcomes
from .plots import plot_comparison


def result_html(result: Result) -> str:
    totals = {"admitted": f"{result.admitted:,}"}
    if result.cost:
        totals |= {"admitted value": amount(result.value), "social cost": amount(result.cost)}
    totals["welfare"] = amount(result.welfare)
    totals["revenue"] = amount(result.revenue)
    totals["peak utilization"] = f"{result.peak_utilization:.1%}"
    if result.optimum and (share := result.optimum.share(result.achieved)) is not None:
        totals[f"share of the {result.optimum.label}"] = f"{share:.1%}"
    caption = f"{result.mechanism} on {result.network}, {len(result.requests):,} requests"
    table = html_table(caption, list(totals), [list(totals.values())])
    picture = html_picture(plot_outcomes({result.mechanism: result}), "requests by outcome")
    return table + picture + html_notes(result.warnings)


def comparison_html(comparison: Comparison) -> str:
    columns = {"welfare": ",.0f", "share": ".1%", "admitted": ",.0f", "revenue": ",.0f"}
    if not comparison.optimum:
        del columns["share"]
    summary = comparison.summary
    if max(abs(row["welfare"]) for row in summary) < 1000:
        columns |= {"welfare": ".4g", "revenue": ".4g"}
    rows = [
        [row["mechanism"], *(_mean(row[m], row[f"{m}_margin"], columns[m]) for m in columns)]
        for row in summary
    ]
    caption = f"{comparison.network}, {comparison.runs[0]['requests']:,} requests"
    if len(comparison.seeds) > 1:
        caption += f": means of {len(comparison.seeds)} seeds, with {CONFIDENCE:.0%} intervals"
    headings = [f"share of the {comparison.benchmark}" if m == "share" else m for m in columns]
    return (
        html_table(caption, ["mechanism", *headings], rows)
        + html_picture(plot_comparison(comparison), "a bar for each mechanism")
        + html_notes([comparison.verdict, *comparison.warnings])
    )


def _mean(mean: float | None, margin: float | None, style: str) -> str:
    if mean is None:
        return "-"
    return format(mean, style) + (f" ± {margin:{style}}" if margin else "")
