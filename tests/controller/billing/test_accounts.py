"""Budgets, limits and invoices, through the real controller."""

import csv
import os
import signal
from decimal import Decimal
from itertools import pairwise

import pytest
from commands import refusal, run, run_json
from hypothesis import given
from hypothesis import strategies as st
from live import Controller
from raw_http import ANY_PORTS
from simulation import T0, World
from tenants import tokens_flag

from pricepath.controller import ApiError
from pricepath.controller.api.access import Tokens
from pricepath.controller.ledger.reading import read_history
from pricepath.controller.model.money import Entry
from pricepath.topologies import InputError

APRIL = 1_901_232_000.0
LIMITS = {
    "racer": "budget: 1000",
    "monthly": "budget: 1000.5, budget_period: month",
    "sender": "budget: 1000",
    "slow": "max_rate: 5Mbit/s",
    "holder": "max_flows: 99",
    "=1+1": "max_flows: 99",
}
PRICE = 7**0.5 - 1  # Of a link that is half full.


def token(name):
    return f"{name}-0123456789abcdef"


def tokens():
    lines = [f"- {{name: noc, token: {token('noc')}, role: operator}}"] + [
        f"- {{name: '{name}', token: '{token(name)}', hosts: [10.0.0.0/8], {limits}}}"
        for name, limits in LIMITS.items()
    ]
    ports = "ports: [{node: s1, port: 1}, {node: s2, port: 1, vlans: 7}]"
    lines.append(f"- {{name: guest, token: {token('guest')}, hosts: [10.0.0.2], {ports}}}")
    return "\n".join(["tokens:", *lines])


@pytest.fixture
def net(tmp_path):
    flags = (*tokens_flag(tmp_path, tokens()), "--capacity", 100)
    with World(tmp_path, "line:2", *flags, token=token("noc")) as running:
        running.book("s1", "s2", 50, 1)
        yield running


def tenant(net, name):
    client = net.client_for(token(name))

    def book(rate, port, **fields):
        match = {"protocol": "udp", "dst_port": port}
        return client.request("s1", "s2", rate, match=match, **fields)

    return client, book


def status(call, *arguments, **fields):
    with pytest.raises(ApiError) as caught:
        call(*arguments, **fields)
    return caught.value.status


def test_a_controller_with_tenants_warns_of_what_they_can_do(tmp_path):
    controller = Controller(*ANY_PORTS, *tokens_flag(tmp_path, tokens()), folder=tmp_path)
    assert controller.stop() == 0
    assert "`--mechanism market` closes these ways" in controller.log.read_text()


def test_racing_calls_cannot_pass_a_budget_together(net):
    client, book = tenant(net, "racer")
    terms = {"src": "s1", "dst": "s2", "rate": 1, "duration": 100, "match": {"protocol": "tcp"}}
    calls = [("POST", "/v1/flows", terms | {"start": T0 + 1000 * n}) for n in range(1, 17)]
    sent = net.controller.send_together(calls, Authorization=f"Bearer {token('racer')}")
    answers = [answer for _, answer, _ in sent]
    booked = [flow for flow in answers if flow["admitted"]]
    assert len(booked) == 1000 // (100 * PRICE) == 6
    refused = next(flow for flow in answers if not flow["admitted"])
    assert refused["reason"] == "budget" and "left of a budget of 1000" in refused["detail"]
    account = client.account()
    assert Decimal(account["committed"]) + Decimal(account["left"]) == 1000
    assert client.change(booked[0]["id"], duration=200)["reason"] == "budget"
    assert book(1, 200, hold=9, duration=100)["reason"] == "budget"
    assert net.book("s1", "s2", 1, 200, duration=100, tenant="racer")["reason"] == "budget"
    client.release(booked.pop()["id"])
    assert client.change(booked[0]["id"], duration=200)["admitted"]
    for flow in booked:
        client.release(flow["id"])
    assert client.account()["left"] == "1000.000000"


