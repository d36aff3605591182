"""Text that a ledger cannot store is refused at each way in, and any other text is kept."""

import json
from contextlib import closing
from urllib.parse import quote

import pytest
from commands import refusal, run
from driven import T0, Driven

from pricepath.controller import Client
from pricepath.controller.api.access import Tokens
from pricepath.controller.ledger.location import locate
from pricepath.controller.ledger.store import Ledger
from pricepath.controller.model.policy import read_policies
from pricepath.controller.notices.webhook_file import read_webhooks
from pricepath.testbed.traffic.traces import read_requests
from pricepath.topologies import InputError, load_network
from pricepath.topologies.text.files import write_file

LATIN_1 = b"Zo\xeb".decode(errors="surrogateescape")  # As Python reads it from a command line.
UNFIT = ("a\ud800", LATIN_1, "a\0b")
FIT = "Zoë 研究 😀 \\ud800"
FLOW = {"src": "s1", "dst": "s2", "rate": 1}
END = {"node": "s1", "port": 1, "vlan": 7}
WINDOW = {"switch": "s1", "start": T0 + 600, "end": T0 + 900}


def bodies(text):
    """Each call with the text in one place, and that place as the error must name it."""
    terms = {name: {name: text} for name in ("name", "start", "deadline", "reverse_rate")}
    terms |= {"avoid[0][1]": {"avoid": [["s1", text]]}, "via[0]": {"via": [text]}}
    for place, term in (terms | {"a key": {text: 1}}).items():
        yield "PATCH", "/v1/flows/1", term, place
    terms |= {name: {name: text} for name in ("tenant", "src", "dst")}
    terms |= {f"match.{name}": {"match": {name: text}} for name in ("protocol", "src_net")}
    terms |= {f"src.{name}": {"src": END | {name: text}, "dst": END} for name in END}
    for place, term in terms.items():
        yield "POST", "/v1/flows", FLOW | term, place
        yield "POST", "/v1/quotes", FLOW | term, place
        yield "POST", "/v1/flows/batch", {"flows": [FLOW, FLOW | term]}, f"flows[1].{place}"
    yield "POST", "/v1/flows", FLOW | {"match": {text: 1}}, "a key of match"
    yield "POST", "/v1/flows", FLOW | {"rate": 99, "tenant": text}, "tenant"  # A refusal is logged.
    for name in ("note", "switch", "end"):
        yield "POST", "/v1/maintenance", WINDOW | {name: text}, name
    yield "POST", "/v1/maintenance", {"link": ["s1", text], "end": T0 + 9}, "link[1]"


@pytest.fixture(params=["sqlite", "postgresql"])
def state(request, tmp_path):
    if request.param == "sqlite":
        return tmp_path / "ledger.db"
    return request.getfixturevalue("postgres").database()


def test_the_api_refuses_unfit_text_and_keeps_any_other(state, tmp_path):
    with Driven(tmp_path, "line:2", "--state", state) as net:

        def assert_refused(method, route, body, place, **headers):
            status, problem, _ = net.controller.send(method, route, body, **headers)
            assert status == 422, (route, body, problem)
            assert problem["detail"].startswith(f"{place} must be UTF-8 text with no NUL")

        key = {"Idempotency-Key": FIT.encode().decode("latin-1")}
        named = json.dumps(FLOW | {"tenant": FIT, "name": FIT}, ensure_ascii=False).encode()
        for _ in range(2):
            assert net.controller.send("POST", "/v1/flows", named, **key)[1]["id"] == 1
        assert net.controller.send("POST", "/v1/flows", FLOW, Idempotency_Key="a\0b")[0] == 400
        assert not net.book("s2", "s1", 99, 5, tenant=FIT, name=FIT)["admitted"]
        net.client.add_maintenance(T0 + 600, T0 + 900, switch="s1", note=FIT)

        for text in UNFIT:
            for call in bodies(text):
                assert_refused(*call)
        for text, encoding in (("\ud800", "utf-8"), ("Zoë", "latin-1"), ("\0", "utf-16")):
            body = json.dumps(FLOW | {"tenant": text}, ensure_ascii=False)
            assert_refused("POST", "/v1/flows", body.encode(encoding, "surrogatepass"), "tenant")
        assert_refused("POST", "/v1/flows", FLOW, "Idempotency-Key", Idempotency_Key="Zo\xeb")
        for text in ("%ED%A0%80", "Zo%EB", "a%00b"):
            for route in ("flows", "history", "refusals", "account", "invoices", "events"):
                assert_refused("GET", f"/v1/{route}?tenant={text}", None, "tenant")
            assert_refused("GET", f"/v1/settlements?node={text}", None, "node")
            assert_refused("GET", f"/v1/availability?src=s1&dst=s2&via={text}", None, "via")
            assert_refused("PUT", f"/v1/relays/{text}", {"cost": 1}, "the path")
        assert "UTF-8" not in net.controller.send("GET", f"/v1/relays/{quote(FIT)}")[1]["detail"]

        net.controller.stop()
        net.controller.start()
        (flow,), (refused,) = net.client.history(tenant=FIT), net.client.refusals()
        assert flow["name"] == flow["tenant"] == refused["name"] == refused["tenant"] == FIT
        assert [window["note"] for window in net.client.maintenance()] == [FIT]


