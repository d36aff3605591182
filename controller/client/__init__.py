"""A client for the HTTP API. It needs only the standard library."""

from .calls import Client
from .transport import DEFAULT_URL, ApiError, Document

__all__ = ["DEFAULT_URL", "ApiError", "Client", "Document"]
