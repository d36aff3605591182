"""The quirks that were measured on CPqD's BOFUSS, for a scripted switch."""

import struct
from collections import Counter

from scripted_switch import TURN, message
from scripted_tables import frame_bits, read_match

from pricepath.controller.framework import ofp

DESCRIPTION = b"OpenFlow 1.3 Reference Userspace Switch"
MOST_WAITING = 128


class Bofuss:
    """Makes a switch behave so. Its seconds pass only by `refill`, and `faults` is what broke it.

    The replies to one burst of questions, which share an xid, are all taken to be waiting at once.
    """

    def __init__(self, switch):
        self.faults, self.waiting = [], Counter()
        self._switch, self._forward, self._tokens = switch, switch.forward, {}
        switch.max_meters, switch.queues = 256, ()
        switch.intercept, switch.forward = self._intercept, self._police

    def refill(self):
        """Each bucket is filled to the brim, whatever its meter's rate."""
        with TURN:
            self._tokens = {id: meter.burst for id, meter in self._switch.meters.items()}

    def _police(self, port, frame, is_up, table=0, passed=None):
        bits = frame_bits(port, frame)
        matching = (rule for rule in self._switch.select(table) if bits & rule.mask == rule.value)
        rule = max(matching, key=lambda rule: rule.priority, default=None)
        if rule and (meter := self._switch.meters.get(rule.meter)):
            cost = 1 if meter.flags & ofp.OFPMF_PKTPS else len(frame) * 8 / 1000
            if self._tokens.get(rule.meter, 0) < cost:
                return
            self._tokens[rule.meter] -= cost
        yield from self._forward(port, frame, is_up, table, passed)

    def _intercept(self, kind, xid, body):
        if kind == ofp.OFPT_METER_MOD:
            with TURN:
                self._tokens.pop(int.from_bytes(body[4:8]), None)  # A new meter starts empty.
        if kind != ofp.OFPT_MULTIPART_REQUEST:
            return False
        asked = int.from_bytes(body[:2])
        if asked == ofp.OFPMP_DESC:
            texts = struct.pack("!H6x256s256s256s32s256s", asked, b"", DESCRIPTION, b"", b"", b"")
            self._switch.send(message(ofp.OFPT_MULTIPART_REPLY, xid, texts))
            return True
        if asked == ofp.OFPMP_FLOW:
            chosen = *struct.unpack_from("!B15xQQ", body, 8), read_match(body[40:])[0]
            rules = self._switch.select(*chosen)
            if 16 + sum(48 + len(rule.match + rule.instructions) for rule in rules) >= 2**16:
                return self._break("its list of rules outgrew one message")
        if asked in (ofp.OFPMP_FLOW, ofp.OFPMP_METER):
            self.waiting[self._switch.connection, xid] += 1
            if self.waiting[self._switch.connection, xid] > MOST_WAITING:
                return self._break("too many of its replies were waiting")
        return False

    def _break(self, fault):
        self.faults.append(fault)
        self._switch.disconnect()
        return True
