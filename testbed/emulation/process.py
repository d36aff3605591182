"""The controller as a process beside the rig."""

import logging
import multiprocessing
import os
import sys
from pathlib import Path

from ...controller import ApiError, Client
from ...controller.settings import Settings
from ...topologies.errors import EmulationError
from .machine import favour, wait_until


def start_controller(settings: Settings, log: Path, token: str | None = None) -> Client:
    """Fork a controller, and wait until it has every switch and link of its network."""
    network = settings.network
    assert network is not None
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(settings, log))
    process.start()
    client = Client(settings.api, token=token)

    def ready() -> bool:
        if not process.is_alive():
            raise EmulationError(f"the controller stopped: {log.read_text().strip()}")
        try:
            connected = client.health()["switches"] == len(network.nodes)
        except ApiError:
            return False
        return connected and all(link["up"] for link in client.links())

    wait_until(ready, "the controller to find every link", 60 + len(network.nodes))
    return client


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
