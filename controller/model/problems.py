"""Errors that reach an API caller, as RFC 9457 problem documents."""

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

from ...mechanisms.replanning.conditions import Refused
from ...topologies import InputError

FAILED = "the controller failed; its log has the cause"


class Problem(Refused):
    """A status below 500 is the caller's to fix. `members` join the document."""

    def __init__(self, status: int, detail: str, **members: Any) -> None:
        super().__init__(detail)
        self.status = status
        self.members = members

    def as_answer(self) -> "Problem":
        """Itself without its traceback, for a handler that keeps it.

        The traceback's frames refer back to it, and would keep a whole round's flows in memory
        until the collector's next pass over old objects.
        """
        self.__context__ = None
        return self.with_traceback(None)

    def to_dict(self) -> dict[str, Any]:
        return {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": str(self),
            **self.members,
        }


@contextmanager
def bad_input(status: int = 422) -> Iterator[None]:
    """Turn an InputError within the block into the caller's Problem."""
    try:
        yield
    except InputError as error:
        raise Problem(status, str(error)) from None
