"""Networks: the model, the generators and the file readers."""

from .errors import InputError
from .loading import load_network
from .model import AccessPort, Link, Network, Node

__all__ = ["AccessPort", "InputError", "Link", "Network", "Node", "load_network"]
