"""The flags that choose what a command lists."""

import time
from typing import Annotated, Any

from typer import Option

from .connection import given
from .times import parse_past, parse_time

Tenant = Annotated[str | None, Option(help="Only this tenant's.")]
Node = Annotated[str | None, Option(help="Only those at this node.")]
Search = Annotated[
    str | None,
    Option(metavar="WORDS", help="Only those whose name, tenant or address has these words."),
]
Since = Annotated[
    str | None, Option(metavar="TIME", help="Only from then on, such as 08:00 or '2h ago'.")
]
Until = Annotated[str | None, Option(metavar="TIME", help="Only before this time.")]
Limit = Annotated[int | None, Option(metavar="COUNT", help="List at most so many.")]
Newest = Annotated[bool, Option("--newest", help="List the newest first.")]


def period(since: str | None, until: str | None, *, past: bool) -> dict[str, Any]:
    """In the `past`, a bare hour or weekday is the last one, and otherwise the next."""
    now, parse = time.time(), parse_past if past else parse_time
    typed = given(since=since, until=until)
    return {name: parse(f"--{name}", text, now) for name, text in typed.items()}
