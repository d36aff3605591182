"""The OpenFlow controller, and the client for its HTTP API."""

import sys

from .client import ApiError, Client, transport

# Programs hook it under its former name, which must therefore be the same module.
sys.modules[f"{__name__}.transport"] = transport

__all__ = ["ApiError", "Client"]
