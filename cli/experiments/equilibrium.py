"""`pricepath equilibrium`."""

from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ...topologies import InputError, load_network
from .. import arguments as arg
from ..output import number, print_json, print_table, show_progress, warn

if TYPE_CHECKING:
    from ...testbed.equilibria import Equilibrium


def equilibrium(
    network: arg.NetworkName,
    requests: arg.RequestsFile = None,
    traffic: arg.Traffic = None,
    load: arg.Load = None,
    values: arg.Values = None,
    options: Annotated[
        list[str] | None,
        Option(
            "--option",
            "-o",
            metavar="KEY=VALUE",
            help="An option of qos, such as pricing=average; repeatable.",
        ),
    ] = None,
    big_user: Annotated[
        Path | None, Option(metavar="FILE", help="More requests, which one user routes together.")
    ] = None,
    tariff: Annotated[
        str | None,
        Option(metavar="increment|posted", help="What the big user pays.  [default: increment]"),
    ] = None,
    dynamics: Annotated[
        int | None, Option(metavar="N", help="Also play each request as N users who come and go.")
    ] = None,
    capacity: arg.Capacity = None,
    seed: Annotated[
        int, Option(help="Random seed for generated traffic and for the dynamics.")
    ] = 0,
    details: Annotated[bool, Option("--details", help="List the links' loads too.")] = False,
    as_json: arg.Json = False,
) -> None:
    """Find where selfish users settle, beside the social optimum."""
    from ... import testbed

    if tariff and not big_user:
        raise InputError("--tariff is the big user's, and needs --big-user")
    loaded = load_network(network, capacity=capacity)
    shape: dict[str, Any] = {"load": load, "values": values}
    trace = arg.load_trace(loaded, requests, traffic, seed, default_traffic=100, **shape)
    with show_progress() as progress:
        found = testbed.equilibrium(
            loaded,
            trace,
            arg.parse_options(options),
            big_user=testbed.read_requests(big_user, loaded) if big_user else (),
            tariff=tariff or "increment",
            dynamics=dynamics,
            seed=seed,
            progress=progress,
        )
    for warning in found.warnings:
        warn(warning)
    if as_json:
        print_json(found.to_dict())
        return
    if details:
        _print_links(found)
        print()
    _print_totals(found)


def _print_links(found: "Equilibrium") -> None:
    figures = itemgetter("load", "price", "toll")
    pairs = zip(found.equilibrium["links"], found.optimum["links"], strict=True)
    print_table(
        ("from", "to", "load", "price", "toll", "optimal load"),
        (
            [link["from"], link["to"], *map(number, (*figures(link), best["load"]))]
            for link, best in pairs
            if link["load"] or best["load"]
        ),
        left=(0, 1),
    )


def _ratio(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.6f}"


def _print_totals(found: "Equilibrium") -> None:
    states = (found.equilibrium, found.optimum)
    types = len(found.optimum["requests"])
    served = (sum(request["served"] for request in state["requests"]) / types for state in states)
    rows = [
        ["social cost", *(f"{state['cost']:.7g}" for state in states)],
        ["ratio to the optimum", _ratio(found.ratio), ""],
        ["users served", *(f"{share:.1%}" for share in served)],
    ]
    if found.big_user:
        rows.append(["the big user pays", number(found.big_user["payment"]), ""])
    if run := found.dynamics:
        rows += [
            ["coming and going: mean cost", f"{run['cost']:.7g}", f"{run['optimum']:.7g}"],
            ["  ratio of the means", _ratio(run["ratio"]), ""],
            ["  ratio at the worst moment", _ratio(run["worst_ratio"]), ""],
            ["  users who found no room", f"{run['blocked']:.1%}", ""],
        ]
    title = f"{found.network}, {found.options['pricing']} prices"
    print_table((title, "equilibrium", "optimum"), rows)
