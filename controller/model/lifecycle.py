"""A booking's life: the states that it can be in, and the events that lead between them."""

from typing import Literal

State = Literal["up", "down", "released", "expired", "idle", "failed"]
Event = Literal["up", "moved", "down", "released", "expired", "idle", "failed"]

_ENDINGS: dict[Event, State] = {"released": "released", "expired": "expired", "idle": "idle"}

# A state with no row is final. Each event is written to the ledger under its name.
TRANSITIONS: dict[State, dict[Event, State]] = {
    "up": {"moved": "up", "down": "down", "failed": "failed", **_ENDINGS},
    "down": {"up": "up", **_ENDINGS},
}
