"""The list of commands, and how their errors become exit codes."""

import atexit
import errno
import gc
import io
import os
import sys
import warnings
from importlib.metadata import version
from typing import Annotated

import typer

from ..controller import ApiError
from ..topologies import InputError
from ..topologies.errors import EmulationError
from .experiments import compare, curve, equilibrium, listings, runs, study, topology
from .operation import (
    activity,
    billing,
    bookings,
    calendar,
    inspection,
    ledger,
    ports,
    relays,
    serving,
    switches,
)
from .operation.wording import in_command_terms
from .output import complain, warn

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    runs.simulate,
    runs.emulate,
    compare.compare,
    serving.lab,
    serving.controller,
    bookings.quote,
    bookings.request,
    bookings.commit,
    bookings.change,
    bookings.release,
    calendar.availability,
    calendar.calendar,
    inspection.flows,
    inspection.links,
    ports.ports,
    switches.switches,
    inspection.history,
    activity.events,
    activity.refusals,
    activity.revenue,
    billing.account,
    billing.invoice,
    relays.relays,
    relays.report,
    relays.settlements,
    curve.curve,
    equilibrium.equilibrium,
    study.study,
    topology.topology,
    listings.mechanisms,
    listings.networks,
):
    app.command()(command)
app.add_typer(calendar.maintenance, name="maintenance")
app.add_typer(ledger.ledger, name="ledger")

_NOT_ON_WINDOWS = ("controller", "emulate", "lab", "study")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pricepath {version('pricepath')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Admit and route bandwidth requests by price, on OpenFlow switches."""
    if sys.platform == "win32" and context.invoked_subcommand in _NOT_ON_WINDOWS:
        complain(f"`{context.invoked_subcommand}` does not run on Windows; use WSL or a Linux VM")
        raise typer.Exit(1)


def main() -> None:
    """Run the command line. Bad input exits with 2, any other failure with 1."""
    # As it exits, Python would search all that the libraries have built for cycles, several times.
    atexit.register(gc.freeze)
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the locale cannot spell.
    try:
        try:
            app(prog_name="pricepath")
        finally:
            print(end="", flush=True)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EPIPE):
            raise
        if error.errno == errno.ENOSPC:
            complain(f"cannot write {error.filename or 'the output'}: {error.strerror}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Or Python would try again as it exits.
        sys.exit(1)
    except InputError as error:
        complain(str(error))
        sys.exit(2)
    except ApiError as error:
        complain(in_command_terms(str(error)))
        sys.exit(2 if 400 <= error.status < 500 else 1)
    except EmulationError as error:
        complain(str(error))
        sys.exit(1)
