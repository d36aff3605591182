"""`pricepath ledger`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Typer

from ...controller.ledger.location import locate
from ..arguments import Json
from ..output import print_json, warn

if TYPE_CHECKING:
    from ...controller.ledger.copying import Contents

ledger = Typer(no_args_is_help=True, rich_markup_mode=None, help="Copy or check a ledger.")

_PLACE = "A file, or a postgresql:// URL."


@ledger.command()
def copy(
    source: Annotated[str, Argument(metavar="FROM", help=_PLACE)],
    target: Annotated[str, Argument(metavar="TO", help="A new file, or an empty database.")],
    as_json: Json = False,
) -> None:
    """Copy a whole ledger between SQLite and PostgreSQL, either way."""
    from ...controller.ledger.copying import copy_ledger

    origin, destination = locate(source), locate(target)
    contents = copy_ledger(origin, destination)
    if contents.in_use:
        warn(f"a controller is using {origin}; what it books from now on is not in the copy")
    _report(f"copied to {destination}", contents, as_json)


@ledger.command()
def check(
    source: Annotated[str, Argument(metavar="LEDGER", help=_PLACE)], as_json: Json = False
) -> None:
    """Read a whole ledger, and say whether it is sound. A controller may be using it."""
    from ...controller.ledger.copying import check_ledger

    location = locate(source)
    _report(f"{location} is sound", check_ledger(location), as_json)


def _report(verdict: str, contents: "Contents", as_json: bool) -> None:
    if as_json:
        print_json(contents._asdict())
    else:
        print(f"{verdict}: {', '.join(f'{name} {n:,}' for name, n in contents.rows.items())}")
