"""A port for circuits on each switch, and tagged frames through it."""

import os
import select
import socket
import struct
import time
from contextlib import closing

from pricepath.controller.client import Document
from pricepath.testbed.emulation.machine import run

PORT, CAPACITY = 10, 8
VLANS = range(100, 112)
_KIND = 0x88B5  # The EtherType for experiments.
_EVERY_KIND, _SOL_PACKET, _AUXDATA = 3, 263, 8


def add_port(switch: str) -> None:
    inner = inner_end(switch)
    run("ip", "link", "add", inner, "up", "type", "veth", "peer", "name", outer_end(switch))
    run("ip", "link", "set", outer_end(switch), "up")
    numbered = "set", "Interface", inner, f"ofport_request={PORT}"
    run("ovs-vsctl", "add-port", switch, inner, "--", *numbered)


def inner_end(switch: str) -> str:
    return f"{switch}-vlans"


def outer_end(switch: str) -> str:
    return f"{switch}-site"


def carries(src: Document, dst: Document) -> bool:
    """Whether a frame that enters at one end of a circuit leaves at the other, with its tag."""
    payload = os.urandom(50)
    frame = bytes.fromhex("020000000001 020000000002 8100") + struct.pack("!HH", src["vlan"], _KIND)
    with closing(_tap(src["node"])) as sender, closing(_tap(dst["node"])) as receiver:
        sender.send(frame + payload)
        deadline = time.monotonic() + 0.5
        while select.select([receiver], [], [], max(deadline - time.monotonic(), 0))[0]:
            data, notes, _, (_, _, way, *_) = receiver.recvmsg(2000, 100)
            if data.endswith(payload) and way != socket.PACKET_OUTGOING:
                (tag,) = struct.unpack_from("H", notes[0][2], 16)  # The kernel has taken it off.
                return bool(tag == dst["vlan"])
    return False


def _tap(switch: str) -> socket.socket:
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    tap.setsockopt(_SOL_PACKET, _AUXDATA, 1)
    tap.bind((outer_end(switch), _EVERY_KIND))
    return tap
