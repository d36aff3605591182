"""A switch's state, abilities and room, as the API shows them."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..openflow.abilities import METER_DUMP, PORT_COUNTERS, PortQueue
from .compiler import Table
from .fitting import KBIT_PER_PACKET
from .switch import Switch
from .sync import Switches
from .wanted import METERS


def describe_switch(
    switches: Switches, dpid: int, queue: int, cabled: Iterable[int]
) -> dict[str, Any]:
    """`queue` is the one for reserved traffic, which the `cabled` ports should have."""
    switch = switches.connected.get(dpid)
    if switch is None:
        absent = dict.fromkeys(("address", "abilities", "rules", "meters"))
        return {"state": "disconnected", "reason": "it is not connected", **absent, "warnings": []}
    state, reason = _state(switch)
    known = switch.installed is not None or switch.unfit is not None

    def room(table: int) -> dict[str, int | None] | None:
        if switch.installed is None:
            return None
        limit, used = switch.fitting.limits.get(table), switches.wanted.counts[dpid][table]
        used = 0 if table == METERS and not switch.fitting.has_meters else used
        return {
            "used": used,
            "limit": limit,
            "free": None if limit is None else max(limit - used, 0),
        }

    return {
        "state": state,
        "reason": reason and f"it {reason}",
        "address": switch.channel.host,
        "abilities": _abilities(switch) if known else None,
        "rules": room(Table.RESERVED),
        "meters": room(METERS),
        "warnings": [f"it {text}" for text in _warnings(switch, queue, cabled)] if known else [],
    }


def _state(switch: Switch) -> tuple[str, str | None]:
    if switch.unfit:
        return "unusable", switch.unfit
    if switch.silence:
        return "silent", switch.silence
    if switch.installed is None:
        return "connecting", "has not yet said what it holds"
    return "ready", None


def _abilities(switch: Switch) -> dict[str, Any]:
    fitting, stated = switch.fitting, switch.fitting.abilities
    queues: dict[str, list[int]] = {}
    for port, id in sorted(stated.queues):
        queues.setdefault(str(port), []).append(id)
    return {
        "description": stated.description,
        "tables": stated.tables,
        "meters": sorted(fitting.meter_features) if fitting.has_meters else [],
        "groups": dict(stated.groups),
        "queues": queues,
        "counters": sorted(stated.counters),
        "refused": dict(stated.refused),
    }


def _warnings(switch: Switch, queue: int, cabled: Iterable[int]) -> Iterator[str]:
    fitting, stated = switch.fitting, switch.fitting.abilities
    queues = stated.queues
    if queue and (bare := [p for p in sorted(cabled) if PortQueue(p, queue) not in queues]):
        ports = f"port{'s' * (len(bare) > 1)} {', '.join(map(str, bare))}"
        yield f"has no queue {queue} on {ports}, so reserved traffic has no priority there"
    if not fitting.has_meters:
        yield "has no meters, so flows can only pass through it, and packet-ins are not limited"
    else:
        for feature, effect in (
            ("packets", f"count packets, so packet-ins are limited at {KBIT_PER_PACKET} kbit each"),
            ("burst", "take a burst size, so the switch chooses their buckets"),
            ("counters", "count, so what they drop is not known"),
        ):
            if feature not in fitting.meter_features:
                yield f"has meters that do not {effect}"
    if fitting.is_bofuss:
        yield "refills meters once a second, so a flow's bucket holds a second of its rate"
        yield "cannot list more than 64 KiB of rules, so it is given fewer than it has room for"
    if METER_DUMP in stated.refused:
        yield "does not list its meters, so an audit cannot see that one has been changed"
    if PORT_COUNTERS in stated.refused:
        yield "gives no port counters, so its links' rates are not measured"
    if switch.rounding:
        yield switch.rounding
    if not switch.unfit:
        for what in sorted({rejection.what for rejection in switch.missing.values()}):
            yield f"{what}, so unreserved traffic may not pass"
    if switch.channel.rival:
        yield f"shares its dpid with a switch at {switch.channel.rival}, which was turned away"
