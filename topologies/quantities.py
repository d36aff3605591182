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


def _spelt(sizes: Mapping[str, str]) -> dict[str, str]:
    return {word: size for words, size in sizes.items() for word in words.split()}


# Each table maps a lower-case unit to its size in the project's own unit.
_RATE_PREFIXES = {"": "1e-6"} | _spelt(
    {"k kilo": "1e-3", "m mega": "1", "g giga": "1e3", "t tera": "1e6"}
)
_PER_SECOND = ("/s", "/sec", "/second")
_BIT_RATES = [bit + per for bit in ("b", "bit", "bits") for per in ("", "ps", *_PER_SECOND)]
_BYTE_RATES = [byte + per for byte in ("byte", "bytes") for per in _PER_SECOND]
RATE: Units = _spelt({"k": "1e-3", "m meg": "1", "g ge gbe gig gige": "1e3", "t": "1e6"}) | {
    prefix + unit: str(Decimal(size) * bits)
    for prefix, size in _RATE_PREFIXES.items()
    for units, bits in ((_BIT_RATES, 1), (_BYTE_RATES, 8))
    for unit in units
    if prefix + unit != "b"
}
TIME: Units = _spelt(
    {
        "ns nsec nanosecond nanoseconds": "1e-9",
        "us µs μs usec usecs microsecond microseconds": "1e-6",
        "ms msec msecs millis millisecond milliseconds": "1e-3",
        "s sec secs second seconds": "1",
        "m min mins minute minutes": "60",
        "h hr hrs hour hours": "3600",
        "d day days": "86400",
        "w wk week weeks": "604800",
    }
)
# Beside a link, `m` is more likely its length.
DELAY: Units = {unit: str(Decimal(size) * 1000) for unit, size in TIME.items() if unit != "m"}
SIZE: Units = _spelt({"b byte bytes octets": "1", "bit bits": "0.125"}) | {
    unit: str(size)
    for power, prefix in enumerate(("kilo", "mega", "giga", "tera", "peta"), 1)
    for units, size in (
        ([prefix[0] + end for end in ("", "b", "byte", "bytes")], 1000**power),
        ([prefix + "byte", prefix + "bytes"], 1000**power),
        ([prefix[0] + "i", prefix[0] + "ib"], 1024**power),
        ([prefix[0] + "bit", prefix[0] + "bits"], 1000**power // 8),
    )
    for unit in units
}
VOLUME: Units = dict(SIZE)  # The same, except that `Gb` is refused; tc writes a burst as `1Mb`.
PLAIN: Units = {}

# The line rates of the carriers' circuits, in Mbit/s.
_CIRCUITS = _spelt(
    {
        "ds0 e0": "0.064",
        "ds1 t1": "1.544",
        "ds2 t2": "6.312",
        "ds3 t3": "44.736",
        "ds4 t4": "274.176",
        "e1": "2.048",
        "e2": "8.448",
        "e3": "34.368",
        "e4": "139.264",
        "stm0": "51.84",
        "fe fastethernet": "100",
        "ge gbe gige gigabitethernet": "1000",
        "tengige tengigabitethernet": "10000",
        "fortygige": "40000",
        "hundredgige": "100000",
    }
)
_CIRCUITS |= {
    f"{family}{level}": str(Decimal("51.84") * level)
    for family in ("oc", "sts")
    for level in (1, 3, 9, 12, 18, 24, 36, 48, 96, 192, 768)
}
_CIRCUITS |= {f"stm{level}": str(Decimal("155.52") * level) for level in (1, 4, 16, 64, 256)}

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_WITH_UNIT = re.compile(rf"([-+]?{_NUMBER})\s*(\S.*)")
_BUNDLE = re.compile(r"([1-9]\d{0,3})\s*[x×*]\s*(.+)|(.+?)\s*[x×*]\s*([1-9]\d{0,3})", re.I)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ISO_DURATION = re.compile(r"p((?:[\d.]+[wd])*)(?:t((?:[\d.]+[hms])+))?")
_TERM = re.compile(r"(\d+(?:\.\d+)?)\s*([a-zµμ]+)[\s,]*")
_PER = re.compile(r"[\s_-]?(?:/|per|[\s_-])[\s_-]?(?=s(?:ec|econd)?$)", re.I)
_BYTES = re.compile(r"[kKMGT]?B(ps|/s|/sec)?")


def parse_number(name: str, value: object, units: Units = PLAIN) -> float:
    """Read a number, or text such as `1.5 Gbit/s`, in the unit that `units` converts to."""
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
        text = " ".join(str(value)[:100].split())
        with_units = _speed if units is RATE else _span if units is TIME else _measure
        if (amount := with_units(name, text, units)) is not None:
            return float(amount)
    raise InputError(f"{name} must be a number, not {quoted(value)}")


def parse_rate(name: str, value: object) -> float:
    """Mbit/s, from `250`, `10G`, `1.5 Gbit/s`, `OC-192` or `2x10Gb/s`."""
    return parse_number(name, value, RATE)


def parse_duration(name: str, value: object) -> float:
    """Seconds, from `90`, `2h`, `1h30m`, `01:30:00` or `PT1H30M`."""
    return parse_number(name, value, TIME)


def plain_unit(unit: str) -> str:
    """`Mbit per s`, `Mbit_s` and SNDlib's `MBITPERSEC` as `Mbit/s` and `MBIT/SEC`."""
    return _PER.sub("/", unit.strip())


def check_unit(name: str, unit: str, units: Units) -> None:
    if unit_size(name, unit, units) is None:
        example = "Gbit/s" if units is RATE else "ms"
        raise InputError(f"{name} must be a unit such as {example}, not {quoted(unit)}")


def unit_size(name: str, unit: str, units: Units) -> Decimal | None:
    """The size of `unit`, if it is one of `units`. One that may be bits or bytes is refused."""
    unit = plain_unit(unit)
    if units is RATE and _BYTES.fullmatch(unit):
        raise InputError(f"{name} in {quoted(unit)} may mean bytes; give it in Mbit/s")
    if units is VOLUME and re.fullmatch("[MGTP]b", unit):
        raise InputError(f"{name} in {unit!r} may mean bits; write {unit.upper()} or {unit}it")
    size = units.get(unit.lower())
    return None if size is None else Decimal(size)


def _measure(name: str, text: str, units: Units) -> Decimal | None:
    found = _WITH_UNIT.fullmatch(text)
    size = unit_size(name, found[2], units) if found else None
    return Decimal(found[1]) * size if found and size else None


def _speed(name: str, text: str, units: Units) -> Decimal | None:
    """A rate with its unit, a carrier's name for one, or several of either, as in `2x10G`."""
    times = 1
    if bundle := _BUNDLE.fullmatch(text):
        times, text = int(bundle[1] or bundle[4]), bundle[2] or bundle[3]
    circuit = _CIRCUITS.get(re.sub(r"[\s_-]|(?<=\d)c$", "", text.lower()))
    each = Decimal(circuit) if circuit else _measure(name, text, units)
    return None if each is None else times * each


def _span(name: str, text: str, units: Units) -> Decimal | None:
    """A length of time in one unit or in several."""
    if (single := _measure(name, text, units)) is not None:
        return single
    text = text.lower()
    if clock := _CLOCK.fullmatch(text):
        text = "{}d{}h{}m{}s".format(*clock.groups("0"))
    elif iso := _ISO_DURATION.fullmatch(text):
        text = "".join(iso.groups(""))
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text) or any(unit not in units for _, unit in terms):
        return None
    return sum((Decimal(number) * Decimal(units[unit]) for number, unit in terms), Decimal())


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
        wanted += " Mbit/s" * (value < math.inf and name.endswith(("capacity", "rate")))
    elif value <= 0 < least < 1:
        wanted = "above 0"
    else:
        wanted = f"at least {least:g}"
    raise InputError(f"{name} must be {wanted}, not {quoted(value).removesuffix('.0')}")
