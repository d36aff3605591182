"""How the client's calls reach a controller: kept connections, and moving on to a standby."""

import http.client
import io
import json
import os
import socket
import ssl
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ...topologies import InputError
from ...topologies.errors import check_text, quoted

DEFAULT_URL = "http://127.0.0.1:8080"
MAX_ADDRESSES = 16
MAX_IDLE = 64  # Connections kept for each address.
IDLE_SECONDS = 5.0  # Half of what the server allows, so that it never closes one in use.
TAKEOVER_SECONDS = 15.0  # How long a call looks for an active controller.
CONNECT_SECONDS = 2.0  # For one of several addresses.
GLANCE_SECONDS = 0.25  # Of silence, before the other controllers are asked if they took over.
PAUSE_SECONDS = 0.05

Document = dict[str, Any]

_BOOKINGS = ("/v1/flows", "/v1/flows/batch")
_BROKEN = (OSError, http.client.HTTPException)


class ApiError(Exception):
    """An error from the controller, with its problem document. `status` 0 means no answer."""

    def __init__(self, status: int, problem: Document) -> None:
        super().__init__(status, problem)
        self.status = status
        self.problem = problem

    def __str__(self) -> str:
        return str(self.problem.get("detail", f"HTTP status {self.status}"))


def in_doubt(error: ApiError) -> bool:
    """Whether the call may have taken effect in spite of the error."""
    return error.problem.get("outcome") == "unknown"


class _Call(NamedTuple):
    method: str
    route: str
    data: bytes | None
    headers: Mapping[str, str]

    @property
    def repeatable(self) -> bool:
        """Whether making it twice does no more than making it once."""
        if self.method != "POST":
            return True
        keyed = self.route in _BOOKINGS and "Idempotency-Key" in self.headers
        return keyed or self.route == "/v1/quotes" or self.route.endswith("/commit")


class _Watched(io.RawIOBase):
    """A socket for a response to read, which calls `silent` each time that a read times out."""

    def __init__(self, connection: socket.socket, silent: Callable[[], None]) -> None:
        self._socket = connection
        self._silent = silent
        self._hold = connection.makefile("rb", buffering=0)  # Keeps it open until the last byte.

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            try:
                return self._socket.recv_into(buffer)
            except TimeoutError:
                self._silent()

    def close(self) -> None:
        self._hold.close()
        super().close()


_Idle = deque[tuple[http.client.HTTPConnection, float, int]]  # With its last use, and the pid.


def _close_all(idle: _Idle) -> None:
    with suppress(IndexError):
        while True:
            idle.pop()[0].close()


def _is_quiet(connection: socket.socket) -> bool:
    """False if the server has closed a kept connection, or has written to it unasked."""
    connection.settimeout(0)
    try:
        connection.recv(1)
    except OSError as error:
        return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
    return False


class _Server:
    """One address. A connection serves one call at a time, so threads need no lock."""

    def __init__(self, url: str, ca: str | None) -> None:
        check_text(url, "the API's address")
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError
            self._address = parts.hostname, parts.port
        except ValueError:
            raise InputError(f"{quoted(url)} is not a URL such as {DEFAULT_URL}") from None
        try:
            self._tls = ssl.create_default_context(cafile=ca) if parts.scheme == "https" else None
        except OSError as error:
            raise InputError(f"{ca}: cannot load the certificate: {error.strerror}") from None
        self.url, self._ca = url, ca
        self._prefix = parts.path.rstrip("/")
        self._idle: _Idle = deque()
        weakref.finalize(self, _close_all, self._idle)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Server, (self.url, self._ca)

    def close(self) -> None:
        _close_all(self._idle)

    def is_active(self) -> bool:
        try:
            health = self.ask(_Call("GET", "/healthz", None, {}), 2 * GLANCE_SECONDS)
        except ApiError:
            return False
        return health.get("role") == "active"

    def ask(
        self, call: _Call, timeout: float, replaced: Callable[[], bool] | None = None
    ) -> Document:
        """The answer. The wait for it ends early once `replaced` is true."""
        kept = self._kept()
        connection = kept or self._connect(min(timeout, CONNECT_SECONDS) if replaced else timeout)
        try:
            response = self._send(connection, call, timeout, replaced)
            text = response.read()
        except BaseException as error:
            connection.close()
            if kept and isinstance(error, ConnectionError) and call.method == "GET":
                self.close()  # The others are as old.
                return self.ask(call, timeout, replaced)
            if isinstance(error, _BROKEN):
                raise self._no_answer(error, outcome="unknown") from None
            raise
        if connection.sock and len(self._idle) < MAX_IDLE:
            self._idle.append((connection, time.monotonic(), os.getpid()))
        else:
            connection.close()
        return self._document(response.status, text)

    def lines(self, call: _Call, timeout: float) -> Iterator[bytes]:
        """The lines of an answer as they come, on a connection of its own."""
        connection = self._connect(timeout)
        try:
            with self._send(connection, call, timeout, None) as response:
                if response.status >= 400:
                    self._document(response.status, response.read())
                yield b""
                yield from response
        except _BROKEN as error:
            raise self._no_answer(error) from None
        finally:
            connection.close()

    def _kept(self) -> http.client.HTTPConnection | None:
        with suppress(IndexError):
            while True:
                connection, used, pid = self._idle.pop()
                fresh = pid == os.getpid() and time.monotonic() - used < IDLE_SECONDS
                if fresh and _is_quiet(connection.sock):
                    return connection
                connection.close()
        return None

    def _connect(self, timeout: float) -> http.client.HTTPConnection:
        try:
            connection = (
                http.client.HTTPSConnection(*self._address, timeout=timeout, context=self._tls)
                if self._tls
                else http.client.HTTPConnection(*self._address, timeout=timeout)
            )
            connection.connect()
        except _BROKEN as error:
            raise self._no_answer(error) from None
        return connection

    def _send(
        self,
        connection: Any,
        call: _Call,
        timeout: float,
        replaced: Callable[[], bool] | None,
    ) -> http.client.HTTPResponse:
        connection.sock.settimeout(min(timeout, CONNECT_SECONDS) if replaced else timeout)
        connection.request(call.method, self._prefix + call.route, call.data, call.headers)
        connection.response_class = http.client.HTTPResponse
        if replaced:
            deadline = time.monotonic() + timeout

            def silent() -> None:
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
                if replaced():
                    raise TimeoutError("another one has taken over")

            def watched(sock: socket.socket, method: str) -> http.client.HTTPResponse:
                source: Any = _Watched(sock, silent)
                return http.client.HTTPResponse(source, method=method)

            connection.sock.settimeout(min(timeout, GLANCE_SECONDS))
            connection.response_class = watched
        response: http.client.HTTPResponse = connection.getresponse()
        return response

    def _document(self, status: int, text: bytes) -> Document:
        try:
            document = dict(json.loads(text))
        except (ValueError, TypeError):
            detail = f"{self.url} answered with status {status}, but not as pricepath"
            raise ApiError(0, {"detail": detail, "outcome": "unknown"}) from None
        if status >= 400:
            raise ApiError(status, document)
        return document

    def _no_answer(self, error: BaseException, **members: str) -> ApiError:
        cause = getattr(error, "strerror", None) or error
        return ApiError(
            0, {"detail": f"no answer from a controller at {self.url}: {cause}"} | members
        )


