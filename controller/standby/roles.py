"""OpenFlow's roles, which keep a deposed controller from writing to a switch."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..framework import background, hub
from ..model.ports import PortState
from ..openflow import events
from ..openflow.channel import Channel

if TYPE_CHECKING:
    from ..ledger.postgresql.lease import Lease, Term

log = logging.getLogger("pricepath")

Post = Callable[[events.Event], None]

_STATEFUL = (events.Connected, events.Disconnected, events.PortChanged, events.Rejected)


@dataclass
class _Switch:
    channel: Channel
    ports: dict[int, PortState]
    claim: range = range(0)  # The xids of the role request and its barrier, while they are out.
    deliver: Post | None = None  # Set once the switch has made this controller its master.


class Roles:
    """It stands between the connections and the engine, which only the active controller has.

    A new connection may write everything, also one of a controller that was deposed long ago. So
    the engine hears of a switch only once that has accepted this term's generation as its master's.
    """

    def __init__(self, lease: "Lease") -> None:
        self._lease = lease
        self._lock = threading.Lock()  # Nothing waits while it is held, so it suits eventlet too.
        self._switches: dict[int, _Switch] = {}
        self._leading: tuple[Term, Post] | None = None

    def __len__(self) -> int:
        return len(self._switches)

    def lead(self, term: "Term", deliver: Post) -> None:
        with self._lock:
            self._leading = term, deliver
            for switch in self._switches.values():
                switch.claim = switch.channel.ask_role(term.generation, master=True)

    def follow(self) -> None:
        """Call it once the engine has stopped."""
        with self._lock:
            self._leading = None
            for switch in self._switches.values():
                switch.claim, switch.deliver = range(0), None
                switch.channel.ask_role(self._lease.generation, master=False)

    def post(self, event: events.Event) -> None:
        """Any task may call it."""
        switch = self._switches.get(event.channel.dpid)
        if switch and (deliver := switch.deliver) and not isinstance(event, _STATEFUL):
            deliver(event)
            return
        with self._lock:
            switch = self._switches.get(event.channel.dpid)
            if isinstance(event, events.Connected):
                self._replace(switch, _Switch(event.channel, dict(event.ports)))
            elif switch and switch.channel is event.channel:
                self._take(switch, event)

    def _replace(self, former: _Switch | None, switch: _Switch) -> None:
        if former:
            former.channel.close()
            if former.deliver:
                former.deliver(events.Disconnected(former.channel))
        self._switches[switch.channel.dpid] = switch
        if self._leading:
            background(self._claim, switch)
        else:  # A slave is spared the packet-ins.
            switch.channel.ask_role(self._lease.generation, master=False)

    def _claim(self, switch: _Switch) -> None:
        """Not straight after a pause: a switch that has restarted would take any generation."""
        while not self._lease.current:
            hub.sleep(0.01)
        with self._lock:
            if self._leading and not (self._leading[0].ended or switch.claim or switch.deliver):
                switch.claim = switch.channel.ask_role(self._leading[0].generation, master=True)

    def _take(self, switch: _Switch, event: events.Event) -> None:
        match event:
            case events.Disconnected(channel):
                del self._switches[channel.dpid]
            case events.PortChanged(_, number, None):
                switch.ports.pop(number, None)
            case events.PortChanged(_, number, state) if state:
                switch.ports[number] = state
            case events.Rejected(_, xid, error) if xid in switch.claim:
                self._refused(switch, error)
            case events.Rejected(channel, _, error) if error.startswith("OFPBRC_IS_SLAVE"):
                if self._leading and switch.deliver:
                    self._leading[0].end(f"the switch with dpid {channel.dpid} has another master")
            case events.Confirmed(channel, xid) if self._leading and xid in switch.claim:
                deliver = self._leading[1]
                deliver(events.Connected(channel, dict(switch.ports)))
                switch.claim, switch.deliver = range(0), deliver
                return
        if switch.deliver:
            switch.deliver(event)

    def _refused(self, switch: _Switch, error: str) -> None:
        name = f"the switch with dpid {switch.channel.dpid}"
        if not error.startswith("OFPRRFC_STALE"):
            log.warning("%s has no roles, so it cannot keep a deposed controller out", name)
            return
        switch.claim = range(0)
        log.error("%s has had a master of a later generation, and is left alone", name)
        if self._leading and self._lease.away:  # Otherwise the database says who is active.
            self._leading[0].end(f"{name} has another master")
