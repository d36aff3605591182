"""What `tests/released/record.py` and the tests beside it share. It uses only the API."""

import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from driven import T0, Driven
from live import eventually

from pricepath.testbed import generate_bookings, simulate
from pricepath.topologies import load_network

RELEASES = {name: Path(__file__).parents[1] / "released" / name for name in ("0.1.0", "2380fdb")}
HOUR = 3600
OPERATOR, TENANT = "n" * 16, "r" * 16
CUT = 0  # The link of `mesh.json` that is down in the market's ledgers.
INVOICES = f"/v1/invoices?since=0&until={T0 + 24 * HOUR:.0f}"
ROUTES = {
    "market": ("/v1/maintenance", "/v1/ports", "/v1/refusals", "/v1/account?tenant=Zo%C3%AB"),
    "auction": ("/v1/relays", "/v1/settlements"),
}
EVERY_LEDGER = ("/v1/flows", "/v1/history", "/v1/links", "/v1/revenue", INVOICES)


def assert_holds(now, was, place="", *, clock_runs=False):
    """`now` has all that `was` has, and may have more fields."""
    if isinstance(was, dict):
        # What a flow that is up has held, and with a duration its charge, grow with the clock.
        up = clock_runs and was.get("state") == "up"
        growing = ("held", "charge" if was.get("duration") else "") if up else ()
        for key in was:
            assert key in now, f"{place}.{key} is gone"
            if key not in growing:
                assert_holds(now[key], was[key], f"{place}.{key}", clock_runs=clock_runs)
    elif isinstance(was, list):
        assert len(now) == len(was), place
        for number, pair in enumerate(zip(now, was, strict=True)):
            assert_holds(*pair, f"{place}[{number}]", clock_runs=clock_runs)
    elif isinstance(was, float):
        # A billionth of a Unix time is two seconds, so times get a bound of their own.
        assert now == pytest.approx(was, rel=1e-13 if was > 1e9 else 1e-9), place
    else:
        assert now == was, place


def restore(dump, state):
    """Make a ledger from its SQL, in a new file or at the URL of an empty database."""
    if isinstance(state, Path):
        with closing(sqlite3.connect(state)) as db:
            db.executescript(dump.read_text("utf-8"))
    else:
        with psycopg.connect(state) as db:
            db.execute(dump.read_text("utf-8"))
    return state


def start(release, mechanism, folder, state, kind=Driven):
    """A controller at T0, to which the switches of the release's `mesh.json` connect in `with`."""
    network, tokens = release / "mesh.json", release / "tokens.yaml"
    flags = (network, "--mechanism", mechanism, "--tokens", tokens, "--state", state)
    return kind(folder, load_network(network), *flags, token=OPERATOR, wait=False)


def ask(net, route):
    status, answer, _ = net.controller.send("GET", route, Authorization=f"Bearer {OPERATOR}")
    assert status == 200, answer
    return answer


def answers(net, mechanism):
    """What a controller tells from its ledger alone, before a switch has connected."""
    told = {route: ask(net, route) for route in (*EVERY_LEDGER, *ROUTES[mechanism])}
    return told | {"events": list(net.client.events(after=0, follow=False))}


def prices(net):
    """Quotes over the coming day, once the switches are back."""

    def back():
        assert net.client.health()["switches"] == len(net.switches)
        assert all(delivered(net, flow) for flow in net.client.flows(state="up"))

    eventually(back)
    return {
        f"{src} {dst} {hours}": net.client.quote(src, dst, 3, start=T0 + hours * HOUR, duration=600)
        for src, dst in (("s1", "s4"), ("s2", "s1"))
        for hours in (0, 3, 15)
    }


def delivered(net, flow):
    """Whether one of its frames gets through the switches' rules."""
    if "circuit" not in flow:
        return net.delivers(flow["src"], flow["dst"], flow["match"]["dst_port"])
    sender, receiver = net.hosts[flow["src"]], net.hosts[flow["dst"]]
    sent, wanted = (
        receiver.mac + sender.mac + b"\x81\x00" + end["vlan"].to_bytes(2) + b"\x88\xb5any frame"
        for end in (flow["circuit"]["src"], flow["circuit"]["dst"])
    )
    before = len(receiver.frames)
    sender.send(sent)
    return wanted in receiver.frames[before:]


def advance(net, seconds):
    """Move the clock to so long after T0, by way of each moment at which something is due."""
    while net.now < T0 + seconds:
        due = [T0 + seconds]
        for flow in net.client.flows():
            due += [flow.get("renews"), flow.get("lapses")]
            due += [piece[edge] for piece in flow["schedule"] for edge in ("start", "end")]
        net.at(min(moment for moment in due if moment and moment > net.now) - T0)


def result_file(release):
    """What `--json` gives for a few bookings of every kind."""
    network = load_network(release / "mesh.json")
    trace = generate_bookings(network, days=0.02, load=1.5, seed=1)
    return simulate(network, trace, "exponential").to_dict()