class Transport:
    """Calls to a controller, or to whichever of several is active; safe to share between threads.

    Only the addresses that it was given are ever called, since each call carries the token.
    """

    def __init__(self, urls: str, token: str | None, ca: str | None, timeout: float) -> None:
        each = urls.split(",")
        if len(each) > MAX_ADDRESSES:
            raise InputError(f"at most {MAX_ADDRESSES} addresses can be given, not {len(each)}")
        self._servers = [_Server(url.strip(), ca) for url in each]
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("a token must be printable ASCII")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._timeout = timeout
        self._current = self._servers[0]

    def close(self) -> None:
        for server in self._servers:
            server.close()

    def call(
        self, method: str, route: str, data: bytes | None = None, key: str | None = None
    ) -> Document:
        headers = {**self._headers, "Content-Type": "application/json"}
        several = len(self._servers) > 1
        if key is None and several and method == "POST" and route in _BOOKINGS:
            key = uuid.uuid4().hex
        if key is not None:
            if not (key.isascii() and key.isprintable()):
                raise InputError("an idempotency key must be printable ASCII")
            headers["Idempotency-Key"] = key
        call = _Call(method, route, data, headers)
        return self._ask_active(call) if several else self._current.ask(call, self._timeout)

    def lines(
        self, route: str, headers: Mapping[str, str] | None = None, timeout: float | None = None
    ) -> Iterator[bytes]:
        """The lines of a streamed answer to GET. An error status is raised before this returns."""
        if len(self._servers) > 1:
            self.call("GET", "/healthz")
        call = _Call("GET", route, None, {**self._headers, **(headers or {})})
        lines = self._current.lines(call, timeout or self._timeout)
        next(lines)
        return lines

    def _ask_active(self, call: _Call) -> Document:
        """Go round the addresses until one answers as the active controller."""
        deadline = time.monotonic() + min(self._timeout, TAKEOVER_SECONDS)
        doubt = False
        while True:
            errors: list[ApiError] = []
            waiting: Document | None = None  # A standby's health.
            first = self._servers.index(self._current)
            for server in self._servers[first:] + self._servers[:first]:
                try:
                    answer = server.ask(call, self._timeout, self._replacement_of(server))
                except ApiError as error:
                    passing = error.status in (0, 503) or in_doubt(error)
                    if not passing or (in_doubt(error) and not call.repeatable):
                        self._current = server
                        raise (_doubted(error, call) if doubt else error) from None
                    doubt |= in_doubt(error) and call.method != "GET"
                    errors.append(error)
                    if self._current is not self._servers[first]:
                        break  # It has just been found active.
                else:
                    if call.route != "/healthz" or answer.get("role") != "standby":
                        self._current = server
                        return answer
                    waiting = answer
            if time.monotonic() >= deadline or call.route == "/healthz":
                if waiting and all(error.status == 0 for error in errors):
                    return waiting
                raise _doubted(_summary(errors), call) if doubt else _summary(errors)
            time.sleep(PAUSE_SECONDS)

    def _replacement_of(self, silent: _Server) -> Callable[[], bool]:
        def found() -> bool:
            for server in self._servers:
                # Two addresses may lead to one controller, which is only slow.
                if server is not silent and server.is_active() and not silent.is_active():
                    self._current = server
                    return True
            return False

        return found


def _summary(errors: list[ApiError]) -> ApiError:
    """The active controller's own error if there is one, or else what each address said."""
    for error in errors:
        if error.status and error.problem.get("role") != "standby":
            return error
    detail = f"no controller is active: {'; '.join(map(str, errors))}"
    return ApiError(max(error.status for error in errors), {"detail": detail})


def _doubted(error: ApiError, call: _Call) -> ApiError:
    """The error of a call that was made before, and got no answer then."""
    booking = "Idempotency-Key" in call.headers
    if booking and 0 < error.status < 500:
        return error  # The key was looked up, so the earlier attempt booked nothing.
    members = {"outcome": "unknown"} | ({"key": call.headers["Idempotency-Key"]} if booking else {})
    detail = f"{error}; but an earlier attempt got no answer, and may have taken effect"
    return ApiError(error.status, error.problem | members | {"detail": detail})
