"""Faults that the controller once had are put back one at a time, and the seeded run finds each."""

import math
from dataclasses import replace

import pytest
from simulation.seeded import play, scene_of

from pricepath.controller.upkeep import clock_steps
from pricepath.controller.upkeep.conditions import ControllerConditions
from pricepath.mechanisms.planning import changes
from pricepath.mechanisms.records import amended
from pricepath.mechanisms.replanning import planner
from pricepath.mechanisms.replanning.draft import Draft
from pricepath.mechanisms.replanning.planner import Planner
from pricepath.mechanisms.replanning.terms import Terms

FAULTS = {}
SEEDS = 30  # The first finds it. The rest are for when a change to the planner alters that run.


def found_by(*checks, seed, shape="12 23 31 34"):
    def register(put_back):
        FAULTS[put_back.__name__] = put_back, checks, seed, shape
        return put_back

    return register


def after(patch, owner, name):
    """Have the decorated function follow a method. It gets the result and the arguments."""
    method = getattr(owner, name)

    def install(then):
        patch.setattr(owner, name, lambda *args: then(method(*args), *args))

    return install


@found_by("up", seed=1)
def a_change_brings_up_a_flow_that_has_no_host(patch):
    patch.setattr(Draft, "_obstacle", lambda *_: None)

    @after(patch, Planner, "change")
    def _(_, planner, draft, id, *terms):
        with patch.context() as blind:
            blind.setattr(ControllerConditions, "locate", lambda _, flow: flow)
            planner.fill(draft, id)


@found_by("undone", seed=1)
def a_cancelled_window_leaves_its_detours(patch):
    patch.setattr(planner, "return_from", lambda *_: None)


@found_by("hole", seed=1)
def a_change_forgets_what_maintenance_has_stranded(patch):
    @after(patch, Terms, "changed")
    def _(flow, *_):
        kept = (flow.schedule[0], *(one for one in flow.schedule[1:] if one.routes))
        return amended(flow, schedule=kept)


@found_by("less", seed=0)
def asking_for_less_needs_a_working_path(patch):
    patch.setattr(Terms, "_reduced", lambda *_: None)
    patch.setattr(changes._Change, "_kept", lambda *_: None)


@found_by("undone", "precedence", seed=2)
def freed_room_goes_only_to_what_is_near(patch):
    has_gap = planner._has_gap

    @after(patch, Planner, "mark_links")
    def _(_, own):
        def is_near(flow, start, end=math.inf):
            return has_gap(flow, start, min(end, own.book.calendar.now + 60))

        patch.setattr(planner, "_has_gap", is_near)


@found_by("refusal", seed=0, shape="12")
def a_link_that_is_unplugged_for_its_window_is_sold_no_more(patch):
    @after(patch, Planner, "mark_links")
    def _(_, planner):
        book = planner.book
        book.broken = set(planner.conditions.dead)
        book.loads.usable[[book.wiring.arcs[hop] for hop in book.broken]] = False


@found_by("ports", "claims", "kept", seed=0, shape="12")
def a_clock_step_moves_flows_into_their_successors_time(patch):
    patch.setattr(clock_steps, "_until_its_turn", lambda flow, *_: flow)


@found_by("drained", seed=1)
def a_clock_step_moves_flows_into_a_window(patch):
    adopt = Planner.adopt

    def careless(*args):
        with patch.context() as blind:
            blind.setattr(planner, "carve", lambda *_: None)
            adopt(*args)

    patch.setattr(Planner, "adopt", careless)


@found_by("untouched", seed=0)
def a_dry_run_leaves_its_plans(patch):
    add_window = Planner.add_window

    def lasting(planner, draft, window):
        add_window(planner, draft, window)
        for id, entry in draft.entries.items():
            if planner.book.flows[id].schedule[0].routes == entry.former.schedule[0].routes:
                draft.undo.append(lambda flow=planner.book.flows[id]: planner.book.put(flow))

    patch.setattr(Planner, "add_window", lasting)


def scene(seed, shape):
    """A small and busy one, in which what is put back soon matters."""
    busy = {"shape": shape, "unit": 20, "flows": 12, "storm": 4, "unrest": 0.5}
    return replace(scene_of(seed), mechanism="exponential", **busy)


@pytest.mark.parametrize("name", FAULTS)
def test_the_run_finds_that(name, monkeypatch):
    put_back, checks, first, shape = FAULTS[name]
    put_back(monkeypatch)
    findings = (play(scene(seed, shape)).finding for seed in range(first, first + SEEDS))
    finding = next(filter(None, findings), None)
    assert finding and finding.check in checks, finding
