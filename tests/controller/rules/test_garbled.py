"""No reply, however it is garbled, raises an error on the engine's side of a connection."""

import random
import struct
from collections import Counter
from types import SimpleNamespace

from scripted_switch import Port, Switch, message
from scripted_tables import Refused, parts

from pricepath.controller.framework import ofp, parser
from pricepath.controller.openflow import events
from pricepath.controller.openflow.channel import Channel
from pricepath.controller.openflow.reader import Reader
from pricepath.controller.rules.base_rules import BaseRules
from pricepath.controller.rules.status import describe_switch
from pricepath.controller.rules.sync import Switches


def garbled(draw, reply):
    kind, xid, body = reply[1], int.from_bytes(reply[4:8]), bytearray(reply[8:])
    if body and draw.random() < 0.4:
        for _ in range(draw.randint(1, 6)):
            body[draw.randrange(len(body))] = draw.choice([0, 1, 4, 255, draw.randrange(256)])
        body = body[: draw.choice([len(body)] * 9 + [draw.randrange(len(body))])]
    return message(kind, xid, bytes(body))


def converse(seed, outcomes):
    draw, switches, dumps = random.Random(seed), Switches(0.001), []
    switch = Switch(1, ports={1: Port(), 2: Port()})

    def post(event):
        (dumps.append if isinstance(event, events.Dumped) else switches.replies.put)(event)

    def answer(requests):
        for request in parts(bytes(requests)):
            xid = int.from_bytes(request[4:8])
            try:
                if draw.random() < 0.03:
                    raise Refused(draw.choice([1, 5, 12, 99]), draw.randrange(12))
                replies = switch.answer(request[1], xid, request[8:])
            except Refused as error:
                replies = message(ofp.OFPT_ERROR, xid, struct.pack("!HH", *error.args))
            for reply in parts(replies):
                try:
                    reader.take(garbled(draw, reply))
                except (ValueError, IndexError, struct.error):
                    outcomes["unreadable"] += 1  # That would end the connection, and no more.

    datapath = SimpleNamespace(
        id=1, state=None, address=("", 0), ofproto=ofp, ofproto_parser=parser, send=answer, tap=None
    )
    channel = Channel(datapath)
    reader = Reader(channel, post)
    switches.want(("base", 1), BaseRules().base(1, [2]))
    switches.connect(channel)
    for _ in range(5):
        while dumps:
            outcomes["wrong"] += switches.audited(dumps.pop(0))
        outcomes["failed"] += len(switches.sync())
        outcomes[describe_switch(switches, 1, 1, [2])["state"]] += 1
        switches.audit(1)


def test_garbled_answers_are_mended_or_reported():
    outcomes = Counter()
    for seed in range(300):
        converse(seed, outcomes)
    assert (
        min(outcomes[kind] for kind in ("unreadable", "wrong", "failed", "ready", "unusable")) > 20
    )
