"""Traces with bookings, windows, transfers and renewals, and their totals."""

import json
from dataclasses import replace

import pytest
from calendars import DIAMOND, transfer

from pricepath.cli.experiments.results import print_results
from pricepath.mechanisms import PostedPrice, Request
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.testbed import generate_requests, simulate
from pricepath.testbed.results.packing import pack_decisions, unpack_decisions
from pricepath.testbed.results.streaming import json_pieces
from pricepath.topologies import InputError, Link, Network

LINE = Network([Link("a", "d", 10)])
TRACE = [
    Request("a", "d", 10, 20, time=0, start=10, duration=5, tenant="physics"),
    Request("a", "d", 4, time=1, start=8, duration=3, deadline=30, max_total=50),
    transfer(40, 5, 40, value=70, time=2, start=6),
    transfer(40, 5, 12, time=3, start=10),
]


class Linear(PostedPrice):
    def prices(self, loads):
        return 1 + loads.reserved


class ByTerm(Linear):
    prices_vary, term, notice = True, 10.0, 2.0


def test_totals_count_each_kind_for_its_whole_stay(capsys):
    result = simulate(LINE, TRACE, Linear)
    spans = [[(p.start, p.end) for p in decision.schedule] for decision in result.decisions]
    assert spans == [[(10, 15)], [(15, 18)], [(6, 10), (18, 22)], []]
    assert (result.value, result.revenue) == (100 + 50 + 70, 50 + 12 + 40)
    assert result.peak_utilization == 1
    shown = json.loads("".join(json_pieces(result)))
    assert shown == result.to_dict()
    first, *_, last = shown["decisions"]
    assert (first["tenant"], first["total"], last["earliest_finish"]) == ("physics", 50, 23)
    assert first["schedule"] == [{"start": 10, "end": 15, "paths": first["paths"]}]
    assert unpack_decisions(pack_decisions(result.decisions)) == result.decisions
    print_results([result], details=True, as_json=False)
    assert "refused: capacity, earliest finish 23" in capsys.readouterr().out


def test_the_social_cost_is_that_of_the_time_booked():
    booking = Request("a", "d", 5, time=0, start=100, duration=4)
    assert simulate(LINE, [booking], "congestion").cost == pytest.approx(4 * 0.5 / (1 - 0.5))


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "market"])
def test_naming_a_tenant_changes_no_decision_or_total(name):
    trace = generate_requests(DIAMOND, 60, duration=10)
    plain = simulate(DIAMOND, trace, name)
    named = simulate(DIAMOND, [replace(request, tenant="t") for request in trace], name)
    assert "schedule" not in json.dumps(plain.to_dict())
    bare = [replace(d, schedule=(), charges=(), total=None) for d in named.decisions]
    assert bare == plain.decisions
    for total in ("value", "revenue", "cost", "peak_utilization"):
        assert getattr(named, total) == pytest.approx(getattr(plain, total))


@pytest.mark.parametrize("notice", [0.0, 2.0])
def test_a_flow_with_no_duration_is_renewed_until_its_price_passes_its_value(notice):
    trace = [
        Request("a", "d", 1, 2, time=0),
        Request("a", "d", 1, 50, time=0),
        Request("a", "d", 1, time=0, max_total=45),
        Request("a", "d", 5, time=11, start=30, duration=100),
        Request("a", "d", 1, 0, time=55, duration=1),
    ]
    result = simulate(LINE, trace, type("Term", (ByTerm,), {"notice": notice}))
    spans = [[(p.start, p.end) for p in decision.schedule] for decision in result.decisions[:3]]
    assert spans == [[(0, 30)], [(0, 60)], [(0, 10)]]
    assert [decision.total for decision in result.decisions[:3]] == pytest.approx([30, 240, 30])
    assert result.value == 2 * 30 + 50 * 60 + 45


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"time": 5, "start": 4}, "request 1: start 4 is before it arrives, at 5"),
        ({"time": 5, "duration": 1, "deadline": 5}, "request 1: deadline 5 is not after"),
        ({"start": 1e9}, "request 1: start is 11,574.1 days ahead"),
        ({"volume": 9}, "needs a deadline"),
        ({"deadline": 9}, "needs a duration"),
        ({"volume": 9, "duration": 1, "deadline": 9}, "not both"),
        ({"value": 1, "max_total": 1}, "not both"),
        ({"start": 9, "duration": 1, "deadline": 9}, "not after start"),
        ({"start": float("nan")}, "start"),
        ({"tenant": ""}, "tenant must be a name"),
    ],
)
def test_impossible_terms_are_named(terms, message):
    with pytest.raises(InputError, match=message):
        simulate(LINE, [Request("a", "d", 1, **terms)])
