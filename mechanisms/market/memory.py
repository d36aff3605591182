"""What `market` has learned, as JSON data. Arrays are little-endian and in Base64."""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat

from ...topologies import InputError
from ..adaptive.memory import ArcName, unpacking
from .clearing import Cleared
from .forecast import Forecast
from .history import NO_ROOM, RECORD, Records
from .sample import SLOTS, WEEK


class Learned(NamedTuple):
    """After `lessons` forecasts. It names its nodes and arcs, so that it can outlive its network.

    The records' ends are positions in `nodes`. Requests have been seen from `origin` to `now`.
    """

    lessons: int
    period: float
    origin: float
    now: float
    nodes: Sequence[str]
    arcs: Sequence[ArcName]
    records: Records
    forecast: Forecast

    def moved_to(self, nodes: Sequence[str], arcs: Sequence[ArcName], guess: Forecast) -> "Learned":
        """On another network. Its `nodes` come first, and a new link starts from `guess`."""
        position = {
            name: number for number, name in enumerate(dict.fromkeys([*nodes, *self.nodes]))
        }
        renumbered = np.array([position[name] for name in self.nodes], dtype=np.int64)
        records = self.records.copy()
        records["src"], records["dst"] = renumbered[records["src"]], renumbered[records["dst"]]
        known = {name: number for number, name in enumerate(self.arcs)}
        kept = [number for number, name in enumerate(arcs) if name in known]
        scale, slots = self.forecast.typical / guess.typical, self.forecast.cells.price.shape[1]
        fresh = Cleared(guess.cells.price * scale, guess.cells.flow, guess.cells.surplus * scale)
        cells = Cleared(*(part.repeat(slots, axis=1) for part in fresh))
        for part, old in zip(cells, self.forecast.cells, strict=True):
            part[kept] = old[[known[arcs[number]] for number in kept]]
        forecast = replace(self.forecast, cells=cells)
        return self._replace(nodes=list(position), arcs=arcs, records=records, forecast=forecast)


def stored(learned: Learned) -> dict[str, Any]:
    forecast = learned.forecast
    return learned._asdict() | {
        "version": 1,
        "nodes": list(learned.nodes),
        "arcs": list(map(list, learned.arcs)),
        "records": b64encode(learned.records.tobytes()).decode(),
        "forecast": vars(forecast)
        | {
            "slots": forecast.cells.price.shape[1],
            "cells": b64encode(np.array(forecast.cells, "<f4").tobytes()).decode(),
            "leads": forecast.leads.tolist(),
            "to_come": forecast.to_come.tolist(),
        },
    }


class _Forecast(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    slots: int
    cells: str
    typical: PositiveFloat
    mean_rate: PositiveFloat
    days: Annotated[float, Field(ge=0)]
    tick: PositiveFloat
    leads: Annotated[list[float], Field(min_length=1)]
    to_come: list[Annotated[float, Field(ge=0, le=1.001)]]


class _Memory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    version: Literal[1]
    lessons: NonNegativeInt
    period: PositiveFloat
    origin: float
    now: float
    nodes: list[str]
    arcs: list[ArcName]
    records: str
    forecast: _Forecast


def recalled(memory: Any) -> Learned:
    """The argument of `stored`. InputError if the memory is damaged."""
    with unpacking():
        read = _Memory.model_validate(memory)
        kept = read.forecast
        records = np.frombuffer(b64decode(read.records, validate=True), RECORD)
        numbers = np.frombuffer(b64decode(kept.cells, validate=True), "<f4").astype(np.float64)
        cells = Cleared(*numbers.reshape(len(Cleared._fields), len(read.arcs), kept.slots))
    sound = (
        kept.slots in (1, SLOTS, SLOTS * WEEK),
        len(kept.leads) == len(kept.to_come),
        np.isfinite(numbers).all() and (numbers >= 0).all() and cells.surplus.all(),
        all((records[end] < len(read.nodes)).all() for end in ("src", "dst")),
        all(np.isfinite(records[name]).all() for name in ("start", "lead", "slack", "weight")),
        (records["rate"] > 0).all() and (records["length"] > 0).all(),
        (records["outcome"] <= NO_ROOM).all() and not np.isnan(records["log_value"]).any(),
    )
    if not all(sound):
        raise InputError("its packed numbers are damaged")
    pace = (kept.tick, np.array(kept.leads), np.array(kept.to_come))
    forecast = Forecast(cells, kept.typical, kept.mean_rate, kept.days, *pace)
    times = (read.period, read.origin, read.now)
    return Learned(read.lessons, *times, read.nodes, read.arcs, records, forecast)