def test_an_event_that_quotes_unchecked_text_is_stored(state):
    with closing(Ledger(locate(state))) as ledger:
        ledger.stage_event(1, T0, "notice", f"é {LATIN_1}\0")
        assert ledger.commit()
        assert ledger.query("SELECT detail FROM events") == [("é Zo\\udceb\0",)]


@pytest.mark.parametrize("text", UNFIT, ids=ascii)
def test_the_client_names_the_field_and_sends_nothing(text, tmp_path):
    client = Client("127.0.0.1:0")  # Nothing can listen there.
    for place, call in {
        "tenant": lambda: client.request("s1", "s2", 1, tenant=text),
        r"avoid\[0\]\[1\]": lambda: client.change(1, avoid=[("s1", text)]),
        r"flows\[0\].name": lambda: client.request_many([FLOW | {"name": text}]),
        "note": lambda: client.add_maintenance(None, T0, switch="s1", note=text),
        "q": lambda: client.flows(q=text),
        "relay": lambda: client.report(text, 1),
        "an idempotency key": lambda: client.request("s1", "s2", 1, key=text),
        "a token": lambda: Client(token=text),
        "the API's address": lambda: Client(f"127.0.0.1:0/{text}"),
    }.items():
        with pytest.raises(InputError, match=f"^{place} must be"):
            call()


def test_a_command_names_the_field_that_is_in_latin_1():
    said = refusal("request", "s1", "s2", 1, "--tenant", LATIN_1, "--api", "127.0.0.1:0")
    assert said == "error: tenant must be UTF-8 text with no NUL, but has '\\udceb'\n"
    said = refusal("controller", "--listen", f"{LATIN_1}:0", "--api", "127.0.0.1:0")
    assert said.startswith("error: listen must be UTF-8 text")


def test_a_file_whose_name_is_in_latin_1_can_be_used(tmp_path):
    (file := tmp_path / f"{LATIN_1}.csv").write_text("from,to,capacity\na,b,10\n")
    run("topology", file, "--output", tmp_path / "copy.json")
    assert load_network(tmp_path / "copy.json").name == "Zo\ufffd"
    write_file(tmp_path / "report.html", f"simulate {file.name}")
    assert (tmp_path / "report.html").read_text() == "simulate Zo\ufffd.csv"


HOOK = {"name": "a", "url": "http://127.0.0.1/", "secret": "0123456789abcdef"}
TOKEN = {"name": "a", "token": "0123456789abcdef", "role": "operator"}
FILES = [
    (Tokens, "name", lambda text: {"tokens": [TOKEN | {"name": text}]}),
    (
        read_policies,
        "tenant",
        lambda text: {"policies": [{"match": {}, "rate": 1, "tenant": text}]},
    ),
    (read_webhooks, "tenant", lambda text: {"webhooks": [HOOK | {"tenant": text}]}),
    (read_webhooks, "secret", lambda text: {"webhooks": [HOOK | {"secret": text * 9}]}),
    (load_network, "name", lambda text: {"name": text, "links": [{"from": "a", "to": "b"}]}),
    (load_network, "from", lambda text: {"links": [{"from": text, "to": "b"}]}),
]


@pytest.mark.parametrize("read, field, content", FILES)
def test_a_file_is_refused_with_the_place_of_its_unfit_text(read, field, content, tmp_path):
    file = tmp_path / "file.json"
    file.write_text(json.dumps(content(FIT)))
    assert read(file)
    for text in UNFIT:
        file.write_text(json.dumps(content(text)))
        with pytest.raises(InputError, match=f"file.json: .*{field} must be UTF-8 text"):
            read(file)
    file = tmp_path / "file.yaml"
    file.write_text("---\n" + json.dumps(content("a\0b")))
    with pytest.raises(InputError, match=r"file.yaml, line 2: a value must be UTF-8 text"):
        read(file)


@pytest.mark.parametrize("text", UNFIT, ids=ascii)
def test_a_trace_is_refused_with_the_place_of_its_unfit_text(text, tmp_path):
    requests = [FLOW, FLOW | {"tenant": text}]
    for name, content, place in (
        ("list.json", json.dumps(requests), r"list.json: \[1\].tenant"),
        ("lines.jsonl", "\n".join(map(json.dumps, requests)), "lines.jsonl, line 2: tenant"),
    ):
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=f"{place} must be UTF-8 text"):
            read_requests(tmp_path / name, load_network("line:2"))
