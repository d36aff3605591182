"""The formats that traffic matrices come in, as one file or as a folder or archive of them."""

import re
import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from ...topologies import InputError, Network
from ...topologies.errors import located, quoted, some
from ...topologies.formats import repetita, sndlib, tntp
from ...topologies.formats.detection import OPENING, is_grid_of_numbers
from ...topologies.quantities import check_range, parse_duration, parse_rate, parse_whole
from ...topologies.text.elements import parse_xml
from ...topologies.text.files import MAX_BYTES, decode_guessing, read_up_to
from ...topologies.text.headings import with_unit
from ...topologies.text.sources import Source, read_source
from ...topologies.text.timestamps import Timestamps
from .json_records import json_opening
from .matrix_tables import Grid, Matrix, natural_order
from .request_tables import NodeNames, has_request_header, table_requests

_KNOWN = (
    "the known formats are SNDlib's XML and native demands, REPETITA's demands, TNTP's trips, "
    "a square table, a matrix to a line, and a table of src, dst, rate and time"
)
_BESIDE_DATA = re.compile(r"\.|(readme|licen[cs]e|copying)\b", re.I)

Reader = Callable[[Source, Network], list[Matrix]]


def is_matrix(source: Source) -> bool:
    """Whether it is in a format that only matrices have."""
    return _reader(source) not in (None, _from_requests)


def read_matrix_source(source: Source, network: Network) -> list[Matrix]:
    reader = _reader(source)
    if reader is None and not re.search(r"\d[ \t]*[,;| \t][ \t]*\d", source.text[:OPENING]):
        raise InputError(f"{source.name}: this is no known kind of traffic matrix; {_KNOWN}")
    return (reader or _from_grid)(source, network)


def _reader(source: Source) -> Reader | None:
    opening = source.text[:OPENING].lstrip()
    if tntp.ORIGIN.search(opening) and re.search(r"\w\s*:\s*\d", opening):
        return _from_tntp
    if opening.startswith(("<?xml", "<!--", "<network")) or sndlib.NATIVE.search(opening):
        return _from_sndlib
    if repetita.HEADING.search(opening):
        return _from_repetita
    if json_opening(opening) or has_request_header(opening):
        return _from_requests
    return _from_grid if is_grid_of_numbers(source) else None


def _from_grid(source: Source, network: Network) -> list[Matrix]:
    return Grid(source, network).matrices()


def _from_sndlib(source: Source, network: Network) -> list[Matrix]:
    if source.text.lstrip().startswith("<"):
        root = parse_xml(source.text, source.name)
        if root.tag != "network":
            raise InputError(f"{root.place}: XML of {quoted(root.tag)} holds no demands; {_KNOWN}")
        contents = sndlib.xml_contents(root)
    else:
        contents = sndlib.native_contents(source)
    unit = source.options.get("rate_unit") or contents.unit(source)
    matrix = _gathered(source, contents.demands, unit, _by_name(network))
    time = interval = None
    with suppress(InputError):  # A month has no one length.
        interval = parse_duration("granularity", contents.meta.get("granularity"))
    if stamp := contents.meta.get("time"):
        with located(source.name):
            time = _sndlib_time(stamp)
    return [replace(matrix, time=time, interval=interval)]


def _sndlib_time(stamp: str) -> datetime | None:
    """Matrices of a whole day, month or year are stamped with just that."""
    if re.fullmatch(r"\d{4}(\d\d){0,2}", stamp):
        with suppress(ValueError):
            return datetime.strptime((stamp + "0101")[:8], "%Y%m%d").replace(tzinfo=UTC)
    return Timestamps(stamp, {}).parse("time", stamp)


def _from_repetita(source: Source, network: Network) -> list[Matrix]:
    def position(written: str) -> int:
        number = parse_whole("a node's position", written)
        check_range("a node's position", number, 0, len(network.nodes) - 1)
        return number

    rows = repetita.section_rows(source, "DEMANDS")
    pairs = (sndlib.Pair(place, row["src"], row["dest"], row.get("bw")) for place, row in rows)
    return [_gathered(source, pairs, source.options.get("rate_unit", "kbit/s"), position)]


