"""The controller as a process beside the rig."""

import logging
import multiprocessing
import os
import sys
from dataclasses import replace
from pathlib import Path

from ...controller import ApiError, Client
from ...controller.ledger.location import locate
from ...controller.settings import Settings
from ...topologies.errors import EmulationError
from ..postgres import PrivatePostgres
from .machine import favour, wait_until
from .rig import OPENFLOW_PORT, Rig


def start_controller(settings: Settings, log: Path) -> Client:
    """Fork a controller, and wait until it has every switch and link of its network."""
    return _start(settings, log)[0]


def start_with_standby(
    rig: Rig, settings: Settings, standby_api: str, logs: tuple[Path, Path]
) -> tuple[Client, list[int | None]]:
    """Two controllers on a private PostgreSQL: a client of both, and their process ids."""
    ports = OPENFLOW_PORT, OPENFLOW_PORT + 1
    rig.connect_to(ports)
    first = replace(settings, state=locate(PrivatePostgres(logs[0].parent).database()))
    second = replace(first, api=standby_api, listen=f"127.0.0.1:{ports[1]}")
    pids = [_start(one, log)[1] for one, log in zip((first, second), logs, strict=True)]
    return Client(f"{first.api},{second.api}"), pids


def _start(settings: Settings, log: Path) -> tuple[Client, int | None]:
    network = settings.network
    assert network is not None
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(settings, log))
    process.start()
    client = Client(settings.api)

    def ready() -> bool:
        if not process.is_alive():
            raise EmulationError(f"the controller stopped: {log.read_text().strip()}")
        try:
            health = client.health()
        except ApiError:
            return False
        if health["switches"] != len(network.nodes):
            return False
        return bool(health.get("active")) or all(link["up"] for link in client.links())

    wait_until(ready, "the controller to find every link", 60 + len(network.nodes))
    return client, process.pid


def _serve(settings: Settings, log: Path) -> None:
    os.setsid()
    favour(os.getpid(), -10)
    logging.basicConfig(filename=log, format="%(asctime)s %(message)s", force=True)
    logging.getLogger("pricepath").setLevel(logging.INFO)
    try:
        from ...controller.standalone import serve

        serve(settings)
    except Exception as error:
        logging.error("%s", error)
        sys.exit(1)
