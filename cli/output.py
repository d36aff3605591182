"""Printing. Reports go to standard output; errors, warnings and progress to standard error."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..topologies.text.tables import format_table

_QUIET_SECONDS = 2.0
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def complain(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def print_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(format_table([headings, *rows]), end="")


def number(value: float | None) -> str:
    """A figure for a table: four significant digits, and all those before the point."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def with_margin(row: dict[str, Any], measure: str, *, percent: bool = False) -> str:
    """A summary's mean, and the half-width of its confidence interval if the runs differ."""
    mean, margin = row[measure], row[f"{measure}_margin"]
    if mean is None:
        return "-"
    if margin is not None and margin <= 1e-12 * abs(mean):
        margin = None  # The runs agree, but for rounding.
    if percent:
        return f"{mean:.1%}" + ("" if margin is None else f" ± {margin:.1%}")
    if margin is None:
        return number(mean)
    return f"{number(mean)} ± {number(float(f'{margin:.2g}'))}"


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a name cannot drive the terminal."""
    return text if text.isprintable() else _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], *, left: Sequence[int] = (0,)
) -> None:
    """Print cells as plain text, never as markup. Columns not in `left` are right-aligned."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headings))
    for column, heading in enumerate(headings):
        justify: Any = "left" if column in left else "right"
        table.add_column(Text(heading), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


@contextmanager
def show_progress(prefix: str = "") -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. Elsewhere, a line every few seconds once the work has proved long."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(stage: str, done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last >= _QUIET_SECONDS:
                last = time.monotonic()
                print(prefix + stage + (f" {done}/{total}" if total else ""), file=sys.stderr)

        yield log
        return
    # No refresh thread and no redirection, because emulation forks while the bar is up.
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(prefix, total=1)
        yield lambda stage, done, total: bar.update(
            task, description=prefix + stage, completed=done, total=total or 1, refresh=True
        )
