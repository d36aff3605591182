"""Headings and keys that carry a unit, such as `Rate (kbit/s)`, `delay_ms` or `bandwidthMbps`."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..quantities import Units, plain_unit

_BRACKETED = re.compile(r"[#%/\s]*(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_BETWEEN_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z])|[\s-]+")
_BEFORE_UNIT = re.compile(r"[\s_,/-]+(?:in[\s_-]+)?|(?<=[a-z])(?:In)?(?=[A-Z])")
_BARE = re.compile(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*")


class Heading(NamedTuple):
    name: str
    unit: str = ""


def split_heading(written: str, units: Mapping[str, Units]) -> Heading:
    """The name in snake case, and the unit as written. `units` holds the units for each name."""
    parts = _BRACKETED.fullmatch(written[:200].strip())
    assert parts  # Every part of the pattern is optional.
    words, bracketed = parts[1], (parts[2] or "").strip().removeprefix("in ")
    whole = _snake_case(words)
    if whole not in units:
        cuts = [gap.span() for gap in _BEFORE_UNIT.finditer(words)]
        # With no gap, one letter is too little to go by: `delays` is not in seconds.
        cuts += [(end, end) for end in range(2, len(whole) - 1) if whole[:end] in units]
        for end, start in cuts:
            name = _snake_case(words[:end])
            if plain_unit(words[start:]).lower() in units.get(name, ()):
                return Heading(name, words[start:])
    return Heading(whole, bracketed)


def _snake_case(words: str) -> str:
    return _BETWEEN_WORDS.sub("_", words).lower()


def with_unit(value: Any, unit: str) -> Any:
    """A bare number with `unit` after it. Anything else states its own unit, or has none."""
    bare = type(value) in (int, float) or (isinstance(value, str) and _BARE.fullmatch(value))
    return f"{value} {unit}" if unit and bare else value
