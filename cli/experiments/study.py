"""`pricepath study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ...topologies import InputError
from ...topologies.text.files import write_file
from ..arguments import Json
from ..files import check_outputs
from ..output import print_json, print_table, show_progress, with_margin
from .sweeping import Fresh, Scheduler, Workers, sweeping

if TYPE_CHECKING:
    from ...testbed.results.summaries import Row
    from ...testbed.studies import Study
    from ...testbed.studies.study import Finding


def study(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Leave it out to list the studies.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Fewer settings and seeds.")] = False,
    output: Annotated[
        Path, Option(metavar="FOLDER", help="Where study-NAME.png and study-NAME.csv go.")
    ] = Path(),
    workers: Workers = None,
    scheduler: Scheduler = None,
    fresh: Fresh = False,
    as_json: Json = False,
) -> None:
    """Rerun a paper's experiment, with its figure."""
    from ...testbed.results.summaries import as_csv
    from ...testbed.studies import STUDIES, find_study
    from ...testbed.studies.study import VERSION, sweep_study
    from ...topologies.drawing import save_picture

    if name is None:
        listed = {each.name: each.summary for each in STUDIES.values()}
        if as_json:
            print_json({"version": VERSION, "studies": listed})
        else:
            print_table(("study", ""), listed.items(), left=(0, 1))
        return
    chosen = find_study(name)
    if chosen.emulated and (scheduler is not None or workers not in (None, 1)):
        flag = "--workers" if scheduler is None else "--scheduler"
        raise InputError(f"{name} times packets here, one job at a time, so it cannot take {flag}")
    plot, table = (output / f"study-{name}.{kind}" for kind in ("png", "csv"))
    with sweeping(workers, scheduler, fresh, here=chosen.emulated) as runner:
        try:
            output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{output}: cannot make the folder: {error.strerror}") from None
        check_outputs(plot, table)
        with show_progress(f"{name}: ") as progress:
            rows = sweep_study(chosen, runner, quick, progress)
        save_picture(chosen.draw(rows), plot)
        write_file(table, as_csv(rows))
        # A quick run has one seed and too few settings to judge a trend by.
        findings = chosen.findings(rows) if chosen.findings and not quick else []
        if as_json:
            files = [str(plot), str(table)]
            print_json(
                {"version": VERSION, "study": name, "quick": quick, "files": files, "rows": rows}
                | ({"findings": [finding._asdict() for finding in findings]} if findings else {})
            )
        else:
            _print(chosen, rows)
            _print_findings(findings)
            print(f"\nWrote {plot} and {table}.")


def _print(chosen: "Study", rows: list["Row"]) -> None:
    keys, measures = chosen.keys, chosen.measures
    print_table(
        [*keys, *measures],
        ([*(row[k] for k in keys), *(with_margin(row, m) for m in measures)] for row in rows),
        left=range(len(keys)),
    )


def _print_findings(findings: list["Finding"]) -> None:
    if findings:
        print()
        print_table(
            ["the paper's finding", *findings[0].holds],
            (
                [claim, *("yes" if held else "no" for held in holds.values())]
                for claim, holds in findings
            ),
        )
