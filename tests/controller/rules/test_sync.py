"""Whose rules fail, and when tables are asked for, with channels that answer or keep silent."""

import pytest

from pricepath.controller.openflow.channel import Channel
from pricepath.controller.openflow.entries import Rule, matching
from pricepath.controller.openflow.events import Confirmed, Dumped
from pricepath.controller.rules import switch as module
from pricepath.controller.rules.sync import Failure, Switches

AWAKE, SILENT = 1, 2
LOST = Failure(SILENT, "did not answer in 0.01 s", rejected=False)


class Scripted(Channel):
    closed = False

    def __init__(self, dpid, post):
        self.dpid, self._post, self._xid, self.answers = dpid, post, 0, True
        self.dumps = 0

    def ask_dump(self, table_sizes):
        self.dumps += 1
        return self.dumps

    def send(self, _):
        if self.answers:
            self._post(Confirmed(self, self._xid))


def rule(port, out=9):
    return Rule(0, 900, matching(in_port=port), (("output", out),))


def wake(switches, dpid):
    channel = switches.connected[dpid].channel
    channel.answers = True
    switches.audited(Dumped(channel, channel.dumps, [], [], 0))


@pytest.fixture
def switches():
    """Both hold a rule for port 1. The silent one has then not answered for the "first" flow."""
    made = Switches(0.01)
    for dpid in (AWAKE, SILENT):
        made.connect(Scripted(dpid, made.replies.put))
        wake(made, dpid)
    made.want("old", [(AWAKE, rule(1)), (SILENT, rule(1))])
    assert made.sync() == {}
    made.connected[SILENT].channel.answers = False
    made.want("first", [(SILENT, rule(2))])
    made.start_sync()
    return made


def test_a_change_that_is_never_sent_to_a_lost_switch_fails(switches):
    switches.want("heir", [(SILENT, rule(1, out=8))])
    assert switches.sync() == {"first": LOST, "heir": LOST}


def test_what_is_wanted_of_a_switch_after_it_was_lost_fails_in_the_same_sync(switches):
    switches.want("heir", [(AWAKE, rule(1, out=8))])
    switches.start_sync()  # A change waits for what went before it.
    assert not switches.ready(SILENT)
    switches.want("through", [(AWAKE, rule(3)), (SILENT, rule(3))])
    switches.want("beside", [(AWAKE, rule(4))])
    assert switches.sync() == {"first": LOST, "through": LOST}


def test_a_switch_that_wakes_gets_what_was_wanted_meanwhile(switches):
    assert switches.sync() == {"first": LOST}
    switches.want("later", [(SILENT, rule(3))])
    assert switches.sync() == {}
    wake(switches, SILENT)
    assert switches.sync() == {}
    assert set(switches.connected[SILENT].installed.values()) == {rule(1), rule(2), rule(3)}


def test_what_is_wanted_later_keeps_its_turn_and_takes_room(switches):
    switches.connected[AWAKE].fitting.limits[0] = 10
    switches.want_later("early", lambda: [(AWAKE, rule(2)), (AWAKE, rule(3))])
    assert switches.room.free(AWAKE, 0) == 7
    switches.want_later("early", lambda: [(AWAKE, rule(2)), (AWAKE, rule(4))])
    switches.want("heir", [(AWAKE, rule(4, out=8))])
    switches.want_later("last", lambda: [(AWAKE, rule(5))])
    switches.sync()
    held = set(switches.connected[AWAKE].installed.values())
    assert held == {rule(1), rule(2), rule(4, out=8), rule(5)}


def test_audits_share_the_dump_that_is_under_way_until_it_is_overdue(switches, monkeypatch):
    channel = switches.connected[AWAKE].channel
    for _ in range(300):
        switches.audit(AWAKE)
    assert channel.dumps == 2
    wake(switches, AWAKE)
    switches.audit(AWAKE)
    assert channel.dumps == 3
    monkeypatch.setattr(module, "DUMP_SECONDS", 0)
    switches.audit(AWAKE)
    assert channel.dumps == 4


def test_a_lost_switch_is_logged_and_not_judged_by_an_earlier_dump(switches, caplog):
    channel = switches.connected[SILENT].channel
    switches.audit(SILENT)
    earlier = Dumped(channel, channel.dumps, [], [], 0)
    switches.sync()
    assert caplog.messages == ["switch with dpid 2 did not answer in 0.01 s"]
    switches.audited(earlier)
    assert not switches.ready(SILENT)
    wake(switches, SILENT)
    assert switches.ready(SILENT)
