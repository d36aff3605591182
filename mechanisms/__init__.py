"""Mechanisms: from link loads and a request to a decision. No I/O, no clock, no OpenFlow."""

from .base import Mechanism, Options
from .decision import Decision, Path
from .loads import Loads
from .posted.posted_price import PostedPrice
from .registry import create_mechanism
from .request import Request

__all__ = [
    "Decision",
    "Loads",
    "Mechanism",
    "Options",
    "Path",
    "PostedPrice",
    "Request",
    "create_mechanism",
]
