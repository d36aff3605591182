"""Unusual clients, and more of them than the controller takes."""

import asyncio
import json
import selectors
import socket
import sys
import threading
from contextlib import ExitStack, suppress

import pytest
from frameworks import FRAMEWORKS
from live import Controller
from raw_http import ANY_PORTS, BODY, HELD, answer, connect, post

from pricepath.controller.api.server import connections as http_server
from pricepath.controller.engine.backlog import MAX_CALLS
from pricepath.controller.runtime.sockets import listen


@pytest.fixture(scope="module", params=FRAMEWORKS)
def controller(request, tmp_path_factory):
    running = Controller(
        *("line:3", *ANY_PORTS, "--framework", request.param, "--switch-timeout", 600),
        folder=tmp_path_factory.mktemp("controller"),
        command=(sys.executable, "-c", HELD, "controller"),
    )
    yield running
    assert running.stop() == 0


@pytest.mark.parametrize("route", ["/v1/flows", "/v1/quotes"])
def test_an_offer_of_http_2_a_half_closed_socket_and_chunks_are_all_answered(controller, route):
    offer = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk")
    with connect(controller) as connection:
        connection.sendall(post(route, *offer))
        assert json.loads(answer(connection)[1])["reason"] == "unreachable"
        connection.sendall(post(route))
        connection.shutdown(socket.SHUT_WR)
        response, body = answer(connection)
    assert json.loads(body)["reason"] == "unreachable"
    assert response.headers["Cache-Control"] == "no-store"
    assert controller.send("POST", route, iter([BODY[:9], BODY[9:]]))[1]["reason"] == "unreachable"


def test_endless_headers_are_cut_off(controller):
    with connect(controller) as connection:
        with suppress(ConnectionError):
            connection.sendall(b"GET /healthz HTTP/1.1\r\nCookie: " + b"x" * 2**17)
        assert connection.recv(12).endswith(b" 400")


def test_calls_beyond_the_backlog_get_503_while_the_others_still_wait(controller):
    extra = 20
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        hold = controller.folder / "hold"
        hold.touch()
        stack.callback(hold.unlink, missing_ok=True)
        for _ in range(MAX_CALLS + extra):
            connection = stack.enter_context(connect(controller))
            connection.sendall(post())
            selector.register(connection, selectors.EVENT_READ)

        def take(count):
            responses = []
            while len(responses) < count:
                ready = selector.select(60)
                assert ready
                responses += [answer(selector.unregister(key.fileobj).fileobj) for key, _ in ready]
            return [(response.status, response.headers["Retry-After"]) for response, _ in responses]

        assert take(extra) == [(503, "1")] * extra
        assert controller.send("GET", "/v1/links")[0] == 503
        assert controller.send("GET", "/healthz")[0] == 200
        hold.unlink()
        assert take(MAX_CALLS) == [(409, None)] * MAX_CALLS
    assert controller.send("GET", "/v1/links")[0] == 200


def test_a_client_that_falls_silent_is_dropped_but_not_one_that_awaits_its_answer(monkeypatch):
    monkeypatch.setattr(http_server, "CLIENT_SECONDS", 0.2)
    dropped = threading.Event()

    async def application(scope, receive, send):
        while (await receive()).get("more_body"):
            pass
        while not dropped.is_set():
            await asyncio.sleep(0.01)
        await send({"type": "http.response.start", "status": 204})
        await send({"type": "http.response.body"})

    listener = listen("--api", "127.0.0.1:0")
    with ExitStack() as stack:
        clients = []
        for sent in (post(), b"", post()[:20], post()[:-1]):
            clients.append(
                stack.enter_context(socket.create_connection(listener.getsockname(), 60))
            )
            clients[-1].sendall(sent)
        server = http_server.asgi_server(application, None)
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            assert [silent.recv(1) for silent in clients[1:]] == [b""] * 3
            dropped.set()
            assert answer(clients[0])[0].status == 204
        finally:
            dropped.set()
            server.should_exit = True
            thread.join()


def test_head_options_and_calls_that_no_route_takes(controller):
    whole = controller.send("GET", "/")
    status, body, headers = controller.send("HEAD", "/")
    assert (status, body) == (200, "")
    assert headers["Content-Length"] == str(len(whole[1].encode()))
    for method, status in (("OPTIONS", 200), ("TRACE", 405)):
        got, _, headers = controller.send(method, "/v1/flows/7")
        assert got == status
        assert set(headers["Allow"].split(", ")) >= {"GET", "HEAD", "DELETE", "OPTIONS"}
    assert controller.send("GET", "/v1/flows/batch")[2]["Allow"] == "OPTIONS, POST"
    for path in ("/v1/flows/x", "/v1/flows/-1", "/v1/links/", "/dashboard/none.js"):
        status, problem, headers = controller.send("GET", path)
        assert (status, problem["detail"]) == (404, f"GET '{path}': Not Found")
        assert headers["Cache-Control"] == "no-store"
    assert controller.send("GET", "//healthz")[0] == 200
    status, _, headers = controller.send("GET", "/v1//history?after=1")
    assert (status, headers["Location"]) == (308, "/v1/history?after=1")
