"""`--workers`, `--scheduler` and `--fresh`, and what a sweep says when it is cut short."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from ...topologies import InputError
from ...topologies.quantities import check_range
from ..output import complain

if TYPE_CHECKING:
    from ...testbed.sweeps.runner import Runner

Workers = Annotated[
    int | None, Option(metavar="N", help="Processes on this machine.  [default: one for each core]")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this HOST:PORT.")
]
Fresh = Annotated[
    bool, Option("--fresh", help="Start over, instead of resuming an interrupted run.")
]


@contextmanager
def sweeping(
    workers: int | None, scheduler: str | None, fresh: bool, *, here: bool = False
) -> Iterator["Runner"]:
    """Write the results inside the block: the checkpoint is kept unless all of it succeeds."""
    from ...testbed.sweeps.checkpoint import default_place
    from ...testbed.sweeps.cluster import check_scheduler
    from ...testbed.sweeps.jobs import SweepError
    from ...testbed.sweeps.runner import Runner
    from ...testbed.sweeps.threads import usable_cores

    if workers is not None:
        check_range("--workers", workers, 1, 4096)
    if scheduler is not None:
        if workers is not None:
            raise InputError("--workers is for this machine, and cannot go with --scheduler")
        check_scheduler(scheduler)
    if sys.platform != "linux":
        if workers not in (None, 1):
            raise InputError("--workers needs Linux; elsewhere, start Dask and use --scheduler")
        here = True
    runner = Runner(
        workers=0 if here else workers or usable_cores(),
        scheduler=scheduler,
        place=default_place(),
        fresh=fresh,
        tell=_tell,
    )
    try:
        yield runner
        sys.stdout.flush()
    except KeyboardInterrupt:
        _tell(f"interrupted{_how_to_resume(runner)}")
        raise Exit(130) from None
    except SweepError as error:
        complain(f"{error}{_how_to_resume(runner)}")
        raise Exit(1) from None
    runner.discard()


def _tell(note: str) -> None:
    # On a terminal, the progress bar may be on this line.
    print("\r\x1b[K" * sys.stderr.isatty() + note, file=sys.stderr)


def _how_to_resume(runner: "Runner") -> str:
    if not runner.saved:
        return ""
    jobs = "1 finished job is" if runner.saved == 1 else f"{runner.saved} finished jobs are"
    return f"; {jobs} saved, so run the same command{' without --fresh' * runner.fresh} to resume"
