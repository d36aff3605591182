"""Running the app as a process of its own."""

import ctypes
import logging
import platform
import resource
import signal
import socket
import ssl
from contextlib import suppress
from typing import Any

from . import framework
from .app import Pricepath
from .framework import hub
from .openflow.datapath import QuickDatapath
from .openflow.receiver import Receiver
from .runtime.sockets import TlsConnection, listen, tls_context, where
from .service import Service
from .settings import Settings

log = logging.getLogger("pricepath")

HANDSHAKE_SECONDS = 10
_M_ARENA_MAX = -8  # Of glibc's malloc.h.


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT. The switches keep their rules, so traffic goes on.

    The framework's own listener is not used: it binds in the background, where a busy port
    goes unnoticed, and it cannot be stopped.
    """
    stopping: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: stopping.append(number))
    _allow_more_sockets()
    _share_one_heap()
    tls = tls_context(settings.switch_cert, settings.switch_key, settings.switch_ca)
    listener = listen("--listen", settings.listen)
    service = Service(settings)
    manager = framework.AppManager.get_instance()
    manager.instantiate(framework.OFPHandler)
    app = manager.instantiate(Pricepath, service=service)
    log.info(
        "OpenFlow 1.3 on %s:%s, by %s", "ssl" if tls else "tcp", where(listener), framework.NAME
    )
    framework.background(_accept, app, listener, tls, service.receiver)
    while not stopping:
        hub.sleep(0.05)
    service.stop()
    log.info("stopped; the switches keep their rules")


def _allow_more_sockets() -> None:
    """The usual limit of 1,024 would let a crowd of API clients keep switches from connecting."""
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, min(most, 2**16)), most))


def _share_one_heap() -> None:
    """Threads take turns anyway, and a heap for each would keep the most that it ever needed."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _accept(
    app: Pricepath, listener: socket.socket, tls: ssl.SSLContext | None, receiver: Receiver | None
) -> None:
    app.start()
    while True:
        try:
            framework.background(_serve_switch, *listener.accept(), tls, receiver)
        except OSError as error:
            log.error("cannot accept a switch: %s", error.strerror)
            hub.sleep(1)


def _serve_switch(
    connection: Any, address: tuple[str, int], tls: ssl.SSLContext | None, receiver: Receiver | None
) -> None:
    try:
        if tls:
            connection.settimeout(HANDSHAKE_SECONDS)
            connection = TlsConnection(connection, tls)
            connection.shake_hands()
        QuickDatapath(connection, address, receiver).serve()
    except Exception as error:
        log.warning("connection from %s ended: %s", address[0], error)
    finally:
        connection.close()
