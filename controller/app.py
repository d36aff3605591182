"""The Ryu app: a thin shell that turns the framework's events into the engine's.

`pricepath controller` starts it with its Service. Under `ryu-manager pricepath.controller.app`
it makes its own, from the file that PRICEPATH_SETTINGS names.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .framework import App, handler, ofp, ofp_event
from .openflow import events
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
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPGroupFeaturesStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp_event.EventOFPMeterStatsReply,
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPQueueGetConfigReply,
    ofp_event.EventOFPQueueStatsReply,
]


class Pricepath(App):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, service: Service | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if service is None:
            file = os.environ.get("PRICEPATH_SETTINGS")
            service = Service(read_settings(Path(file)) if file else Settings())
        self._service = service
        self._connections = Connections(service.post, service.settings.switch_timeout)

    def start(self) -> None:
        super().start()
        self._service.start()

    def stop(self) -> None:
        self._service.stop()
        super().stop()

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
        if seat := self._connections.seat(event.msg.datapath):
            seat.ports.take_status(event.msg)

    @on(ofp_event.EventOFPPortDescStatsReply, MAIN)
    def _ports_listed(self, event: Any) -> None:
        if seat := self._connections.seat(event.msg.datapath):
            seat.ports.take_list(event.msg)

    @on(ofp_event.EventOFPPortStatsReply, MAIN)
    def _counted(self, event: Any) -> None:
        if seat := self._connections.seat(event.msg.datapath):
            seat.ports.take_counters(event.msg)

    @on(ofp_event.EventOFPFlowRemoved, MAIN)
    def _rule_removed(self, event: Any) -> None:
        seat = self._connections.seat(event.msg.datapath)
        if seat and event.msg.reason == ofp.OFPRR_IDLE_TIMEOUT:
            self._service.post(events.WentIdle(seat.channel, event.msg.cookie))

    @on(_TAPPED, [HANDSHAKE, CONFIG, MAIN])
    def _untapped(self, event: Any) -> None:
        """During the handshake, and under `ryu-manager`, whose connections cannot be tapped."""
        self._connections.take(event.msg.datapath, bytes(event.msg.buf))
