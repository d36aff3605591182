"""The errors that commands report in one line, and the wording that they share."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_NOT_TEXT = re.compile(r"[\0\ud800-\udfff]")


class InputError(ValueError):
    """Bad input. The message names the cause and the place, and nothing has been changed."""


class EmulationError(RuntimeError):
    """This machine could not run the emulation."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """A user's value as it appears in a message: escaped, and cut if it is long."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


def check_text(given: object, place: str = "") -> None:
    """Refuse a NUL or a lone surrogate, which cannot be stored, in text or anywhere in JSON data.

    Python reads a byte that is not UTF-8, as in a Latin-1 argument, as a lone surrogate.
    """
    if isinstance(given, str) and (found := _NOT_TEXT.search(given)):
        raise InputError(f"{place or 'it'} must be UTF-8 text with no NUL, but has {found[0]!r}")
    if isinstance(given, dict):
        for key, part in given.items():
            check_text(key, f"a key of {place}" if place else "a key")
            check_text(part, f"{place}.{key}".lstrip(".")[:200])
    elif isinstance(given, list | tuple):
        for number, part in enumerate(given):
            check_text(part, f"{place}[{number}]"[:200])


def as_text(given: str) -> str:
    """With what `check_text` refuses replaced, for what is only shown, such as a file's name."""
    return _NOT_TEXT.sub("\ufffd", given)


def some(values: Iterable[object], most: int = 4, show: Callable[[object], str] = quoted) -> str:
    """The first few values, and how many more there are."""
    listed = list(values)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(map(show, listed[:most])) + more


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest correction."""
    choices = {choice.casefold(): choice for choice in known}
    message = f"unknown {kind} {quoted(name)}"
    if close := get_close_matches(name[:100].casefold(), choices, n=1, cutoff=0.7):
        return InputError(f"{message}; did you mean {choices[close[0]]!r}?")
    if 0 < len(choices) <= 16:
        return InputError(f"{message}; choose from {', '.join(choices.values())}")
    return InputError(message)
