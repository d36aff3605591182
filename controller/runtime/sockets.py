"""Listening sockets, and TLS on them."""

import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ...topologies.errors import quoted

BACKLOG = 4096
CLIENT_SECONDS = 10  # An API client that is silent for so long may be dropped.
GRACE_SECONDS = 5  # For what is under way when the controller stops.


def split_address(flag: str, address: str) -> tuple[str, int]:
    """`HOST:PORT`, `[IPV6]:PORT`, or a port alone for loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
        raise InputError(f"{flag} takes HOST:PORT, not {quoted(address)}")
    return host.strip("[]") or "127.0.0.1", int(port)


def listen(flag: str, address: str) -> socket.socket:
    host, port = split_address(flag, address)
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listener.bind((host, port))
        listener.listen(BACKLOG)
    except OSError as error:
        listener.close()
        raise InputError(
            f"cannot listen on {address}: {error.strerror}; choose another with {flag}"
        ) from None
    return listener


def reachable_at(listener: socket.socket) -> str:
    """`where`, with this machine's name in place of an address that stands for all of its own."""
    host, port = listener.getsockname()[:2]
    return f"{socket.gethostname()}:{port}" if host in ("0.0.0.0", "::") else where(listener)


def where(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def tls_context(
    cert: Path | None, key: Path | None, ca: Path | None = None
) -> ssl.SSLContext | None:
    """A server's context, if there is a `cert`. With `ca`, clients need a certificate from it."""
    if cert is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    files = f"{cert} and {key}" if key else str(cert)
    try:
        context.load_cert_chain(cert, key)
        if ca:
            files = str(ca)
            context.load_verify_locations(ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(f"{files}: cannot load for TLS: {error.strerror}") from None
    return context


def send_patiently(connection: socket.socket, data: bytes) -> None:
    """Send it all, however long the peer takes. Shutting the socket down ends the wait."""
    rest = memoryview(data)
    while rest:
        with suppress(TimeoutError):
            rest = rest[connection.send(rest) :]


class TlsConnection:
    """TLS for a socket that one thread reads while another writes, as a Datapath's threads do.

    OpenSSL forbids that on an SSLSocket. Here only the ciphering is under a lock, and never the
    waiting. A fatal TLS error reads as the end of the stream, where a Datapath would spin on it.
    """

    def __init__(self, connection: socket.socket, context: ssl.SSLContext) -> None:
        self._socket = connection
        self._lock = threading.Lock()
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def shake_hands(self) -> None:
        try:
            self._complete(self._tls.do_handshake, self._flush)
        finally:
            self._flush()

    def recv(self, size: int) -> bytes:
        try:
            return bytes(self._complete(lambda: self._tls.read(size), lambda: None))
        except ssl.SSLError:
            return b""

    def sendall(self, data: bytes) -> None:
        with self._lock:
            self._tls.write(data)
        self._flush()

    def _flush(self) -> None:
        with self._lock:
            data = self._outgoing.read()
        send_patiently(self._socket, data)

    def _complete(self, step: Callable[[], Any], before_waiting: Callable[[], None]) -> Any:
        while True:
            try:
                with self._lock:
                    return step()
            except ssl.SSLWantReadError:
                before_waiting()
            data = self._socket.recv(2**16)
            with self._lock:
                if data:
                    self._incoming.write(data)
                else:
                    self._incoming.write_eof()
