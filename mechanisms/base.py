"""The one interface that the simulator and the controller drive."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError

from ..topologies import InputError, Network
from ..topologies.errors import quoted, unknown
from .arrays import Floats
from .decision import Decision
from .loads import Loads
from .optimum import Hindsight
from .request import Request


class Options(BaseModel):
    """A mechanism's `-o KEY=VALUE` options. Subclass it with one annotated field for each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Mechanism(ABC):
    """Decides requests on one network. The caller owns the loads, and books what is admitted.

    A subclass writes `decide` and `prices`, and annotates `options` with its own Options class
    if it has any. The other methods are there for mechanisms that need them.
    """

    name: ClassVar[str] = ""
    meets_delay_bounds: ClassVar[bool] = False
    options: Options

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        self.network = network
        self.seed = seed
        self.options = _validated(type(self), options)

    @classmethod
    def option_names(cls) -> list[str]:
        return list(get_type_hints(cls)["options"].model_fields)

    @abstractmethod
    def decide(self, request: Request, loads: Loads) -> Decision:
        """The decision at these loads. It changes nothing, so it serves as a quote too."""

    @abstractmethod
    def prices(self, loads: Loads) -> Floats:
        """The price of one more Mbit/s on each of `network.arcs`."""

    def reroute(self, request: Request, loads: Loads) -> Decision:
        """New paths for a request that has already paid; the payment is ignored."""
        return self.decide(replace(request, value=None), loads)

    def on_one_path(self) -> "Mechanism":
        """What decides for traffic that switches cannot split. One that splits overrides it."""
        return self

    def cost(self, loads: Loads) -> float:
        """The social cost of carrying these loads, which welfare is net of."""
        return 0.0

    def hindsight(self) -> Hindsight:
        """The offline problem that `--optimum` solves to measure this mechanism by."""
        from .hindsight.most_welfare import (
            MostWelfare,  # The solver is loaded only when it is wanted.
        )

        return MostWelfare(self.network)

    def doubts(self, request: Request, decision: Decision) -> list[str]:
        """The assumptions that this request breaks, each worded the same for every request."""
        if request.delay_bounded and not self.meets_delay_bounds:
            return ["this mechanism ignores max_delay and max_jitter"]
        return []

    def observe(
        self, request: Request, decision: Decision, loads: Loads
    ) -> Callable[[], None] | None:
        """Learn from a request that was decided, and booked if admitted; never from a quote.

        Return slow work instead of doing it. The simulator runs it at once. The controller runs
        it on another thread, in order, while `decide` and `observe` go on being called.
        """
        return None

    def memory(self) -> Any:
        """What has been learned, as JSON data, or None. The controller keeps it in the ledger."""
        return None

    def recall(self, memory: Any) -> None:  # noqa: B027
        """Take back an earlier `memory`. The network may have gained or lost links since."""


def _validated(kind: type[Mechanism], given: Mapping[str, Any]) -> Options:
    schema: type[Options] = get_type_hints(kind)["options"]
    name = kind.name or kind.__name__
    options = {key.replace("-", "_"): value for key, value in given.items()}
    for key in options:
        if key not in schema.model_fields:
            raise InputError(f"{name}: {unknown('option', key, schema.model_fields)}")
    try:
        return schema(**options)
    except ValidationError as error:
        problems = error.errors()
        key = str(problems[0]["loc"][0]) if problems[0]["loc"] else ""
        wanted = " or ".join(
            problem["msg"].removeprefix("Value error, ").removeprefix("Input should be ")
            for problem in problems
            if problem["loc"][:1] == problems[0]["loc"][:1]
        )
        if key in options:
            wanted = f"option {key} must be {wanted}, not {quoted(options[key])}"
        elif key:
            wanted = f"option {key} is required"
        raise InputError(f"{name}: {wanted}") from None
