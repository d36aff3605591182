"""The options of every command that talks to a running controller."""

from typing import Annotated, Any

from typer import Option

from ...topologies import InputError

REFUSED = 3  # The exit code of a request that the controller turned down.

Api = Annotated[
    str,
    Option(
        metavar="URL",
        envvar="PRICEPATH_API",
        help="The controller's API; with standbys, all of them, separated by commas.",
    ),
]
Token = Annotated[str | None, Option(envvar="PRICEPATH_TOKEN", help="A bearer token.")]
Ca = Annotated[
    str | None, Option(metavar="FILE", envvar="PRICEPATH_CA", help="The CA to trust for https.")
]
LedgerFile = Annotated[
    str | None, Option(metavar="FILE|URL", help="Read this ledger instead of asking the API.")
]
Csv = Annotated[bool, Option("--csv", help="Print CSV on standard output.")]


def check_one_format(as_csv: bool, as_json: bool) -> None:
    if as_csv and as_json:
        raise InputError("choose one of --csv and --json")


def given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