def test_a_budget_keeps_room_for_what_a_transfer_has_missed(net):
    client, book = tenant(net, "sender")
    transfer = book(1, 251, volume=125_000 * 500, deadline=T0 + 5000)
    net.cut(0)
    net.at(400)
    assert float(client.account()["left"]) == pytest.approx(1000 - transfer["payment"])
    net.cut(0, up=True)
    client.release(transfer["id"])


def test_a_booking_that_is_begun_a_moment_late_is_budgeted_from_its_start(net):
    client, book = tenant(net, "sender")
    ahead = book(1, 252, start=T0 + 1, duration=10)
    *_, stored = read_history(net.folder / "pricepath.db", T0 + 1.05)
    assert (stored["state"], stored["total"]) == ("scheduled", pytest.approx(ahead["total"]))
    net.at(1.05)
    assert client.release(ahead["id"])["charge"] == pytest.approx(0.05 * PRICE, rel=1e-4)


def test_a_rate_limit_holds_at_every_moment(net):
    client, book = tenant(net, "slow")
    flows = [book(4, 300, start=T0 + 100, duration=10), book(5, 301, duration=100)]
    assert status(book, 1.5, 302, start=T0 + 109, duration=10) == 429
    assert status(client.change, flows[1]["id"], duration=101) == 429
    flows.append(book(1, 302, start=T0 + 109, duration=10))
    assert client.account()["peak_rate"] == 5
    for flow in flows:
        client.release(flow["id"])


@pytest.mark.parametrize("deadline", [500, 120], ids=["waits", "slows down"])
@pytest.mark.parametrize("mended", [10, 30], ids=["within its schedule", "after it"])
def test_a_transfer_that_is_planned_anew_keeps_to_the_rate_limit(net, mended, deadline):
    client, book = tenant(net, "slow")
    transfer = book(4, 310, volume=125_000 * 4 * 20, deadline=T0 + deadline)
    book(4, 311, start=T0 + 20, duration=200)
    net.cut(0)
    net.at(mended)
    net.cut(0, up=True)
    while schedule := client.past_flow(transfer["id"])["schedule"]:
        assert client.account()["peak_rate"] <= 5
        net.at(min(t for t in (schedule[0]["start"], schedule[0]["end"]) if t > net.now) - T0)
    assert client.past_flow(transfer["id"])["charge"] == pytest.approx(transfer["total"])
    net.at(500)


def test_a_tenant_has_few_holds_and_cannot_keep_making_new_ones(net):
    client, book = tenant(net, "holder")
    holds = [book(1, 400 + n, hold=100) for n in range(10)]
    assert status(book, 1, 410, hold=100) == 429
    other, _ = tenant(net, "slow")
    for call in (other.commit, other.release, lambda id: other.change(id, rate=2)):
        assert status(call, holds[0]["id"]) == 404
    net.at(100)
    assert client.flows() == [] and status(book, 1, 410, hold=100) == 429
    assert status(other.commit, holds[0]["id"]) == 404
    net.at(3701)
    client.release(book(1, 410, hold=100)["id"])


def test_a_tenant_acts_for_itself_alone(net):
    client, book = tenant(net, "slow")
    assert status(book, 1, 500, tenant="racer") == status(client.account, "racer") == 403
    assert status(client.invoices, "racer") == 403
    assert status(client.add_maintenance, None, T0 + 9000, switch="s1") == 403
    assert status(net.client.account, "racr") == status(net.client.invoices, "racr") == 404


def test_a_tenant_cannot_enlarge_a_flow_between_ends_that_are_not_its_own(net):
    client, _ = tenant(net, "guest")
    terms = {"start": net.now + 100, "duration": 10, "tenant": "guest"}

    def circuit(vlan):
        ends = ({"node": node, "port": 1, "vlan": vlan} for node in ("s1", "s2"))
        return net.client.request(*ends, 2, **terms)

    for own, foreign in (
        (net.book("s2", "s1", 2, 510, "tcp", **terms), net.book("s1", "s2", 2, 511, **terms)),
        (circuit(7), circuit(8)),
    ):
        for more in ({"rate": 3}, {"reverse_rate": 4}, {"duration": 20}, {"start": net.now + 50}):
            assert status(client.change, foreign["id"], **more) == 403
            assert client.change(own["id"], **more)["admitted"]
        assert client.change(foreign["id"], rate=1, duration=5, name="less")["admitted"]
        for flow in (own, foreign):
            client.release(flow["id"])


