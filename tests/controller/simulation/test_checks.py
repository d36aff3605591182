"""Each check of the seeded run can fail: on a false answer, or a fault that it was not told of."""

import re
from dataclasses import replace
from itertools import count

import pytest
from commands import ROOT
from simulation import T0
from simulation.checks.facts import Place, Window
from simulation.checks.finding import Finding
from simulation.seeded import maintenance, scene_of, tenants
from simulation.seeded.run import finish, staged

HARMS = {}
NUMBERS = count(1)
LIST, ONE = "GET /v1/flows", "POST /v1/flows"


def found_by(check, words):
    def register(harm):
        HARMS[harm.__name__] = harm, check, words
        return harm

    return register


def request(rate=2, **terms):
    number = next(NUMBERS)
    body = {"name": f"t{number}", "src": "10.0.0.1", "dst": "10.0.0.2", "rate": rate}
    body |= {"match": {"protocol": "udp", "dst_port": number}, "duration": 600}
    return {name: term for name, term in (body | terms).items() if term is not None}


def book(stage, rate=2, who="free", **terms):
    return stage.model.bookings.get(tenants.ask(stage, who, request(rate, **terms))[1].get("id"))


def lie(stage, call, edit, status=None):
    """From now on, the answers to a call are edited. In a list of flows, the last one is.

    With a `status`, the call is not even made.
    """
    honest = stage.call

    def edited(method, route, *args, **headers):
        lying = re.fullmatch(call, f"{method} {route}")
        code, answer = (status, {}) if lying and status else honest(method, route, *args, **headers)
        if lying:
            edit(answer["flows"][-1] if call == LIST else answer)
        return code, answer

    stage.call = edited


def hide(stage, link):
    """Cut a link behind the checker's back."""
    stage.world.set_link(link, up=False)
    stage.controller.work()


def window(stage, **options):
    maintenance.add_window(stage, {"link": 0, "start": T0 + 200, "end": T0 + 300}, **options)


@found_by("links", "has 2 of 1 Mbit/s at 100")
def a_link_is_overbooked_later(stage):
    book(stage, start=T0 + 100)
    stage.facts.capacities[0] = 1


@found_by("links", "link 1 from s3 has 2 of 1")
def a_backup_has_no_room(stage):
    book(stage, protect=True)
    stage.facts.capacities[1] = 1


@found_by("ports", "s2:1")
def a_port_is_overbooked(stage):
    book(stage)
    stage.facts.port_capacities[Place("s2", 1)] = 1


@found_by("drained", "maintenance 1")
def a_flow_is_on_a_drained_link(stage):
    book(stage)
    stage.facts.windows[1] = Window(T0 + 100, T0 + 200, 0, None)


@found_by("claims", "share a VLAN")
def two_circuits_have_one_vlan(stage):
    ends = {end: {"node": f"s{n}", "port": 9, "vlan": "any"} for n, end in ((2, "src"), (3, "dst"))}
    one, other = (book(stage, match=None, **ends) for _ in range(2))
    other.claims = one.claims


@found_by("limits", "3 Mbit/s")
def a_rate_limit_is_passed(stage):
    stage.facts.limits["free"] = {"max_rate": 2, "budget": 1e9}
    book(stage, 3)


@found_by("limits", "owes")
def a_budget_is_passed(stage):
    stage.facts.limits["free"] = {"max_rate": 9, "budget": 0.001}
    book(stage)


@found_by("answer", "duration")
def an_answer_is_short(stage):
    lie(stage, ONE, lambda flow: flow.update(expires=flow["expires"] - 1))
    book(stage)


@found_by("kept", "the rate 1")
def a_rate_changes(stage):
    book(stage)
    lie(stage, LIST, lambda flow: flow.update(rate=1))


@found_by("kept", "was acknowledged, and is gone")
def a_booking_is_lost_in_a_crash(stage):
    book(stage)
    stage.world.crash()
    stage.world.query("DELETE FROM flows")
    stage.world.restart()


@found_by("kept", "released before its time")
def a_flow_ends_unasked(stage):
    stage.call("DELETE", f"/v1/flows/{book(stage).id}")


@found_by("kept", "no tenant was told")
def a_flow_is_booked_in_secret(stage):
    stage.call("POST", "/v1/flows", request())


@found_by("hole", "100 s")
def a_stay_has_a_hole(stage):
    book(stage)
    lie(stage, LIST, lambda flow: flow["schedule"][0].update(end=T0 + 500))


@found_by("terms", "`avoid`")
def a_path_breaks_its_terms(stage):
    book(stage, avoid=["s3"])
    detour = {"nodes": ["s1", "s3", "s2"], "links": [2, 1]}
    lie(stage, LIST, lambda flow: flow["schedule"][0]["paths"][0].update(detour))


@found_by("terms", "`at_risk`")
def a_gap_is_not_shown(stage):
    book(stage, start=T0 + 100)
    lie(stage, LIST, lambda flow: flow["schedule"][0].update(paths=[]))


@found_by("timing", "is scheduled")
def a_flow_does_not_start(stage):
    book(stage, start=T0 + 100)
    lie(stage, LIST, lambda flow: flow.update(state="scheduled"))
    stage.pass_time(100, rounds=False)


@found_by("up", "port at one of its ends is down")
def a_flow_is_up_without_its_host(stage):
    book(stage)
    stage.facts.dark.add(Place("s2", 1))


@found_by("up", "cut")
def a_flow_is_up_on_a_cut_link(stage):
    book(stage)
    stage.facts.cut.add(0)


