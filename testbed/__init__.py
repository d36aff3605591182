"""The testbed: workloads, the simulator, and emulation on Mininet."""

from ..topologies.errors import EmulationError
from .emulation.replay import emulate
from .equilibria import equilibrium
from .hindsight import hindsight_optimum
from .results.result import Result
from .simulator import simulate
from .traffic.bookings import generate_bookings
from .traffic.traces import read_requests
from .traffic.workloads import generate_requests

__all__ = [
    "EmulationError",
    "Result",
    "emulate",
    "equilibrium",
    "generate_bookings",
    "generate_requests",
    "hindsight_optimum",
    "read_requests",
    "simulate",
]