def test_a_stay_across_two_months_is_billed_and_budgeted_by_the_month(net):
    client, book = tenant(net, "monthly")
    flow = book(1, 600, start=APRIL - 400, duration=600)
    once = tenant(net, "=1+1")[1](1e-3, 601, start=APRIL + 200)
    net.at(APRIL - 400 - T0)
    assert book(1, 602, duration=100)["reason"] == "budget"
    net.at(APRIL + 50 - T0)
    assert client.quote("s1", "s2", 1, duration=300)["admitted"]
    during = client.account()
    assert float(during["charged"]) == pytest.approx(50 * PRICE) and during["period_start"] == APRIL
    net.at(APRIL + 200 - T0)
    net.restart(signal.SIGKILL)
    client, _ = tenant(net, "monthly")
    assert float(client.account()["left"]) == pytest.approx(float(during["left"]), abs=2e-6)

    own = {"PRICEPATH_API": net.controller.url, "PRICEPATH_TOKEN": token("noc")}
    how = {"env": os.environ | own}
    march, april = (
        run_json("invoice", "--month", month, "--tenant", "monthly", **how)["invoices"][0]
        for month in ("2030-03", "2030-04")
    )
    assert [one["lines"][0]["seconds"] for one in (march, april)] == [400, 200]
    assert Decimal(march["total"]) + Decimal(april["total"]) == Decimal(f"{flow['total']:.6f}")
    for invoice in net.client.invoices(since=0):
        assert sum(Decimal(line["amount"]) for line in invoice["lines"]) == Decimal(
            invoice["total"]
        )
    rows = list(
        csv.DictReader(run("invoice", "--month", "2030-04", "--csv", **how).stdout.splitlines())
    )
    assert [(row["tenant"], row["start"], row["amount"]) for row in rows] == [
        ("'=1+1", "2030-04-01T00:03:20Z", f"{once['payment']:.6f}"),
        ("monthly", "2030-04-01T00:00:00Z", april["total"]),
    ]
    table = run("invoice", "--month", "2030-04", **how).stdout
    assert "Invoice for monthly, April 2030" in table and "2030-04-01 00:00:00 UTC" in table
    assert "1,000.500000" in run("account", "--tenant", "monthly", **how).stdout
    assert "2030-05-01T00:00:00Z" in run("account", "--tenant", "monthly", "--csv", **how).stdout
    assert "must be YYYY-MM" in refusal("invoice", "--month", "April", **how)


@given(st.integers(0, 10**30), st.floats(0, 9), st.floats(0, 9), st.lists(st.floats(0, 20)))
def test_an_entrys_shares_of_adjoining_periods_add_up_to_it(amount, start, seconds, cuts):
    entry = Entry(1, "t", "usage", start, start + seconds, amount)
    shares = [entry.share(*period) for period in pairwise([0, *sorted(cuts), 99])]
    assert sum(shares) == amount and min(shares) >= 0


@pytest.mark.parametrize(
    "limits, message",
    [
        ("budget: -1", "budget must be"),
        ("budget: ", "budget"),
        ("budget: 5, budget_period: fortnight", "must be day, week, month, year or a time"),
        ("budget_period: day", "budget_period needs a budget"),
        ("max_rate: fast", "max_rate must be a number"),
        ("budget: 2}\n- {name: a, token: fedcba9876543210, hosts: [10.0.0.1]", "needs the same"),
    ],
)
def test_faulty_limits_are_refused_with_their_line(tmp_path, limits, message):
    file = tmp_path / "tokens.yaml"
    file.write_text(f"tokens:\n- {{name: a, token: {token('a')}, hosts: [10.0.0.1], {limits}}}")
    with pytest.raises(InputError, match=f"tokens.yaml.*[23].*{message}"):
        Tokens(file)
