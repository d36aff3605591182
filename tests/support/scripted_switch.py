"""An OpenFlow 1.3 switch in Python, whose quirks and faults a test chooses. See `scripted`."""

import socket
import struct
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from scripted_tables import Refused, Tables, read_match

from pricepath.controller.framework import ofp

# One frame or message at a time, in all switches: a frame crosses the network within one call.
TURN = threading.RLock()
MAX_HOPS = 64
WRITES = (ofp.OFPT_FLOW_MOD, ofp.OFPT_METER_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_PACKET_OUT)


def message(kind, xid, body=b""):
    return struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body


@dataclass
class Port:
    """`peer` takes each frame that leaves, and the number of switches that it has crossed."""

    peer: Callable | None = None
    up: bool = True
    speed: float = 10  # Mbit/s.
    counts: Counter = field(default_factory=Counter)


@dataclass(eq=False)
class Switch(Tables):
    """Every field may be changed while it runs.

    Each port has the `queues`, and drops what is sent to another. Without `counts`, counters are
    all ones. Without `states_limits`, it claims more room than it has. It answers the multipart
    types in `refuses` with an error. `intercept(kind, xid, body)` sees each message first, and
    may raise Refused, or return True to swallow it. `received` counts messages by type.
    """

    dpid: int
    queues: tuple = (0, 1)
    counts: bool = True
    states_limits: bool = True
    refuses: tuple = ()
    seconds_per_rule: float = 0
    intercept: Callable | None = None
    ports: dict = field(default_factory=dict)
    received: Counter = field(default_factory=Counter)
    connection: socket.socket | None = None

    def __post_init__(self):
        self.awake = threading.Event()
        self.awake.set()
        self.generation, self.roles = None, {}  # Each main connection's OpenFlow role.

    def connect(self, port, auxiliary=0):
        """Connect to a controller on loopback, or to a World's, once. The tables stay."""
        if not isinstance(port, int):
            return port.accept(self)
        connection = socket.socket()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.connect(("127.0.0.1", port))
        connection.sendall(message(ofp.OFPT_HELLO, 0))
        if not auxiliary:
            self.connection = connection
            with TURN:
                self.roles[connection] = ofp.OFPCR_ROLE_EQUAL
        threading.Thread(target=self._serve, args=(connection, auxiliary), daemon=True).start()
        return connection

    def disconnect(self):
        connection, self.connection = self.connection, None
        if connection:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    @contextmanager
    def silent(self):
        """It forwards, but reads nothing from the controller until the block ends."""
        self.awake.clear()
        try:
            yield
        finally:
            self.awake.set()

    def wipe(self):
        with TURN:
            self.rules, self.meters, self.groups = {}, {}, {}

    def cookies(self):
        """The cookies of the flows' rules that it holds."""
        return {rule.cookie for rule in self.select()} - {0}

    def set_port(self, number, *, up):
        with TURN:
            reason = ofp.OFPPR_MODIFY if number in self.ports else ofp.OFPPR_ADD
            self.ports.setdefault(number, Port()).up = up
            status = struct.pack("!B7x", reason) + self.describe(number)
            self.send(message(ofp.OFPT_PORT_STATUS, 0, status))

    def send(self, data, connection=None):
        with TURN, suppress(OSError):
            if connection:
                connection.sendall(data)
            elif self.generation is not None:
                self._tell_all(data)
            elif self.connection:
                self.connection.sendall(data)

    def _tell_all(self, data):
        """A slave hears only of ports. What a frozen controller has no room for is dropped."""
        for connection, role in self.roles.items():
            if role != ofp.OFPCR_ROLE_SLAVE or data[1] == ofp.OFPT_PORT_STATUS:
                with suppress(OSError):
                    connection.send(data, socket.MSG_DONTWAIT)

    def _take_role(self, connection, xid, body):
        role, generation = struct.unpack("!I4xQ", body)
        if self.generation is not None and generation < self.generation:
            raise Refused(ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)
        self.generation = generation
        for other, held in self.roles.items():
            if role == held == ofp.OFPCR_ROLE_MASTER:
                self.roles[other] = ofp.OFPCR_ROLE_SLAVE
        self.roles[connection] = role
        return message(ofp.OFPT_ROLE_REPLY, xid, body)

    def _answer_as(self, connection, kind, xid, body, auxiliary):
        if kind == ofp.OFPT_ROLE_REQUEST:
            return self._take_role(connection, xid, body)
        if kind in WRITES and self.roles.get(connection) == ofp.OFPCR_ROLE_SLAVE:
            raise Refused(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)
        return self.answer(kind, xid, body, auxiliary)

    def arrive(self, number, frame, hops=0):
        assert hops < MAX_HOPS, "a frame is going round a loop"
        with TURN:
            if self._is_up(number):
                counts = self.ports[number].counts
                counts["rx_packets"] += 1
                counts["rx_bytes"] += len(frame)
                self._emit(number, self.forward(number, frame, self._is_up), hops)

    def trace(self, number, frame, meters):
        """The ports and frames that `arrive` would send. It counts and sends nothing."""
        outputs = self.forward(number, frame, self._is_up, 0, meters) if self._is_up(number) else ()
        return [(out, sent) for out, _, sent in outputs if self._is_up(out)]

    def packet_in(self, number, frame):
        head = struct.pack("!IHBBQ", ofp.OFP_NO_BUFFER, len(frame), ofp.OFPR_ACTION, 0, 0)
        match = struct.pack("!HHII4x", ofp.OFPMT_OXM, 12, ofp.OXM_OF_IN_PORT, number)
        return message(ofp.OFPT_PACKET_IN, 0, head + match + bytes(2) + frame)

    def _is_up(self, number):
        return number in self.ports and self.ports[number].up

    def _emit(self, origin, outputs, hops):
        for out, queue, frame in list(outputs):
            if out == ofp.OFPP_CONTROLLER:
                self.send(self.packet_in(origin, frame))
            flooded = out in (ofp.OFPP_FLOOD, ofp.OFPP_ALL)
            for number in self.ports.keys() - {origin} if flooded else [out]:
                if self._is_up(number) and queue in (0, *self.queues):
                    port = self.ports[number]
                    port.counts["tx_packets"] += 1
                    port.counts["tx_bytes"] += len(frame)
                    if port.peer:
                        port.peer(frame, hops + 1)

    def _serve(self, connection, auxiliary):
        due = 0
        with suppress(OSError), connection, connection.makefile("rb") as stream:
            while len(header := stream.read(8)) == 8:
                _, kind, length, xid = struct.unpack("!BBHI", header)
                body = stream.read(length - 8)
                self.awake.wait()
                if len(body) < length - 8:
                    break
                if kind == ofp.OFPT_FLOW_MOD and self.seconds_per_rule:
                    # By a schedule, so that a busy machine does not make it slower still.
                    due = max(due, time.monotonic() - 0.2) + self.seconds_per_rule
                    time.sleep(max(due - time.monotonic(), 0))
                self.take(connection, kind, xid, body, auxiliary)
        with TURN:
            self.roles.pop(connection, None)
        if self.connection is connection:
            self.connection = None

    def take(self, connection, kind, xid, body, auxiliary=0):
        """Act on one message of the controller's, and answer it."""
        self.received[kind] += 1
        try:
            if not (self.intercept and self.intercept(kind, xid, body)):
                with TURN:
                    if answer := self._answer_as(connection, kind, xid, body, auxiliary):
                        self.send(answer, connection)
        except Refused as error:
            details = struct.pack("!HH", *error.args) + message(kind, xid, body)[:64]
            self.send(message(ofp.OFPT_ERROR, xid, details), connection)

    def answer(self, kind, xid, body, auxiliary=0):
        match kind:
            case ofp.OFPT_ECHO_REQUEST | ofp.OFPT_BARRIER_REQUEST:
                return message(kind + 1, xid, body)
            case ofp.OFPT_FEATURES_REQUEST:
                counters = ofp.OFPC_FLOW_STATS | ofp.OFPC_PORT_STATS | ofp.OFPC_QUEUE_STATS
                features = struct.pack("!QIBB2xI4x", self.dpid, 0, self.tables, auxiliary, counters)
                return message(ofp.OFPT_FEATURES_REPLY, xid, features)
            case ofp.OFPT_QUEUE_GET_CONFIG_REQUEST:
                queues = (struct.pack("!IIH6x", q, p, 16) for p in self.ports for q in self.queues)
                return message(kind + 1, xid, body + b"".join(queues))
            case ofp.OFPT_MULTIPART_REQUEST:
                return self._multipart(xid, int.from_bytes(body[:2]), body[8:])
            case ofp.OFPT_FLOW_MOD:
                self.modify_rule(body)
            case ofp.OFPT_METER_MOD:
                self.modify_meter(body)
            case ofp.OFPT_GROUP_MOD:
                self.modify_group(body)
            case ofp.OFPT_PACKET_OUT:
                origin, length = struct.unpack_from("!4xIH", body)
                actions, frame = body[16 : 16 + length], body[16 + length :]
                self._emit(origin, self.act(actions, origin, frame, self._is_up), 0)
            case ofp.OFPT_HELLO | ofp.OFPT_SET_CONFIG | ofp.OFPT_ECHO_REPLY | ofp.OFPT_ERROR:
                pass
            case _:
                raise Refused(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_TYPE)
        return b""

    def _multipart(self, xid, kind, body):
        items = None if kind in self.refuses else self._items(kind, body)
        if items is None:
            raise Refused(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_MULTIPART)
        replies = []
        for start in range(0, len(items) or 1, 200):
            head = struct.pack("!HH4x", kind, start + 200 < len(items))
            data = head + b"".join(items[start : start + 200])
            replies.append(message(ofp.OFPT_MULTIPART_REPLY, xid, data))
        return b"".join(replies)

    def _items(self, kind, body):
        match kind:
            case ofp.OFPMP_DESC:
                return [struct.pack("256s256s256s32s256s", b"Tests", b"Scripted", b"1", b"", b"")]
            case ofp.OFPMP_PORT_DESC:
                return list(map(self.describe, self.ports))
            case ofp.OFPMP_FLOW:
                asked = struct.unpack_from("!B15xQQ", body)
                rules = self.select(*asked, read_match(body[32:])[0])
                return [rule.stats(self.counts, self.seconds()) for rule in rules]
            case ofp.OFPMP_PORT_STATS:
                names = ("rx_packets", "tx_packets", "rx_bytes", "tx_bytes")
                return [
                    struct.pack("!I4x4Q72x", n, *self._counted(*(port.counts[k] for k in names)))
                    for n, port in self.ports.items()
                ]
            case ofp.OFPMP_QUEUE:
                return [struct.pack("!II32x", p, q) for p in self.ports for q in self.queues]
            case ofp.OFPMP_METER:
                return [
                    struct.pack("!IH10xQQ24x", id, 56, *self._counted(m.packets, m.bytes))
                    for id, m in self.meters.items()
                    if int.from_bytes(body[:4]) in (id, ofp.OFPM_ALL)
                ]
            case ofp.OFPMP_METER_CONFIG:
                return [
                    struct.pack("!HHIHHII4x", 24, m.flags, id, ofp.OFPMBT_DROP, 16, m.rate, m.burst)
                    for id, m in self.meters.items()
                ]
            case ofp.OFPMP_METER_FEATURES:
                most = self.max_meters if self.states_limits else Tables.max_meters
                return [struct.pack("!IIIBB2x", most, 1 << ofp.OFPMBT_DROP, self.meter_flags, 1, 0)]
            case ofp.OFPMP_GROUP_FEATURES:
                most = self.max_groups if self.states_limits else Tables.max_groups
                return [struct.pack("!II4I16x", 0b1111, 0, *[most] * 4)]
            case ofp.OFPMP_GROUP_DESC:
                return [
                    struct.pack("!HBxI", 8 + len(buckets), style, id) + buckets
                    for id, (style, buckets) in self.groups.items()
                ]
            case ofp.OFPMP_TABLE_FEATURES:
                most = self.max_rules if self.states_limits else Tables.max_rules
                return [struct.pack("!HB57xI", 64, table, most) for table in range(self.tables)]
        return None

    def _counted(self, *counts):
        return counts if self.counts else [2**64 - 1] * len(counts)

    def describe(self, number):
        port, mac = (
            self.ports[number],
            struct.pack("!BBHH", 6, 0, self.dpid % 2**16, number % 2**16),
        )
        state = ofp.OFPPS_LIVE if port.up else ofp.OFPPS_LINK_DOWN
        name, speed = b"p%d" % number, int(port.speed * 1000)
        return struct.pack("!I4x6s2x16s4xI16xII", number, mac, name, state, speed, speed)
