"""`--optimum` and `--time-limit`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ...topologies import InputError, Network
from ..output import number, show_progress

if TYPE_CHECKING:
    from ...testbed import Result

Kind = Annotated[
    str | None,
    Option(
        "--optimum",
        metavar="bound|exact",
        help="Measure against the hindsight optimum. bound may split requests, and exact may not.",
    ),
]
TimeLimit = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The time allowed for each hindsight optimum.  [default: 30]"),
]


def solver_settings(kind: str | None, time_limit: float | None) -> tuple[Any, float]:
    """The two flags, checked before any work is done."""
    from ...testbed.hindsight import TIME_LIMIT, check_solver

    if kind is None and time_limit is not None:
        raise InputError("--time-limit needs --optimum bound or --optimum exact")
    seconds = TIME_LIMIT if time_limit is None else time_limit
    check_solver("bound" if kind is None else kind, seconds)
    return kind, seconds


def with_optima(
    network: Network, results: Sequence["Result"], settings: tuple[Any, float]
) -> Sequence["Result"]:
    from ...testbed.hindsight import add_optima

    if settings[0] is None:
        return results
    with show_progress() as progress:
        return add_optima(network, results, *settings, progress)


def optimum_rows(result: "Result") -> dict[str, str]:
    """The lines of a result's table, each of which names what it is measured against."""
    optimum = result.optimum
    if optimum is None:
        return {}
    share = optimum.share(result.achieved)
    rows = {optimum.label: number(optimum.bound)}
    if not optimum.proven:
        rows |= {"best solution found": number(optimum.value), "proven gap": f"{optimum.gap:.3%}"}
    return rows | {
        f"share of the {optimum.label}": "-" if share is None else f"{share:.1%}",
        f"ratio to the {optimum.label}": number(optimum.ratio(result.achieved)),
    }
