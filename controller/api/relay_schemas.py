"""The bodies of the auction's routes."""

from typing import Any

from pydantic import BaseModel, Field

from ..relays.verdicts import Verdict
from .listing.pages import Continued, Paged
from .schemas import Input


class ReportBody(Input):
    cost: float = Field(description="For each Mbit/s relayed; within the relay's prior")
    capacity: float | None = Field(
        None, description="Mbit/s; 0 withdraws the relay; null: unlimited; left out: unchanged"
    )


class RelayView(BaseModel):
    name: str
    cost: float | None = Field(description="null: it has none, and relays for free")
    capacity: float | None = Field(description="Mbit/s; null: unlimited")
    held: float = Field(description="Mbit/s that it relays for live flows")
    prior: dict[str, Any] | None
    reported: float | None = Field(description="Unix time of its latest report")
    past: list[float] = Field(description="The latest costs that it has reported, oldest first")


class RelaysView(Paged):
    relays: list[RelayView]


class SettlementView(BaseModel):
    id: int
    flow: int
    relay: str
    time: float = Field(description="Unix time")
    verdict: Verdict
    seconds: float = Field(description="How long the flow was routed through the relay")
    promised: float
    paid: float
    due_bytes: int = Field(description="What reached the relay, up to its share")
    forwarded_bytes: int = Field(description="What the next switches counted")


class SettlementsView(Continued):
    settlements: list[SettlementView]
