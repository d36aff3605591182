"""Whole text files: read in the encodings people save them in, written all or nothing."""

import codecs
import gzip
import io
import os
import re
import shutil
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from ..errors import InputError, as_text, quoted

MAX_BYTES = 256 * 2**20
NOT_TEXT = "not a text file or a readable workbook; unpack an archive, or save a workbook as CSV"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w-]+)""")
# Other code pages, read as Windows-1252, give runs of accents, or signs inside words.
_NOT_WESTERN = re.compile(
    r"\ufffd|[\xa1-\xff]{4}|[£¥³¹¼¾¿¯ˆ‡„†][a-zà-ÿ]|[a-z][¥¹¼¾¿¯Ÿ]|Ã[\xa1-\xbf]"
)
_HTML = re.compile(r"\s*(<!--.*?-->\s*)?<(!doctype html|html|head|body)\b", re.I | re.S)


class Guess(NamedTuple):
    """The first word that depends on the code page, as it was read."""

    place: str
    word: str

    def __str__(self) -> str:
        return (
            f"{self.place}: not UTF-8 text, so read as Windows-1252; "
            f"if {quoted(self.word)} is wrong, save it as UTF-8"
        )


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain newlines."""
    data = read_bytes(path, MAX_BYTES)
    try:
        return _checked(data.decode(_encoding(data)), path)
    except UnicodeDecodeError as error:
        raise InputError(f"{_place(path, error)}: not UTF-8 text; save it as UTF-8") from None


def decode_guessing(
    data: bytes, path: Path, *, any_code_page: bool = False
) -> tuple[str, Guess | None]:
    """As `read_text`, but also in the encoding that XML declares, or else in Windows-1252.

    The last is a Guess, to show to the user. Text that does not look Western European is refused,
    unless `any_code_page` is set.
    """
    try:
        return _checked(data.decode(_encoding(data)), path), None
    except UnicodeDecodeError as error:
        place = _place(path, error)
    if declared := _DECLARED.match(data):
        with suppress(LookupError, UnicodeError):
            return _checked(data.decode(declared[1].decode()), path), None
    text = _checked(data.decode("cp1252", errors="replace"), path)
    word = re.search(r"\w{0,30}[^\0-\x7f]\w{0,30}", text)
    if not word or (not any_code_page and _NOT_WESTERN.search(text)):
        raise InputError(f"{place}: not UTF-8 text, and its code page is unclear; save it as UTF-8")
    return text, Guess(place, word[0])


def _place(path: Path, error: UnicodeDecodeError) -> str:
    line = error.object.count(b"\n", 0, error.start) + 1
    return f"{path}, line {line}"


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, unpacked if it is gzip."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else read_up_to(file, limit)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if data.startswith(b"%PDF"):
        raise InputError(f"{path}: not a text file, but a PDF")
    if data.startswith(_GZIP) and len(data) <= limit:
        try:
            data = read_up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), limit)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: not a text file, but a damaged gzip file") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB")
    return data


def read_up_to(file: IO[bytes] | gzip.GzipFile, limit: int) -> bytes:
    """All of it, or a little more than `limit`. One call of `read` would set that much aside."""
    data = io.BytesIO()
    while data.tell() <= limit and (piece := file.read(2**16)):
        data.write(piece)
    return data.getvalue()


def _checked(text: str, path: Path) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; unpack an archive, or save it as text")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if _HTML.match(text[:4000]):
        raise InputError(f"{path}: this is an HTML page; download the raw file instead")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def write_file(path: Path, content: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole. Its mode stays."""
    data = as_text(content).encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # A pipe or a device must not be replaced.
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            with draft.open("wb") as file:
                with suppress(OSError):  # The file may be new, or its file system without modes.
                    shutil.copymode(target, draft)
                file.write(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
