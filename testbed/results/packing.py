"""A run's decisions as compact text, to pass from one job of a sweep to another."""

import base64
import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from operator import attrgetter
from typing import Any

from ...mechanisms.decision import Backup, Charge, Decision, Path, Piece

_NAMES = [field.name for field in fields(Decision) if field.name != "paths"]
_values = attrgetter(*_NAMES)
_path_values = attrgetter(*(field.name for field in fields(Path)))


def pack_decisions(decisions: Iterable[Decision]) -> str:
    """Nothing is lost, since a plug-in's hindsight problem may read any field.

    >>> decisions = [Decision((Path(("a", "b"), (0,), 0.1),), 2.0), Decision(reason="price")]
    >>> unpack_decisions(pack_decisions(decisions)) == decisions
    True
    """
    rows = [(list(map(_path_values, d.paths)), _values(d)) for d in decisions]
    return base64.b64encode(zlib.compress(json.dumps(rows, default=_plain).encode(), 1)).decode()


def unpack_decisions(text: str) -> list[Decision]:
    return [_decision(*row) for row in json.loads(zlib.decompress(base64.b64decode(text)))]


def _decision(paths: list[Any], values: list[Any]) -> Decision:
    # Rows from before there were schedules stop short, and the later fields keep their defaults.
    given = dict(zip(_NAMES, values, strict=False))
    schedule = (Piece(start, end, _paths(held)) for start, end, held in given.pop("schedule", ()))
    charges = (Charge(*charge) for charge in given.pop("charges", ()))
    return Decision(_paths(paths), schedule=tuple(schedule), charges=tuple(charges), **given)


def _paths(rows: list[Any]) -> tuple[Path, ...]:
    return tuple(_path(*row) for row in rows)


def _path(
    nodes: list[str], arcs: list[int], rate: float, reverse_rate: float = 0.0, backup: Any = None
) -> Path:
    backup = backup and Backup(*map(tuple, backup))
    return Path(tuple(nodes), tuple(arcs), rate, reverse_rate, backup)


def _plain(value: Any) -> Any:
    """Plug-ins may answer with NumPy's numbers, and with any kind of mapping."""
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return dict(value) if isinstance(value, Mapping) else value.tolist()
