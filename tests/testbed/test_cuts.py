"""Links that are cut in a simulation."""

import json
from dataclasses import replace

import pytest
from commands import run

from pricepath.mechanisms import Request
from pricepath.testbed import generate_bookings, generate_requests, simulate
from pricepath.testbed.results.result import Loss
from pricepath.topologies import InputError, Link, Network, load_network

RING = load_network("ring:4", capacity=10)
MB = 1e6 / 8  # The bytes of one Mbit.


def stay(src, dst, rate, time=0, duration=100, **terms):
    return Request(src, dst, rate, 50, time=time, duration=duration, **terms)


def test_a_backup_saves_what_a_full_network_and_a_late_controller_lose():
    trace = [
        stay("s1", "s2", 4, protect=True),
        stay("s1", "s2", 5),
        stay("s4", "s3", 6, duration=30),
    ]
    result = simulate(RING, trace, "first-come", failures=["s1--s2@10..60"])
    ways = [
        [(p.end, *(len(path.arcs) for path in p.paths)) for p in d.schedule]
        for d in result.decisions
    ]
    assert ways == [[(10, 1), (60, 3), (100, 3)], [(10, 1), (30,), (100, 3)], [(30, 1)]]
    # The unprotected flow finds room when the third one ends.
    assert result.losses == {
        "protected": Loss(1, 1),
        "unprotected": Loss(2, 1, 1, 20, 20 * 5 * MB, 20 * 50),
    }
    for reaction, seconds in ((0, 0), (3, 3), (99, 50)):
        late = simulate(
            RING, trace[:2], "first-come", failures=[("s2", "s1", 10, 60)], reaction=reaction
        )
        assert [loss.seconds for loss in late.losses.values()] == [0, seconds]


def test_requests_keep_off_a_cut_link_and_later_bookings_are_moved_when_they_start():
    trace = [stay("s1", "s2", 6, start=20), stay("s1", "s2", 3, 15), stay("s1", "s2", 1, 70)]
    result = simulate(RING, trace, "first-come", failures=["s1--s2@10..60"])
    assert [len(decision.paths[0].arcs) for decision in result.decisions] == [1, 3, 1]
    assert result.losses == {"unprotected": Loss(3, 1)}
    assert result.peak_utilization == 0.9


def test_a_second_cut_finds_a_flow_protected_again_only_if_the_first_was_mended():
    trace = [stay("s1", "s2", 4, protect=True)]
    for first, lost in (("s1--s2@10..20", 0), ("s1--s2@10..45", 5)):
        failures = [first, "s3--s4@40..50"]
        assert (
            simulate(RING, trace, failures=failures, reaction=0).losses["protected"].seconds == lost
        )


@pytest.mark.parametrize("name", ["exponential", "market", "split"])
def test_a_single_cut_interrupts_no_protected_flow_of_generated_traffic(name):
    network = load_network("sndlib/polska", capacity=20)
    trace = generate_bookings(network, 80, days=0.5, load=0.5, seed=1, windows=0.1, protect=0.5)
    trace = [replace(request, value=None) for request in trace]
    lost = simulate(network, trace, name, failures=["Poznan--Wroclaw@0..1e5"], reaction=1e5)
    assert lost.losses["protected"].hit > lost.losses["protected"].interrupted == 0
    assert lost.losses["unprotected"].interrupted > 0
    # Flows with no end join only here, since `market` may renew one without room for its backup.
    trace[:4] = [replace(r, duration=None, volume=None, deadline=None) for r in trace[:4]]
    cuts = [(k.src, k.dst, 5000 * n, 5000 * n + 12_000) for n, k in enumerate(network.links[:8])]
    assert simulate(network, trace, name, failures=cuts).peak_utilization <= 1


def test_a_share_of_generated_requests_asks_for_protection_and_nothing_else_changes():
    plain, some = (generate_requests(RING, 400, protect=share) for share in (0, 0.25))
    assert [replace(request, protect=False) for request in some] == plain
    assert 70 < sum(request.protect for request in some) < 130


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        ("a--b", "write it as NODE--NODE@START..END"),
        ("a--b#1@1..x", "write it as"),
        ("a--z@1..2", "unknown node"),
        ("a--c@1..2", "no link joins"),
        ("a--b@1..2", "2 links join them; say which"),
        ("a--b#3@1..2", "must be at most 2"),
        ("b--c@2..1", "end must be after its start"),
        ("b--c@2..inf", "end must be finite"),
    ],
)
def test_a_bad_failure_is_named(failure, words):
    network = Network([Link(*ends, 10) for ends in ("ab", "ab", "bc")])
    with pytest.raises(InputError, match=words):
        simulate(network, [Request("a", "b", 1)], failures=[failure])


def test_the_command_reports_losses():
    flags = ["simulate", "ring:4", "--traffic", "30", "--protect", "0.5", "--fail", "s1--s2@0..10"]
    assert "protected flows interrupted" in run(*flags).stdout
    losses = json.loads(run(*flags, "--reaction", "2", "--json").stdout)["losses"]
    assert losses["protected"]["interrupted"] == 0 < losses["unprotected"]["interrupted"]
