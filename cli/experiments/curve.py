"""`pricepath curve`."""

from typing import Annotated

from typer import Argument, Option

from ...topologies.model import DEFAULT_CAPACITY
from .. import arguments as arg
from ..files import Plot, check_outputs
from ..output import number, print_json, print_table


def curve(
    name: Annotated[str, Argument(metavar=arg.MECHANISM, help="A mechanism, such as congestion.")],
    capacity: Annotated[
        float, Option(metavar="MBIT", help="The link's capacity.")
    ] = DEFAULT_CAPACITY,
    options: arg.MechanismOptions = None,
    spread: Annotated[
        float,
        Option(metavar="BETA", help="For exponential: a line's largest capacity over its least."),
    ] = 1.0,
    plot: Plot = None,
    as_json: arg.Json = False,
) -> None:
    """Show a price curve and its guarantee."""
    from ...testbed.curves import price_curve

    check_outputs(plot)
    found = price_curve(name, capacity, arg.parse_options(options), spread=spread)
    if plot:
        from ...testbed.reports.plots import plot_curve
        from ...topologies.drawing import save_picture

        save_picture(plot_curve(found), plot)
    if as_json:
        print_json(found.to_dict())
        return
    facts = [
        ("mechanism", name),
        ("capacity, Mbit/s", number(capacity)),
        *((key, f"{value:.7g}") for key, value in found.parameters.items()),
        ("competitive ratio", f"{found.ratio:.5g}" if found.ratio else "none proven"),
    ]
    print_table(("", ""), facts, left=(0, 1))
    if found.guarantees:
        print()
        print_table(
            ("setting", "ratio", "the paper's γ", "its ratio"),
            ((setting, *map(number, figures)) for setting, *figures in found.guarantees),
        )
    print()
    shown = [*found.points[:-1:10], found.points[-1]]
    print_table(("utilization", "price per Mbit/s"), ([*map(number, p)] for p in shown), left=())
