"""The controller's state as the API's documents."""

from typing import Any

from ...topologies import Network
from .. import framework
from ..engine.loop import Engine
from ..model.numbers import finite_or_null

STALLED_SECONDS = 30.0


def links(engine: Engine) -> list[dict[str, Any]]:
    """Each direction of each link. Call it on the engine's task."""
    parts = engine.parts
    parts.store.tick()
    loads, network = parts.store.reservations.loads, parts.network.topology.network
    aside = parts.store.reservations.calendar.backups.set_aside(loads.now or 0)
    columns = (
        [
            hop and hop not in parts.conditions.dead and parts.conditions.ready(p.dpid for p in hop)
            for hop in parts.network.topology.hops
        ],
        (loads.reserved - aside).round(9),
        aside,
        parts.learner.mechanism.prices(loads),
    )
    return [
        {
            "from": arc.src,
            "to": arc.dst,
            "link": arc.link,
            "from_port": hop and hop.out.number,
            "to_port": hop and hop.into.number,
            "up": bool(up),
            "capacity": finite_or_null(arc.capacity),
            "delay": network.links[arc.link].delay,
            "reserved": float(reserved),
            "backup": float(backup),
            "measured": engine.monitor.measured(hop.out) if hop else 0.0,
            "price": finite_or_null(price),
        }
        for arc, hop, up, reserved, backup, price in zip(
            network.arcs, parts.network.topology.hops, *columns, strict=True
        )
    ]


class NetworkMap:
    """The nodes and their places. Keep it off the engine's task: a layout can take seconds."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._laid_out: tuple[Network | None, list[dict[str, Any]]] = None, []

    def document(self) -> dict[str, Any]:
        parts = self._engine.parts
        network = parts.network.topology.network
        known, nodes = self._laid_out
        if known is not network:
            if framework.ON_RYU:
                from eventlet import tpool

                nodes = tpool.execute(_lay_out, network)  # A green thread would stop all others.
            else:
                nodes = _lay_out(network)
            self._laid_out = network, nodes
        return {
            "name": network.name,
            "mechanism": parts.settings.mechanism,
            "term": parts.learner.mechanism.term,
            "nodes": nodes,
        }


def _lay_out(network: Network) -> list[dict[str, Any]]:
    from ...topologies.layout import positions

    places = positions(network).items()
    return [{"name": name, "x": round(x, 5), "y": round(y, 5)} for name, (x, y) in places]


def health(engine: Engine) -> dict[str, Any]:
    """Safe on any task, so that it answers even while the engine is stuck."""
    parts = engine.parts
    book = parts.store.reservations
    trouble = parts.ledger.unwritable
    if parts.clock.elapsed() - engine.last_round > STALLED_SECONDS + parts.settings.switch_timeout:
        trouble = "the controller has stalled"
    switches = list(parts.switches.connected.values())
    if switches and all(switch.unfit for switch in switches):
        trouble = trouble or "no switch can be used; `pricepath switches` says why"
    unusable = sum(bool(switch.unfit or switch.silence) for switch in switches)
    return {
        "status": trouble or ("degraded" if unusable else "ok"),
        "switches": sum(switch.ready for switch in switches),
        "unusable_switches": unusable,
        "flows": {state: len(ids) for state, ids in book.in_state.items()},
    }
