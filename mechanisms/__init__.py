"""Mechanisms: from link loads and a request to a decision. No I/O, no clock, no OpenFlow."""

from .base import Mechanism, Options
from .calendar.calendar import Calendar
from .decision import Charge, Decision, Path, Piece
from .loads import Loads
from .posted.posted_price import PostedPrice
from .registry import create_mechanism
from .request import Request

__all__ = [
    "Calendar",
    "Charge",
    "Decision",
    "Loads",
    "Mechanism",
    "Options",
    "Path",
    "Piece",
    "PostedPrice",
    "Request",
    "create_mechanism",
]
