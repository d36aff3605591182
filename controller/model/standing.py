"""Whether a controller is the active one, as its API tells callers."""

from typing import Literal, NamedTuple

from .problems import Problem


class Standing(NamedTuple):
    """`active` is the active controller's API, `switches` those that a standby is connected to.

    `trouble` says why a standby could not take over now.
    """

    role: Literal["active", "standby"] = "active"
    active: str | None = None
    switches: int = 0
    trouble: str | None = None

    def refusal(self) -> Problem:
        other = f"the active one is at {self.active}" if self.active else "none is active yet"
        detail = f"this controller is a standby, and {self.trouble or other}"
        return Problem(503, detail, role="standby", active=self.active)
