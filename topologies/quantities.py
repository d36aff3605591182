"""Numbers as people write them, and the checks on their range."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real

from .errors import InputError, quoted

Units = Mapping[str, str]

LEAST_RATE = 1e-6
GREATEST_RATE = 1e9
_NUMBERS = (float, int, Real)  # Real covers the others, but is slow to check.

# Each table maps a lower-case unit to its size in the project's own unit.
RATE: Units = {
    prefix + suffix: size
    for prefix, size in {"": "1e-6", "k": "1e-3", "m": "1", "g": "1e3", "t": "1e6"}.items()
    for suffix in ("bps", "b/s", "bit/s", "bit", "bits/s", "bit/sec", "bits/sec")
}
DELAY: Units = {"us": "1e-3", "µs": "1e-3", "μs": "1e-3", "ms": "1", "s": "1e3"}
TIME: Units = {"ms": "1e-3", "s": "1", "sec": "1", "min": "60", "h": "3600"}
SIZE: Units = {"b": "1", "bytes": "1", "kb": "1e3", "kib": "1024", "mb": "1e6", "mib": "1048576"}
PLAIN: Units = {}

_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S+)")


def parse_number(name: str, value: object, units: Units = PLAIN) -> float:
    """Read a number, or text such as `1.5 Gbit/s`, in the unit that `units` converts to."""
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
        found = _WITH_UNIT.fullmatch(str(value)[:100].strip())
        if found and found[2].lower() in units:
            if units is RATE and re.fullmatch(r"[kKMGT]?B(ps|/s)", found[2]):
                raise InputError(f"{name} {quoted(value)} may mean bytes; give it in Mbit/s")
            return float(Decimal(found[1]) * Decimal(units[found[2].lower()]))
    raise InputError(f"{name} must be a number, not {quoted(value)}")


def parse_capacity(value: object) -> float:
    """A rate, or the word `unlimited`."""
    unlimited = isinstance(value, str) and value.strip().lower() == "unlimited"
    return math.inf if unlimited else parse_number("capacity", value, RATE)


def parse_whole(name: str, value: object) -> int:
    """Read a whole number, written in decimal or, after `0x`, in hexadecimal."""
    if isinstance(value, str):
        try:
            return int(value, 16 if value.lower().startswith("0x") else 10)
        except ValueError:
            pass
    elif type(value) is int:
        return value
    number = parse_number(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    return int(number)


def check_range(name: str, value: float, least: float = 0, most: float = 1e18) -> None:
    """Refuse anything but a real number from `least` to `most`; NaN is in no range."""
    if not isinstance(value, _NUMBERS) or isinstance(value, bool) or value != value:
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    if least <= value <= most:
        return
    if value > most:
        wanted = "finite" if value == math.inf else f"at most {most:g}"
    elif value <= 0 < least < 1:
        wanted = "above 0"
    else:
        wanted = f"at least {least:g}"
    raise InputError(f"{name} must be {wanted}, not {quoted(value).removesuffix('.0')}")
