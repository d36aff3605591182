"""A booking's life: the states that it can be in, and the events that lead between them."""

from typing import Literal

State = Literal[
    "pending", "scheduled", "up", "down",
    "released", "expired", "idle", "completed", "lapsed", "failed",
]  # fmt: skip
Event = Literal[
    "committed", "started", "paused", "moved", "down", "up", "changed", "replanned", "renewed",
    "switched", "protected", "unprotected",
    "notice", "released", "expired", "idle", "completed", "lapsed", "failed",
]  # fmt: skip


def _staying(state: State) -> dict[Event, State]:
    """The events that change a flow's terms, its backup or its later routes, and not its state."""
    return dict.fromkeys(
        ("replanned", "changed", "renewed", "notice", "protected", "unprotected"), state
    )


_ENDINGS: dict[Event, State] = {
    "released": "released",
    "expired": "expired",
    "idle": "idle",
    "completed": "completed",
    "failed": "failed",
}

# A state with no row is final. Each event is written to the ledger under its name. Of the events
# that lead to one state, the first is the usual one.
TRANSITIONS: dict[State, dict[Event, State]] = {
    "pending": {"committed": "scheduled", "lapsed": "lapsed", **_staying("pending"), **_ENDINGS},
    "scheduled": {"started": "up", "down": "down", **_staying("scheduled"), **_ENDINGS},
    "up": {
        "moved": "up",
        "switched": "up",
        "paused": "scheduled",
        "down": "down",
        **_staying("up"),
        **_ENDINGS,
    },
    "down": {"up": "up", "down": "down", "paused": "scheduled", **_staying("down"), **_ENDINGS},
}


def event_toward(state: State, goal: State) -> Event:
    """The event by which a new plan takes a flow from one live state to another, or keeps it."""
    return next(event for event, after in TRANSITIONS[state].items() if after == goal)
