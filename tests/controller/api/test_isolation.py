"""No tenant can read or change what is another's. Every route in the table is tried."""

import json
import re
from urllib.parse import urlencode

import pytest
from driven import T0, Driven
from tenants import BLUE, NOC, RED, TOKENS, ask, get, tokens_flag

from pricepath.controller import Client
from pricepath.controller.api.route_table import Access
from pricepath.controller.api.routes import ROUTES

MARK = "payroll"  # In the name of all that is blue's.
RELAY = "y" * 16
FLOW = {"src": "s1", "dst": "s2", "rate": 1, "match": {"protocol": "udp", "dst_port": 1}}
BODIES = {
    "FlowBody": FLOW | {"tenant": "blue"},
    "BatchBody": {"flows": [FLOW | {"tenant": "blue"}]},
    "ChangeBody": {"rate": 0.5},
    "MaintenanceBody": {"switch": "s1", "end": T0 + 900},
    "ClockBody": {"time": T0 + 900},
    "ReportBody": {"cost": 1},
}
ALWAYS = {"follow": "false", "src": "s1", "dst": "s2"}
PROBES = {"tenant": "blue", "flow": 1, "q": MARK, "node": "s1", "link": 0, "after": 0, "last": 9}
PROBES |= {"since": 0, "state": "up", "sort": "-id", "reason": "capacity", "limit": 0}
# Loads and prices are everyone's, and so follow what others book. They name no tenant or flow.
SHARED = {"/v1/links", "/v1/calendar", "/v1/availability", "/v1/ports", "/v1/totals", "/healthz"}


def calls(route):
    """Each way of aiming a route at blue: by its flows' ids, and by each parameter in turn."""
    always = {name: ALWAYS[name] for name in route.query_names if name in ALWAYS}
    probes = [{name: PROBES[name]} for name in route.query_names if name in PROBES]
    if "after" in route.query_names:
        probes += [probe | {"after": 0} for probe in probes]
    paths = {route.template.format(id=id, name="s1") for id in (1, 2, 3)}
    body = route.body and BODIES[route.body.__name__]
    for path in sorted(paths):
        for probe in ({}, *probes):
            yield f"{path}?{urlencode(always | probe)}", body


def _unmeasured(answer):
    """As text, less what the switches' counters bring in their own time."""
    return re.sub(r'"(offered|measured|dropped)": [^,}]+', "", json.dumps(answer))


def walk(net, token, methods=None):
    answers = {}
    for route in (route for route in ROUTES if not methods or route.method in methods):
        for target, body in calls(route):
            status, answer = ask(net, target, token, route.method, body)
            if route.path == "/v1/events" and status == 200:  # Less the stream's own position.
                events = (line for line in answer.splitlines() if line.startswith("data: "))
                answer = [line for line in events if '"kind": "stream"' not in line]
            answers[route.method, route.template, target] = status, _unmeasured(answer)
    return answers


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("isolation")
    tokens = tokens_flag(folder, f"{TOKENS}  - {{name: s2, token: {RELAY}, role: relay}}\n")
    with Driven(folder, "line:2", *tokens, token=NOC) as net:
        yield net


def test_what_a_tenant_is_answered_does_not_depend_on_what_another_has(net):
    before = walk(net, RED)
    blue = Client(net.controller.url, token=BLUE)
    for port, terms in enumerate(({"key": "k"}, {"hold": 900}, {}, {"rate": 99}), 1):
        match = {"match": {"protocol": "udp", "dst_port": port}}
        blue.request(**FLOW | match | terms, name=MARK)
    blue.release(3)
    own = walk(net, BLUE, ["GET"])
    telling = {path for (_, path, _), (_, text) in own.items() if f'"name": "{MARK}"' in text}
    assert {"/v1/flows", "/v1/flows/{id}", "/v1/history/{id}", "/v1/refusals"} <= telling
    assert blue.revenue() > 0 and len(list(blue.events(after=0, follow=False))) == 4

    for call, (status, text) in walk(net, RED).items():
        assert status < 500 and "blue" not in text and f'"{MARK}"' not in text, call
        assert call[1] in SHARED or (status, text) == before[call], call
    samples = get(net, "/v1/totals", RED)["samples"]
    assert not any(one[name] for one in samples for name in ("flows", "rate", "revenue"))
    red = Client(net.controller.url, token=RED)
    assert red.request(**FLOW, key="k")["detail"] == "the match overlaps another tenant's flow"
    after = walk(net, BLUE, ["GET"])
    assert [call for call in own if call[1] not in SHARED and after[call] != own[call]] == []


def test_a_token_opens_only_the_routes_of_its_role(net):
    for route in (route for route in ROUTES if route.access is not Access.ANYONE):
        target, body = next(calls(route))
        assert ask(net, target, "x" * 16, route.method, body)[0] == 401, target
        for token, role in ((RED, Access.TENANT), (RELAY, Access.RELAY)):
            if route.access is not role:
                assert ask(net, target, token, route.method, body)[0] == 403, target
