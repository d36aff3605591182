"""Filters, sorting and pages, on one controller with flows in every state."""

import pytest
from simulation import T0, World
from tenants import NOC, RED, ask, get, tokens_flag


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    """On the line s1 to s4, whose last link is cut at 20 s. It is then 30 s."""
    folder = tmp_path_factory.mktemp("listing")
    with World(folder, "line:4", *tokens_flag(folder), token=NOC) as net:
        net.book("s1", "s2", 3, 1, tenant="red", duration=1000)
        net.book("s1", "s3", 1, 2, tenant="blue", duration=1000)
        net.book("s3", "s4", 2, 3, tenant="red")
        net.book("s2", "s4", 4, 4, tenant="blue", start=T0 + 500, duration=100)
        net.book("s1", "s2", 1, 5, tenant="red", duration=10)
        net.book("s2", "s1", 5, 6, tenant="red", hold=900)
        net.client.release(net.book("s2", "s3", 1, 7, tenant="blue")["id"])
        net.book("s1", "s3", 9, 8, tenant="red")
        net.book("10.0.0.1", "s2", 1, 9, tenant="blue", value=0)
        net.at(20)
        net.cut(2)
        net.at(30)
        yield net


def ids(answer, name="flows"):
    return [one["id"] for one in answer[name]]


@pytest.mark.parametrize(
    "route, expected",
    [
        ("flows?state=down", [3]),
        ("flows?state=down,pending", [3, 6]),
        ("flows?state=down&state=pending", [3, 6]),
        ("flows?state=&tenant=&limit=", [1, 2, 3, 4, 6]),
        ("flows?tenant=blue", [2, 4]),
        ("flows?node=s2", [1, 2, 4, 6]),
        ("flows?link=1", [2, 4]),
        (f"flows?since={T0 + 700}", [1, 2, 3, 6]),
        ("flows?until=2030-03-17T17:50:00Z", [1, 2, 3, 6]),
        ("flows?q=RED+s4", [3]),
        ("flows?q=10.0.0.3", [2, 3]),
        ("flows?at_risk=true", [4]),
        ("flows?trouble=true", [3, 4]),
        ("flows?trouble=false", [1, 2, 6]),
        ("flows?sort=trouble", [3, 4, 1, 2, 6]),
        ("flows?sort=-rate&limit=2&offset=1", [4, 1]),
        ("flows?sort=-id&after=4", [3, 2, 1]),
        ("flows?after=2&limit=2", [3, 4]),
        ("history?state=expired,released", [5, 7]),
        ("history?tenant=blue&node=s3", [2, 4, 7]),
        (f"history?since={T0 + 15}&tenant=red", [1, 3, 6]),
        ("history?sort=-id&limit=3", [7, 6, 5]),
        ("history?sort=-id&after=3", [2, 1]),
        ("history?after=99", []),
    ],
)
def test_filters_and_orders(net, route, expected):
    assert ids(get(net, f"/v1/{route}")) == expected


@pytest.mark.parametrize(
    "route, name",
    [
        ("flows?sort=id", "flows"),
        ("flows?sort=-id", "flows"),
        ("flows?sort=-charge", "flows"),
        ("history?tenant=red", "flows"),
        ("history?sort=-id&q=s2", "flows"),
        ("refusals?sort=-id", "refusals"),
        ("links?state=up", "links"),
        ("switches?state=ready", "switches"),
        ("invoices?since=0", "invoices"),
    ],
)
def test_following_next_gives_the_whole_list_once(net, route, name):
    whole, paged, following = get(net, f"/v1/{route}")[name], [], f"/v1/{route}&limit=1"
    while following:
        page = get(net, following)
        assert len(page[name]) <= 1 and page.get("total", len(whole)) == len(whole)
        paged, following = paged + page[name], page["next"]
    for one in (*paged, *whole):  # Counters are read between the calls.
        one.update(measured=None, offered=None, dropped=None)
    assert paged == whole and len(whole) > 1


def test_counts_ignore_the_state_and_the_page_but_not_the_tenant(net):
    answer = get(net, "/v1/flows?state=up&limit=0")
    counts = {"pending": 1, "scheduled": 1, "up": 2, "down": 1, "at_risk": 1, "trouble": 2}
    assert answer == {"flows": [], "total": 2, "next": None, "counts": counts}
    own = counts | {"scheduled": 0, "up": 1, "at_risk": 0, "trouble": 1}
    assert get(net, "/v1/flows?limit=0", RED)["counts"] == own


@pytest.mark.parametrize("name", ["flows", "links", "switches", "maintenance"])
def test_with_no_parameter_a_list_comes_alone(net, name):
    assert list(get(net, f"/v1/{name}")) == [name]


