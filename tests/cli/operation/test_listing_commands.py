"""What the commands that list and follow print, and the filters that they take."""

import json
import signal

import pytest
from commands import refusal, run, run_json
from scripted import Fabric

from pricepath.cli.operation.offers import show_price
from pricepath.cli.operation.times import parse_past
from pricepath.cli.operation.wording import in_command_terms


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    with Fabric(tmp_path_factory.mktemp("commands"), "line:3") as net:
        net.book("10.0.0.1", "s2", 3, 1, name="backup", tenant="r\x1b[2Jed")
        net.book("s2", "s3", 2, 2)
        net.client.release(net.book("s1", "s2", 1, 3)["id"])
        net.book("s1", "s3", 8, 4)
        events = net.client.events(flow=2)
        net.set_link(1, up=False)
        next(events)
        yield net


def test_lists_take_filters_and_say_what_is_wrong(net):
    api = ("--api", net.controller.url)
    *_, down, up, why = run("flows", "--sort", "trouble", *api).stdout.splitlines()
    assert down.split()[:5] == ["2", "down", "operator", "s2", "s3"]
    assert up.split()[:5] == ["1", "up", "r\\x1b[2Jed", "s1", "s2"] and "backup" in up
    assert why.endswith("link s2 to s3 failed, and there is no other path")

    def ids(*words):
        return [flow["id"] for flow in run_json(*words, *api)["flows"]]

    assert ids("flows", "--search", "BACK", "--state", "up", "--node", "s1") == [1]
    assert ids("history", "--newest", "--limit", "2", "--since", "1h ago") == [3, 2]
    assert "7 Mbit/s would fit" in run("refusals", "--reason", "capacity", *api).stdout
    assert run("revenue", "--tenant", "operator", *api).stdout == "0.7928\n"
    assert "did you mean 'down'?" in refusal("flows", "--state", "dwn", *api)
    message = refusal("request", "s1", "s2", "1", "--protocol", "udp", "--dst-port", "70000", *api)
    assert "--dst-port must be at most 65535, not 70000" in message
    with pytest.warns(UserWarning, match="did you mean 'state'"):
        net.client.flows(stat="down")


def test_events_in_words_and_as_json(net):
    api = ("--api", net.controller.url)
    link, flow = run("events", "--last", "2", *api).stdout.splitlines()
    assert link.endswith("link s2 to s3 down: s2:3 to s3:2")
    assert flow.endswith("flow 2 (operator, s2 to s3) down: no path: unreachable")
    lines = run("events", "--flow", "3", "--json", *api).stdout.splitlines()
    assert [json.loads(line)["event"] for line in lines] == ["admitted", "released"]


def test_the_client_follows_events_through_a_crash(net):
    net.controller.command += ["--api", net.controller.url.removeprefix("http://")]
    events = net.client.events(kind="flow")
    net.client.release(2)
    assert next(events)["event"] == "released"
    net.restart(signal.SIGKILL, wait=False)
    net.client.release(1)
    assert next(events).items() >= {"flow": 1, "event": "released"}.items()


@pytest.mark.parametrize(
    "price, shown",
    [
        (0, "0"),
        (0.1 + 0.2, "0.3"),
        (0.79271, "0.7928"),
        (12345.1, "12346"),
        (1.00001e-7, "1.001e-07"),
    ],
)
def test_a_price_is_rounded_up_so_that_it_can_be_offered(price, shown):
    assert show_price(price) == shown


def test_a_message_names_flags_but_leaves_the_users_text():
    assert in_command_terms("max_hops must be 1, not 'max_hops'") == (
        "--max-hops must be 1, not 'max_hops'"
    )


@pytest.mark.parametrize(
    "typed, hours",
    [("08:00 UTC", 4), ("13:00 UTC", 23), ("sun 13:00 UTC", 167), ("fri 12:00 UTC", 48),
     ("yesterday 12:00 UTC", 24), ("90m ago", 1.5)],
)  # fmt: skip
def test_a_time_in_the_past_is_the_latest_such(typed, hours):
    sunday_noon = 1_899_979_200
    assert parse_past("--since", typed, sunday_noon) == sunday_noon - hours * 3600
