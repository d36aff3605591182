"""The client's connections, and its choice among several addresses, against stand-in servers."""

import json
import pickle
import socket
import ssl
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module

import pytest
from live import certificate, together

from pricepath.controller import ApiError, Client
from pricepath.controller.client import transport
from pricepath.topologies import InputError

STANDBY = 503, {"role": "standby", "detail": "it is a standby"}
HANG_UP, SILENCE = "hang up", "silence"


class Handler(BaseHTTPRequestHandler):
    protocol_version, wbufsize = "HTTP/1.1", -1

    def serve(self):
        server = self.server
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        server.connections.add(self.connection)
        if self.path == "/healthz":
            answer = server.health
        else:
            server.keys.append(self.headers.get("Idempotency-Key"))
            answer = server.answers.pop(0) if len(server.answers) > 1 else server.answers[0]
        if answer == SILENCE:
            self.rfile.read(1)
        if answer in (SILENCE, HANG_UP):
            self.close_connection = True
            return
        data = json.dumps(body | answer[1]).encode()
        self.send_response(answer[0])
        self.send_header("Content-Length", len(data))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_DELETE = serve

    def log_message(self, *_):
        pass


@pytest.fixture
def serve():
    """A server that gives these answers in turn, and the last one from then on."""

    def start(*answers, health=(200, {"role": "active"}), tls=None):
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.socket.listen(64)
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        vars(server).update(answers=[*answers], health=health, keys=[], connections=set())
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        stack.callback(server.shutdown)
        return server

    with ExitStack() as stack:
        yield start


def error_of(call, *arguments, **fields):
    with pytest.raises(ApiError) as caught:
        call(*arguments, **fields)
    return caught.value


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    cert, key = certificate("api", tmp_path_factory.mktemp("tls"))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    return context, str(cert)


@pytest.mark.parametrize("secure", [False, True])
def test_a_connection_is_kept_until_the_server_closes_it(serve, tls, secure):
    server = serve((201, {}), tls=secure and tls[0])
    with Client(server.url, ca=tls[1]) as client:
        assert [client.request("a", "b", rate)["rate"] for rate in (1, 2, 3)] == [1, 2, 3]
        (connection,) = server.connections
        socket.socket.shutdown(connection, socket.SHUT_RDWR)
        assert client.request("a", "b", 4)["rate"] == 4
        assert pickle.loads(pickle.dumps(client)).request("a", "b", 5)["rate"] == 5
    assert (len(server.connections), server.keys) == (3, [None] * 5)


def test_threads_get_their_own_answers(serve):
    server = serve((201, {}))
    client = Client(server.url)
    rates = together(8, lambda n: [client.request("a", "b", n + 1)["rate"] for _ in range(10)])
    assert rates == [[n + 1] * 10 for n in range(8)] and len(server.connections) <= 8


def test_a_booking_without_a_key_is_never_sent_twice_but_a_reading_is(serve):
    server = serve((201, {}), HANG_UP, (200, {"flows": []}), HANG_UP, (200, {"flows": [1]}))
    client = Client(server.url)
    client.request("a", "b", 1)
    assert error_of(client.request, "a", "b", 1).status == 0
    assert (client.flows(), client.flows(), len(server.keys)) == ([], [1], 5)


@pytest.mark.parametrize("failure", [HANG_UP, SILENCE, (504, {"outcome": "unknown"}), STANDBY])
def test_a_booking_moves_on_with_the_same_key_and_the_next_goes_straight_there(serve, tls, failure):
    first = serve(failure, health=SILENCE, tls=tls[0])
    second = serve((503, {}), (201, {"id": 1}), tls=tls[0])
    client = Client(f"{first.url}, {second.url}", ca=tls[1])
    assert client.request("a", "b", 1)["id"] == 1
    tries = len(first.keys)
    (key,) = {*first.keys, *second.keys}
    client.request("a", "b", 1)
    assert key and second.keys[-1] not in (key, None) and len(first.keys) == tries


def test_a_call_that_cannot_be_repeated_safely_is_not(serve):
    first, second = serve(HANG_UP), serve((201, {}))
    error = error_of(Client(f"{first.url},{second.url}").add_maintenance, None, 9, switch="s1")
    assert (error.problem["outcome"], second.keys) == ("unknown", [])


@pytest.mark.parametrize("state", ["released", "expired"])
def test_a_release_whose_answer_was_lost_is_found_in_the_history(serve, state):
    flow = {"id": 7, "state": state}
    servers = serve(HANG_UP), serve((404, {}), (200, flow | {"events": []}))
    client = Client(",".join(server.url for server in servers))
    if state == "released":
        assert client.release(7) == flow
    else:
        assert error_of(client.release, 7).status == 404


def test_a_release_stays_in_doubt_if_the_history_cannot_be_read(serve):
    servers = serve(HANG_UP), serve((404, {}), (507, {"detail": "the ledger cannot be read"}))
    error = error_of(Client(",".join(server.url for server in servers)).release, 7)
    assert error.problem["outcome"] == "unknown"


def test_with_no_active_controller_the_error_has_each_answer_and_the_key(serve):
    first, second = serve(HANG_UP), serve(STANDBY)
    error = error_of(Client(f"{first.url},{second.url}", timeout=0.3).request, "a", "b", 1)
    assert f"no controller is active: no answer from a controller at {first.url}" in str(error)
    assert "it is a standby" in str(error) and error.problem["key"] == first.keys[0]


@pytest.mark.parametrize(
    "urls, message", [("a,,b", "is not a URL"), (",".join("a" * 17), "at most 16 addresses")]
)
def test_a_bad_list_of_addresses_is_refused(urls, message):
    with pytest.raises(InputError, match=message):
        Client(urls)


def test_the_module_can_be_hooked_under_its_former_name():
    assert import_module("pricepath.controller.transport") is transport
