"""VLAN ids and sets of them, as files and requests write them. VLAN 0 stands for no tag."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from typing import Any

from .errors import InputError, quoted

UNTAGGED, LAST_VLAN = 0, 4094
ALL_VLANS = frozenset(range(LAST_VLAN + 1))

_RANGE = re.compile(r"([0-9]{1,9})(?: *(?:-|\u2013|\.\.) *([0-9]{1,9}))?")


def parse_vlan(given: Any) -> int | None:
    """One VLAN; None for `any`."""
    text = str(given).strip().lower()
    if text in ("any", "untagged"):
        return None if text == "any" else UNTAGGED
    if not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= LAST_VLAN):
        raise InputError(
            f"vlan must be from 1 to {LAST_VLAN}, 'untagged' or 'any', not {quoted(given)}"
        )
    return int(text)


@lru_cache(1024)
def parse_vlans(text: str) -> frozenset[int]:
    """
    >>> sorted(parse_vlans("untagged, 100-102"))
    [0, 100, 101, 102]
    """
    vlans: set[int] = set()
    for part in (part.strip().lower() for part in text.split(",")):
        if part in ("any", "all", "untagged", "none"):
            vlans |= {"untagged": {UNTAGGED}, "none": set()}.get(part, ALL_VLANS)
            continue
        found = _RANGE.fullmatch(part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= LAST_VLAN:
            raise InputError(
                f"vlans must list ids from 1 to {LAST_VLAN}, rising ranges such as 100-199, "
                f"or 'untagged', not {quoted(part)}"
            )
        vlans.update(range(first, last + 1))
    return frozenset(vlans)


def describe_vlans(vlans: Iterable[int]) -> str:
    """
    >>> describe_vlans({0, 1, 2, 3, 7})
    'untagged,1-3,7'
    """
    ids = sorted(vlans)
    parts = ["untagged"] * (UNTAGGED in ids)
    for _, run in groupby(enumerate(filter(None, ids)), lambda pair: pair[1] - pair[0]):
        first, *rest = (vlan for _, vlan in run)
        parts.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(parts) or "none"


def vlan_name(vlan: int) -> int | str:
    """As the API shows it."""
    return vlan or "untagged"
