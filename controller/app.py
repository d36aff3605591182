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
from .openflow.connections import Connections
from .service import Service
from .settings import Settings, read_settings

Handler = Callable[[Any, Any], None]

HANDSHAKE, CONFIG = handler.HANDSHAKE_DISPATCHER, handler.CONFIG_DISPATCHER
MAIN, DEAD = handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER
on: Callable[..., Callable[[Handler], Handler]] = handler.set_ev_cls
_TAPPED = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPDescStatsReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupFeaturesStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp_event.EventOFPMeterStatsReply,
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPQueueGetConfigReply,
    ofp_event.EventOFPQueueStatsReply,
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
        timeout = service.engine.parts.settings.switch_timeout
        self._connections = Connections(service.engine.post, self._announce, timeout)

    def start(self) -> None:
        super().start()
        self._service.start()

    def stop(self) -> None:
        self._service.stop()
        super().stop()

    def _post(self, message: Any, kind: type[events.Event], *details: Any) -> None:
        if channel := self._connections.channel(message.datapath):
            self._service.engine.post(kind(channel, *details))

    def _announce(self, channel: Channel) -> None:
        found = list(channel.datapath.ports.items())
        ports = {number: decode_port(port) for number, port in found if _is_real(number)}
        self._service.engine.post(events.Connected(channel, ports))

    @on(ofp_event.EventOFPSwitchFeatures, [CONFIG, MAIN])
    def _introduced(self, event: Any) -> None:
        if event.msg.auxiliary_id:
            self._connections.add_auxiliary(event.msg.datapath)
        else:
            self._untapped(event)

    @on(ofp_event.EventOFPStateChange, [MAIN, DEAD])
    def _state_changed(self, event: Any) -> None:
        if event.state == MAIN:
            self._connections.add(event.datapath)
        else:
            self._connections.remove(event.datapath)

    @on(ofp_event.EventOFPPortStatus, MAIN)
    def _port_changed(self, event: Any) -> None:
        message, port = event.msg, event.msg.desc
        if _is_real(port.port_no):
            state = None if message.reason == ofp.OFPPR_DELETE else decode_port(port)
            self._post(message, events.PortChanged, port.port_no, state)
            if state and state.up and (channel := self._connections.channel(message.datapath)):
                channel.ask_queues()

    @on(ofp_event.EventOFPPortStatsReply, MAIN)
    def _counted(self, event: Any) -> None:
        ports = {port.port_no: (port.tx_bytes, port.rx_packets) for port in event.msg.body}
        self._post(event.msg, events.Counted, time.monotonic(), ports)

    @on(ofp_event.EventOFPFlowRemoved, MAIN)
    def _rule_removed(self, event: Any) -> None:
        if event.msg.reason == ofp.OFPRR_IDLE_TIMEOUT:
            self._post(event.msg, events.WentIdle, event.msg.cookie)

    @on(_TAPPED, [HANDSHAKE, CONFIG, MAIN])
    def _untapped(self, event: Any) -> None:
        """During the handshake, and under `ryu-manager`, whose connections cannot be tapped."""
        self._connections.take(event.msg.datapath, bytes(event.msg.buf))
