"""The testbed: workloads, the simulator, and emulation on Mininet."""

from typing import TYPE_CHECKING

from ..topologies.errors import EmulationError
from .comparison import compare
from .equilibria import equilibrium
from .hindsight import hindsight_optimum
from .results.comparison import Comparison
from .results.result import Result
from .simulator import simulate
from .traffic.bookings import generate_bookings
from .traffic.traces import read_requests
from .traffic.workloads import generate_requests

if TYPE_CHECKING:
    from .emulation.replay import emulate
else:

    def __getattr__(name):
        """Emulation is imported on first use, since it needs modules that Windows lacks."""
        if name != "emulate":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .emulation.replay import emulate

        return emulate

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = [
    "Comparison",
    "EmulationError",
    "Result",
    "compare",
    "emulate",
    "equilibrium",
    "generate_bookings",
    "generate_requests",
    "hindsight_optimum",
    "read_requests",
    "simulate",
]
