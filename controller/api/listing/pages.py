"""Cutting a list into pages. Each page names the next, so a client need not know how."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import urlencode

from pydantic import BaseModel, Field

from ...model.problems import Problem
from ..calls import Call
from . import query

T = TypeVar("T")

MAX_PAGE = 1000
LIMIT = query.parameter("limit", "The most to list", "integer", minimum=0, maximum=MAX_PAGE)
OFFSET = query.parameter("offset", "How many to skip", "integer", minimum=0)


class Continued(BaseModel):
    next: str | None = Field(None, description="The path of the next page; null after the last")


class Paged(Continued):
    """A call with no query parameters gets the list alone."""

    total: int | None = Field(None, description="How many match, on all pages")


class Page(NamedTuple, Generic[T]):
    items: Sequence[T]
    members: dict[str, Any]  # Of the answer, beside the list.


def link(call: Call, **position: int) -> str:
    """The path that makes the same call from another position."""
    kept = [pair for pair in call.pairs() if pair[0] not in ("after", "offset")]
    return f"{call.route.path}?{urlencode([*kept, *position.items()])}"


def page(
    call: Call,
    items: Sequence[T],
    id_of: Callable[[T], int] | None = None,
    *,
    falling: bool = False,
) -> Page[T]:
    """The part that a call asks for. If items are in the order of `id_of`, `after` works too.

    Unlike an offset, an id does not skip or repeat items when the list changes between pages.
    """
    limit, start = query.whole(call, "limit", MAX_PAGE), query.whole(call, "offset") or 0
    if "after" in call.route.query_names and (after := query.whole(call, "after")) is not None:
        if id_of is None:
            raise Problem(422, "after needs the order of ids; with another sort, use offset")
        start += sum(id_of(one) >= after if falling else id_of(one) <= after for one in items)
    end = len(items) if limit is None else start + limit
    following = None
    if limit and end < len(items):
        following = link(call, after=id_of(items[end - 1])) if id_of else link(call, offset=end)
    members = {"total": len(items), "next": following} if call.has_query() else {}
    return Page(items[start:end], members)


def paged(call: Call, name: str, documents: Sequence[Any]) -> dict[str, Any]:
    """The answer that lists a page of these documents under a name."""
    items, members = page(call, documents)
    return {name: items, **members}