@found_by("frames", "leave at no port")
def a_switch_lacks_the_rules(stage):
    stage.model.changed.add(book(stage).id)
    stage.world.wipe("s2")


@found_by("frames", "not one meter of 2")
def a_meter_is_wrong(stage):
    stage.model.changed.add(book(stage).id)
    for meter in stage.world.switches["s1"].meters.values():
        meter.rate //= 2


@found_by("carried", "is down, and s1-s2 has room")
def a_flow_is_down_for_nothing(stage):
    book(stage)
    hide(stage, 0)
    hide(stage, 1)


@found_by("backup", "s1-s3-s2 has room")
def a_backup_is_missing_for_nothing(stage):
    book(stage, protect=True)
    hide(stage, 1)


@found_by("refusal", "unreachable by s1-s2")
def a_request_is_refused_for_nothing(stage):
    hide(stage, 0)
    hide(stage, 1)
    book(stage)


@found_by("bill", "billed for 11 s, and was up for 10")
def too_much_time_is_billed(stage):
    book(stage)
    stage.pass_time(10, rounds=False)
    lie(stage, LIST, lambda flow: flow.update(held=flow["held"] + 1))


@found_by("bill", "for 10 s, at")
def the_price_is_not_the_agreed_one(stage):
    book(stage)
    stage.pass_time(10, rounds=False)
    lie(stage, LIST, lambda flow: flow.update(charge=flow["charge"] * 1.01))


@found_by("bill", "not up")
def a_flow_that_has_not_begun_is_charged(stage):
    book(stage, start=T0 + 100)
    lie(stage, LIST, lambda flow: flow.update(charge=1))


@found_by("invoices", "and invoiced 0")
def an_invoice_lacks_a_line(stage):
    book(stage)
    stage.pass_time(10, rounds=False)
    lie(stage, "GET /v1/invoices.*", lambda answer: answer["invoices"].clear())
    finish(stage)


@found_by("leftovers", "still booked")
def room_is_never_freed(stage):
    lie(stage, "GET /v1/links", lambda answer: answer["links"][0].update(reserved=1))
    finish(stage)


@found_by("less", "up from")
def less_costs_more(stage):
    lie(stage, "PATCH .*", lambda flow: flow.update(total=3 * flow["total"]))
    tenants.lessen(stage, book(stage, start=T0 + 100), {"rate": 1})


@found_by("less", "was refused")
def less_is_refused(stage):
    tenants.lessen(stage, book(stage), {"rate": 99})


@found_by("quote", "pays")
def a_quote_is_not_the_price(stage):
    lie(stage, "POST /v1/quotes", lambda quote: quote.update(payment=0))
    tenants.ask_after_quote(stage, "free", request())


@found_by("untouched", "a dry run has changed flow 1")
def a_dry_run_moves_a_flow(stage):
    book(stage)
    lie(stage, "POST /v1/maintenance", lambda _: hide(stage, 0) or stage.facts.cut.add(0))
    stage.unwritten = True  # So that only the flows are compared, and not the events.
    window(stage, rehearsed=True)


@found_by("dry run", "foresaw")
def a_dry_run_foresees_wrongly(stage):
    book(stage)
    lie(stage, "POST /v1/maintenance", lambda shown: shown["id"] or shown["moved"].clear())
    window(stage, rehearsed=True)


@found_by("undone", "keeps a detour")
def a_cancelled_window_leaves_its_detour(stage):
    flow = book(stage)
    window(stage)
    detour = flow.shown["schedule"]
    lie(stage, LIST, lambda shown: shown.update(schedule=detour))
    stage.repairs["window", 1]()


@found_by("precedence", "which flow 1 lacks")
def a_newcomer_gets_promised_room(stage):
    book(stage, 8, start=T0 + 100, avoid=["s3"])
    window(stage)
    stage.facts.windows.clear()
    stranded = stage.model.bookings[1].shown
    stage.call("DELETE", "/v1/flows/1")
    stage.call("DELETE", "/v1/maintenance/1")
    honest = stage.get
    stage.get = lambda route: {"flows": [stranded, *honest(route)["flows"]]}
    book(stage, 3, start=T0 + 200, duration=50)


@found_by("one answer", "'overlap'")
def a_request_and_a_change_disagree(stage):
    book(stage, 7, start=T0 + 100, duration=100, avoid=["s3"])
    terms = {"volume": 2e8, "deadline": T0 + 320, "duration": None, "avoid": ["s3"]}
    book(stage, 7, **terms)
    lie(stage, "PATCH .*", lambda answer: answer.update(reason="overlap"), 409)
    tenants.take_a_pause(stage)


@found_by("status", "got 507")
def a_call_fails(stage):
    with stage.world.unwritable():
        _, problem = stage.call("POST", "/v1/flows", request())
    stage.check_status("POST", "/v1/flows", 507, problem)


@pytest.mark.parametrize("name", HARMS)
def test_a_check_finds(name):
    harm, check, words = HARMS[name]
    scene = replace(scene_of(0), mechanism="index", shape="12 23 31")
    with staged(scene) as stage, pytest.raises(Finding) as caught:
        harm(stage)
        stage.model.check_all_again()
        stage.stale = True
        stage.look()
    assert caught.value.check == check and words in caught.value.detail, caught.value


def test_the_checks_import_nothing_of_the_controller():
    files = list((ROOT / "tests/support/simulation/checks").glob("*.py"))
    assert files and not [
        f for f in files if re.search(r"import pricepath|from pricepath", f.read_text())
    ]