def test_a_parameter_that_is_ignored_is_named(net):
    answer = get(net, "/v1/flows?stat=down")
    assert answer["warnings"] == ["unknown query parameter 'stat'; did you mean 'state'?"]
    assert len(answer["flows"]) == 5
    assert get(net, "/healthz?x=1&x=2")["warnings"] == ["unknown query parameter 'x'"]
    assert ask(net, "/v1/flows/99?x=")[1]["warnings"] == ["unknown query parameter 'x'"]
    assert "is in /v1/history" in get(net, "/v1/flows?state=expired")["warnings"][0]
    assert "unknown node 'x'" in get(net, "/v1/history?node=x")["warnings"][0]


@pytest.mark.parametrize(
    "route, message",
    [
        ("flows?state=dwn", "unknown state 'dwn'; did you mean 'down'?"),
        ("flows?node=S1", "unknown node 'S1'; did you mean 's1'?"),
        ("flows?limit=1001", "limit must be a whole number from 0 to 1000, not '1001'"),
        ("flows?offset=-1", "offset must be a whole number, not '-1'"),
        ("flows?sort=rate&after=1", "with another sort, use offset"),
        ("flows?trouble=maybe", "trouble must be true or false"),
        ("history?sort=rate", "unknown sort 'rate'"),
        ("history?tenant=%00", "no NUL"),
        ("revenue?since=2&until=1", "until is before since"),
        ("refusals?since=noon", "since must be a time such as"),
        (f"flows?q={'x' * 1001}", "q has at most 1000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_parameter_is_refused(net, route, message):
    status, problem = ask(net, f"/v1/{route}")
    assert status == 422 and message in problem["detail"]


def test_links_and_switches_by_node_and_state(net):
    down = get(net, "/v1/links?state=down&node=s4")["links"]
    assert [(link["from"], link["to"]) for link in down] == [("s3", "s4"), ("s4", "s3")]
    assert [one["name"] for one in get(net, "/v1/switches?node=s2")["switches"]] == ["s2"]
    assert get(net, "/v1/switches?state=silent")["switches"] == []


def test_one_flow_with_its_events_after_it_has_ended(net):
    flow = get(net, "/v1/history/5", RED)
    assert [(e["event"], e["time"] - T0) for e in flow["events"]] == [
        ("admitted", 0),
        ("expired", 10),
    ]
    assert ask(net, f"/v1/history/{10**30}")[0] == 404


def test_the_parts_of_the_revenue_add_up(net):
    def revenue(query=""):
        return get(net, f"/v1/revenue?{query}")["revenue"]

    charges = {flow["id"]: flow["charge"] for flow in net.client.history()}
    assert revenue() == pytest.approx(sum(charges.values())) and charges[2] > 0 < charges[5]
    assert revenue("tenant=blue") == pytest.approx(charges[2] + charges[7])
    assert revenue("node=s3&tenant=blue") == pytest.approx(charges[2] + charges[7])
    assert revenue("node=s4") == pytest.approx(charges[3], abs=1e-6)
    assert revenue(f"since={T0 + 20}") == pytest.approx(charges[2] / 3)
    assert revenue(f"until={T0 + 5}") + revenue(f"since={T0 + 5}") == pytest.approx(revenue())
    assert ask(net, "/v1/revenue?tenant=rde")[0] == 404


def test_refusals_can_be_looked_up(net):
    answer = get(net, "/v1/refusals")
    shown = [(r["tenant"], r["src"], r["dst"], r["reason"], r["time"]) for r in answer["refusals"]]
    assert shown == [("red", "s1", "s3", "capacity", T0), ("blue", "s1", "s2", "price", T0)]
    assert answer["counts"] == {"capacity": 1, "price": 1} and answer["refusals"][1]["asking"] > 0
    for query, expected in (("reason=price", [2]), ("node=s3", [1]), (f"since={T0 + 1}", [])):
        assert ids(get(net, f"/v1/refusals?{query}"), "refusals") == expected
    assert ids(get(net, "/v1/refusals", RED), "refusals") == [1]


def test_the_totals_have_a_past_and_end_at_the_present(net):
    first, *_, last = get(net, "/v1/totals")["samples"]
    assert (first["time"], last["time"]) == (T0 - 0.5, T0 + 30)  # It starts before T0.
    assert [last[name] for name in ("flows", "up", "down", "rate")] == [5, 2, 1, 4]
    assert (last["reserved"], last["utilization"]) == (3 + 2 + 5, 0.5)
    assert last["revenue"] == pytest.approx(get(net, "/v1/revenue")["revenue"])
    (own,) = get(net, f"/v1/totals?since={T0 + 29}", RED)["samples"]
    assert (own["flows"], own["rate"]) == (3, 3)
    assert own["revenue"] == pytest.approx(get(net, "/v1/revenue", RED)["revenue"])
