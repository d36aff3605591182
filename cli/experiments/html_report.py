"""`--report`."""

import os
import shlex
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from ...topologies import InputError, Network
from ...topologies.text.files import write_file
from ...topologies.text.sources import split_name
from ..files import check_outputs

if TYPE_CHECKING:
    from ...testbed import Result
    from ...testbed.results.comparison import Comparison

Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Save one page with maps, charts and the inputs.")
]

# These say where the work is done and where it goes, and have no part in the result.
_INCIDENTAL = ("report", "csv", "plot", "as_json", "details", "workers", "scheduler", "fresh")


def check_report(path: Path | None) -> None:
    """Its suffix is insisted on, so that a slip cannot overwrite a network or a trace."""
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html")
    check_outputs(None, path)


def by_label(results: Sequence["Result"]) -> dict[str, "Result"]:
    return {result.mechanism: result for result in results}


def write_report(
    path: Path,
    context: Context,
    network: Network,
    results: Mapping[str, "Result"],
    totals: tuple[list[str], list[list[str]]],
    comparison: "Comparison | None" = None,
) -> None:
    from ...testbed.reports import page as report
    from ...testbed.reports.tables import Table

    given: dict[str, Any] = dict(context.params)
    if given["optimum"] is None:
        given["optimum"] = "bound"
    files = {}
    for key, name in (("network", report.NETWORK_FILE), ("requests", report.REQUESTS_FILE)):
        # A name may be followed by options, and a trace may be a folder of matrices.
        file = split_name(given[key])[0] if given[key] else None
        if file and os.path.exists(file) and (key == "requests" or not file.is_dir()):
            files[name], given[key] = file.name, name
    if given.get("matrices"):  # They may run to gigabytes, so the page only names them.
        given["matrices"] = Path(given["matrices"]).name
    words = ["pricepath", str(context.info_name), given.pop("network")]
    for parameter in context.command.params:
        value = None if parameter.name in _INCIDENTAL else given.get(str(parameter.name))
        for each in value if isinstance(value, list | tuple) else [value]:
            if each is not None and each is not False:
                words += [parameter.opts[0]] if each is True else [parameter.opts[0], str(each)]
    recipe = report.Recipe(shlex.join(words), files)
    with warnings.catch_warnings():
        # The browser draws the names, so it does not matter what Matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        page = report.render_report(network, results, Table(*totals), recipe, comparison)
    write_file(path, page)
