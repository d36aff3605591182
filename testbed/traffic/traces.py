"""Request traces: tables, JSON Lines, and traffic matrices taken a request to a demand."""

import os
import warnings
from typing import TYPE_CHECKING

from ...mechanisms import Request
from ...topologies import Network
from ...topologies.errors import located
from ...topologies.quantities import RATE, TIME, check_unit
from ...topologies.text.files import MAX_BYTES
from ...topologies.text.sources import parse_file_options, read_source, split_name
from . import matrices
from .frames import frame_requests
from .matrix_files import is_collection, is_matrix
from .request_tables import table_requests

if TYPE_CHECKING:
    from pandas import DataFrame

_OPTIONS = ("time_unit", *matrices.OPTIONS)


def read_requests(path: "str | os.PathLike[str] | DataFrame", network: Network) -> list[Request]:
    """Read a whole trace, and check it against the network before anything is decided.

    Options follow the file's name, as in `trace.xlsx:sheet=March`. What is guessed or dropped is
    told in a warning. A column that is no field of a request is left out, unless it looks like a
    misspelt one. A pandas DataFrame is read as a table is.
    """
    if not isinstance(path, str | os.PathLike):
        return frame_requests(path, network)
    file, written = split_name(path)
    options = parse_file_options(file, written, _OPTIONS)
    with located(str(file)):
        check_unit("rate_unit", options.get("rate_unit", "Mbit/s"), RATE)
        check_unit("time_unit", options.get("time_unit", "s"), TIME)
    notes: list[str] = []
    if is_collection(file):
        requests = matrices.matrix_requests(file, options, network, notes)
    else:
        # A wrong guess at the code page cannot pass, since each name must be a node's.
        source = read_source(file, options, MAX_BYTES, matrices.holds_traffic, any_code_page=True)
        if is_matrix(source):
            requests = matrices.matrix_requests(source, options, network, notes)
        else:
            requests, notes = table_requests(source, network), source.notes
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return requests
