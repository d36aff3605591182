"""A link's capacity and delay, from the attributes that other tools give it."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from ..errors import InputError, quoted, some
from ..quantities import (
    DELAY,
    GREATEST_RATE,
    RATE,
    check_unit,
    parse_capacity,
    parse_number,
    parse_rate,
    plain_unit,
)
from ..text.headings import Heading, split_heading, with_unit

CAPACITY_NAMES = ("capacity", "bandwidth", "bw", "speed")
DELAY_NAMES = ("delay", "latency")
CAPACITY_SYNONYMS = ("link_capacity", "link_bandwidth", "cap", "data_rate", "datarate", "line_rate")
DELAY_SYNONYMS = ("link_delay", "link_latency", "propagation_delay", "prop_delay")

_NAMES = {
    "capacity": (*CAPACITY_NAMES, *CAPACITY_SYNONYMS, "link_speed"),
    "delay": (*DELAY_NAMES, *DELAY_SYNONYMS),
}
_UNITS = {"capacity": RATE, "delay": DELAY}
_UNITS_BY_NAME = {name: _UNITS[term] for term, names in _NAMES.items() for name in names}
_UNLIKELY = 1e7  # No link carries 10 Tbit/s, and many carry that many bit/s.
_IN_BITS = "if it is in bit/s, put :capacity_unit=bit/s after the file's name"
_SPEED = re.compile(
    r"(?<![\w.,])(?:\d+ ?[x×*] ?)?(?:(?i:oc|stm|sts|ds)[ -]?\d+c?|[TE]-?[1-4]"
    r"|(?:\d+(?:\.\d+|,\d\d?)? ?(?:(?i:[kmgt]b(?:its?)?(?:ps|/s|/sec)?|gig(?:abit|e)?|gb?e)|[KMG]))"
    r"|GE|GbE|GigE|(?i:(?:gigabit|fast) ethernet))(?: ?[x×*] ?\d+(?![\d.]| ?[KMG]))?(?!\w)"
)
# A bound, a range or an unknown multiple, as in `<10 Gbps`, `1-10 Gbps` and `n x 10G`.
_VAGUE = re.compile(
    r"[<>≤≥+]|(?<![a-z\d-])[\d.]+ ?(?:[-–/]|to|or) ?\d|\b[a-z] ?[x×*] ?(?:\d|oc|stm|ds|[te]\d)"
    r"|\b(?:up ?to|under|over|less|more|below|above|multiple)\b",
    re.I,
)


class LinkTerms:
    """Reads the links of one graph, whose `attributes` or `options` may state the units."""

    def __init__(self, attributes: Mapping[Any, Any], options: Mapping[str, str]) -> None:
        self._units = _stated_units(attributes) | _stated_units(options)
        self._headings: dict[str, Heading] = {}
        self._labels: dict[str, float | None] = {}
        self._notes: dict[str, str] = {}

    def read(self, attributes: Mapping[Any, Any], place: str) -> tuple[float | None, float | None]:
        """The capacity and the delay, or None for one that is not stated."""
        given: dict[str, Any] = {}
        measured: dict[str, tuple[Any, str]] = {}
        for key, value in attributes.items():
            if value is not None and (not isinstance(value, str) or value.strip()):
                given[(key := str(key)).strip().lower()] = value
                if key not in self._headings:
                    self._headings[key] = split_heading(key, _UNITS_BY_NAME)
                name, unit = self._headings[key]
                if name in _UNITS_BY_NAME and not (unit and name in measured):
                    measured[name] = value, unit
        own = _stated_units(given) if any("unit" in key for key in given) else {}
        delay = None
        if found := next((measured[name] for name in _NAMES["delay"] if name in measured), None):
            delay = self.delay(found[0], found[1] or own.get("delay", ""))
        name = next((name for name in _NAMES["capacity"] if name in measured), "")
        if name not in CAPACITY_NAMES and "linkspeedraw" in given:  # The Topology Zoo's, in bit/s.
            return parse_number("LinkSpeedRaw", given["linkspeedraw"]) / 1e6 or None, delay
        if name:
            value, unit = measured[name]
            try:
                return self.capacity(value, unit or own.get("capacity", ""), place), delay
            except InputError:
                if "linkspeed" not in given or name != "link_speed":  # The Zoo's may be a range.
                    raise
        return self._labelled(given), delay

    def capacity(self, value: Any, unit: str, place: str) -> float:
        unit = unit or self._units.get("capacity", "")
        capacity = parse_capacity(with_unit(value, unit))
        if not unit and _UNLIKELY <= capacity < math.inf and with_unit(value, "?") != value:
            if capacity > GREATEST_RATE:
                raise InputError(
                    f"capacity must be at most {GREATEST_RATE:g} Mbit/s, not {capacity:g}; "
                    + _IN_BITS
                )
            self._notes.setdefault(
                "bits", f"{place}: capacity {capacity:g} is read as Mbit/s; {_IN_BITS}"
            )
        return capacity

    def delay(self, value: Any, unit: str) -> float:
        return parse_number("delay", with_unit(value, unit or self._units.get("delay", "")), DELAY)

    def _labelled(self, given: Mapping[str, Any]) -> float | None:
        # Any tool has a `label`, and there `E1` is more likely the first edge than 2 Mbit/s.
        label = str(given.get("label", "")).strip()
        plain = _SPEED.fullmatch(label) and not re.match(r"[TE]|GE", label)
        for text in (str(given.get("linklabel", "")), label if plain else ""):
            text = " ".join(text[:200].split())
            if text not in self._labels and _SPEED.search(text):
                self._labels[text] = _speed_in(text)
            if speed := self._labels.get(text):
                return speed
        return None

    def remarks(self) -> list[str]:
        """What was guessed or passed over."""
        notes = list(self._notes.values())
        if read := [
            f"{quoted(label)} as {speed:g}"
            for label, speed in self._labels.items()
            if speed and not re.fullmatch(r"[\d.]+ ?[a-z]+(ps|/s)", label, re.I)
        ]:
            notes.append(f"capacities in Mbit/s are read from labels: {some(read, show=str)}")
        if vague := [label for label, speed in self._labels.items() if not speed]:
            notes.append(f"labels that state no one speed are ignored: {some(vague)}")
        main = CAPACITY_NAMES + DELAY_NAMES
        for key, (name, _) in sorted(self._headings.items()):
            if name in _UNITS_BY_NAME or name.endswith(("unit", "units")):
                continue
            stem = [known for known in main if name.startswith(f"{known}_")]
            if close := stem or get_close_matches(name[:50], main, 1, 0.8):
                notes.append(f"attribute {quoted(key)} is ignored; did you mean {close[0]!r}?")
        return notes


def _stated_units(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """From `capacity_unit: Gbps`, `units: {delay: us}`, or just `unit: Gbps`."""
    stated: dict[str, Any] = {}
    for key, value in attributes.items():
        if found := re.fullmatch(r"(.*)units?|units?(.*)", re.sub(r"[\W_]", "", str(key).lower())):
            if isinstance(value, Mapping):
                stated |= {re.sub(r"[\W_]", "", str(k).lower()): v for k, v in value.items()}
            else:
                stated[found[1] or found[2] or ""] = value
    units = {}
    for term, names in _NAMES.items():
        if plain_unit(str(stated.get("", ""))).lower() in _UNITS[term] and len(stated[""]) > 1:
            units[term] = stated[""]
        for name in names:
            if unit := str(stated.get(name.replace("_", "")) or "").strip():
                if name != "link_speed":  # The Zoo's `LinkSpeedUnits` is not always a unit.
                    check_unit(f"{name}_unit", unit, _UNITS[term])
                units[term] = unit
    return units


def _speed_in(label: str) -> float | None:
    """The speed that free text names, as `45 Mbps DS-3` does twice. None if it is not one speed."""
    with suppress(InputError):
        named = [re.sub(r"(?<=\d),", ".", found[0]) for found in _SPEED.finditer(label)]
        speeds = [parse_rate("a label", speed) for speed in named]
        if not _VAGUE.search(label) and 0 < max(speeds) <= 1.1 * min(speeds):
            return speeds[0]
    return None
