"""The controller's state as the API's documents."""

import time
from typing import Any

from ...topologies import Network
from .. import framework
from ..engine.loop import Engine
from ..model.numbers import finite_or_null

STALLED_SECONDS = 30.0


def links(engine: Engine) -> list[dict[str, Any]]:
    """Each direction of each link. Call it on the engine's task."""
    state = engine.state
    loads, network = state.reservations.loads, state.topology.network
    columns = (loads.usable, loads.reserved, state.learner.mechanism.prices(loads))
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
            "measured": engine.monitor.measured(hop.out) if hop else 0.0,
            "price": finite_or_null(price),
        }
        for arc, hop, up, reserved, price in zip(
            network.arcs, state.topology.hops, *columns, strict=True
        )
    ]


class NetworkMap:
    """The nodes and their places. Keep it off the engine's task: a layout can take seconds."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._laid_out: tuple[Network | None, list[dict[str, Any]]] = None, []

    def document(self) -> dict[str, Any]:
        state = self._engine.state
        network = state.topology.network
        known, nodes = self._laid_out
        if known is not network:
            if framework.ON_RYU:
                from eventlet import tpool

                nodes = tpool.execute(_lay_out, network)  # A green thread would stop all others.
            else:
                nodes = _lay_out(network)
            self._laid_out = network, nodes
        return {"name": network.name, "mechanism": state.settings.mechanism, "nodes": nodes}


def _lay_out(network: Network) -> list[dict[str, Any]]:
    from ...topologies.layout import positions

    places = positions(network).items()
    return [{"name": name, "x": round(x, 5), "y": round(y, 5)} for name, (x, y) in places]


def health(engine: Engine) -> dict[str, Any]:
    """Safe on any task, so that it answers even while the engine is stuck."""
    state = engine.state
    book = state.reservations
    trouble = state.unwritable
    if time.monotonic() - engine.last_round > STALLED_SECONDS + state.settings.switch_timeout:
        trouble = "the controller has stalled"
    switches = list(state.switches.connected.values())
    return {
        "status": trouble or "ok",
        "switches": sum(switch.installed is not None for switch in switches),
        "flows": {"up": len(book.flows) - len(book.down), "down": len(book.down)},
    }