def _from_tntp(source: Source, network: Network) -> list[Matrix]:
    unit = source.options.get("rate_unit", "")
    if not unit:
        source.notes.append(f"{source.name}: trips are read as Mbit/s")
    return [_gathered(source, tntp.trips(source), unit, _by_name(network))]


def _from_requests(source: Source, network: Network) -> list[Matrix]:
    """A matrix for each time in a table with a row to a demand."""
    pairs: dict[float | None, list[sndlib.Pair]] = defaultdict(list)
    time = None
    for request in table_requests(source, network):
        time = time if request.time is None else request.time
        pairs[time].append(sndlib.Pair(source.name, request.src, request.dst, repr(request.rate)))
    return [replace(_gathered(source, pairs[time], "", network.index), time=time) for time in pairs]


def _by_name(network: Network) -> Callable[[str], int]:
    names = NodeNames(network)
    return lambda written: network.index(names.find(written))


def _gathered(
    source: Source, pairs: Iterable[sndlib.Pair], unit: str, position: Callable[[str], int]
) -> Matrix:
    """Several demands of one pair add up."""
    rates: dict[tuple[int, int], float] = defaultdict(float)
    for place, src, dst, amount in pairs:
        with located(place):
            if not (src and dst):
                raise InputError("a source and a target are both needed")
            rate = parse_rate("a demand", with_unit(amount, unit))
            check_range("a demand", rate)
            rates[position(src), position(dst)] += rate
    ends = np.array(list(rates), np.int64).reshape(-1, 2)
    return Matrix(source.name, ends[:, 0], ends[:, 1], np.array(list(rates.values()), np.float64))


def is_collection(path: Path) -> bool:
    """Whether it is a folder or an archive. A pipe must not be read from to find out."""
    if not path.is_file():
        return path.is_dir()
    with suppress(OSError, EOFError, zlib.error, zipfile.BadZipFile):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return not {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist())
        return tarfile.is_tarfile(path)
    return False


def read_collection(
    path: Path, options: Mapping[str, str], network: Network, notes: list[str]
) -> list[Matrix]:
    """The matrices of every file, in the order of the files' names."""
    found: dict[str, list[Matrix]] = {}
    told: dict[str, list[str]] = defaultdict(list)
    try:
        for source in _members(path, options):
            found[source.name] = read_matrix_source(source, network)
            for note in source.notes:
                told[note.removeprefix(source.name).partition(": ")[2]].append(note)
    except (OSError, EOFError, RuntimeError, zlib.error, tarfile.TarError, zipfile.BadZipFile):
        raise InputError(f"{path}: cannot read it as a folder or an archive") from None
    notes += [some(alike, 1, str) + " files" * (len(alike) > 1) for alike in told.values()]
    return [matrix for name in sorted(found, key=natural_order) for matrix in found[name]]


def _members(path: Path, options: Mapping[str, str]) -> Iterator[Source]:
    def wanted(name: str) -> bool:
        return not _BESIDE_DATA.match(PurePosixPath(name).name)

    def unpacked(name: str, file: IO[bytes]) -> Source:
        member, data = path / name.lstrip("/"), read_up_to(file, MAX_BYTES)
        if len(data) > MAX_BYTES:
            raise InputError(f"{member}: larger than the limit of {MAX_BYTES >> 20} MiB")
        return Source(member, str(member), decode_guessing(data, member)[0], options)

    if path.is_dir():
        for file in sorted(path.iterdir()):
            if file.is_file() and wanted(file.name):
                yield read_source(file, options, MAX_BYTES, bool, any_code_page=True)
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if wanted(name) and not name.endswith("/"):
                    with archive.open(name) as packed:
                        yield unpacked(name, packed)
    else:
        with tarfile.open(path) as tape:
            for entry in tape:
                if entry.isfile() and wanted(entry.name) and (held := tape.extractfile(entry)):
                    yield unpacked(entry.name, held)
