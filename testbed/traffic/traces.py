"""Request traces: tables, JSON Lines, and traffic matrices taken a request to a demand."""

import os
import warnings
from typing import TYPE_CHECKING

from ...mechanisms import Request
from ...topologies import Network
from ...topologies.text.sources import Source
from . import matrices
from .frames import frame_requests
from .matrix_files import is_matrix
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
    where, options = matrices.open_traffic(path, _OPTIONS)
    notes: list[str] = []
    if isinstance(where, Source) and not is_matrix(where):
        requests, notes = table_requests(where, network), where.notes
    else:
        requests = matrices.matrix_requests(where, options, network, notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return requests
