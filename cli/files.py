"""The files that commands are asked to write."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from ..topologies import InputError

Plot = Annotated[Path | None, Option(metavar="FILE", help="Plot it as .png, .svg or .pdf.")]


def check_outputs(plot: Path | None, *others: Path | None) -> None:
    """Refuse a file that could not be written, before any work is done or another is written."""
    if plot:
        from ..topologies.drawing import picture_format

        picture_format(plot)
    paths = [path for path in (plot, *others) if path]
    for path in paths:
        folder = path.resolve().parent
        if os.path.isdir(path):
            raise InputError(f"{path}: cannot write it: it is a folder")
        if not (os.path.exists(path) or (os.path.isdir(folder) and os.access(folder, os.W_OK))):
            raise InputError(f"{path}: cannot write it: its folder is missing or read-only")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"{paths[-1]}: is named for two outputs")
