"""The Ryu app: a thin shell that turns the framework's events into the engine's.

`pricepath controller` starts it with its Service. Under `ryu-manager pricepath.controller.app`
it makes its own, from the file that PRICEPATH_SETTINGS names.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .framework import App, handler, ofp, ofp_event
from .openflow import events
from .openflow.channel import Channel, decode_port
from .openflow.datapath import QuickDatapath
from .openflow.reader import Reader
from .service import Service
from .settings import Settings, read_settings

Handler = Callable[[Any, Any], None]

MAIN, DEAD = handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER
on: Callable[..., Callable[[Handler], Handler]] = handler.set_ev_cls
_TAPPED = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPPacketIn,
]


def _is_real(port: int) -> bool:
    """Whether a cable or a host can be on it. The other reserved numbers only name actions."""
    return bool(port <= ofp.OFPP_MAX or port == ofp.OFPP_LOCAL)


class Pricepath(App):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, service: Service | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if service is None:
            file = os.environ.get("PRICEPATH_SETTINGS")
            service = Service(read_settings(Path(file)) if file else Settings())
        self._service = service
        self._channels: dict[Any, Channel] = {}
        self._readers: dict[Any, Reader] = {}

    def start(self) -> None:
        super().start()
        self._service.start()

    def stop(self) -> None:
        self._service.stop()
        super().stop()

    def _post(self, message: Any, kind: type[events.Event], *details: Any) -> None:
        if channel := self._channels.get(message.datapath):
            self._service.engine.post(kind(channel, *details))

    @on(ofp_event.EventOFPStateChange, [MAIN, DEAD])
    def _state_changed(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == MAIN:
            channel = self._channels[datapath] = Channel(datapath)
            reader = self._readers[datapath] = Reader(channel, self._service.engine.post)
            if isinstance(datapath, QuickDatapath):
                datapath.tap(reader.take)
            ports = {n: port for n, port in list(datapath.ports.items()) if _is_real(n)}
            self._post(event, events.Connected, {n: decode_port(ports[n]) for n in ports})
        else:
            self._post(event, events.Disconnected)
            self._channels.pop(datapath, None)
            self._readers.pop(datapath, None)

    @on(ofp_event.EventOFPPortStatus, MAIN)
    def _port_changed(self, event: Any) -> None:
        message, port = event.msg, event.msg.desc
        if _is_real(port.port_no):
            state = None if message.reason == ofp.OFPPR_DELETE else decode_port(port)
            self._post(message, events.PortChanged, port.port_no, state)

    @on(ofp_event.EventOFPPortStatsReply, MAIN)
    def _counted(self, event: Any) -> None:
        ports = {port.port_no: (port.tx_bytes, port.rx_packets) for port in event.msg.body}
        self._post(event.msg, events.Counted, time.monotonic(), ports)

    @on(ofp_event.EventOFPFlowRemoved, MAIN)
    def _rule_removed(self, event: Any) -> None:
        if event.msg.reason == ofp.OFPRR_IDLE_TIMEOUT:
            self._post(event.msg, events.WentIdle, event.msg.cookie)

    @on(_TAPPED, MAIN)
    def _untapped(self, event: Any) -> None:
        """Under `ryu-manager`, whose connections cannot be tapped."""
        if reader := self._readers.get(event.msg.datapath):
            reader.take(bytes(event.msg.buf))
