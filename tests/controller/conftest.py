import json
from contextlib import ExitStack

import pytest
from simulation import BEST_EFFORT, World

from pricepath.topologies import load_network
from pricepath.topologies.formats.native import network_document


@pytest.fixture
def start(tmp_path):
    """Starts a World that lasts until the test ends. As on a `Bed`, it has `network.json`."""

    def started(network, *flags, capacity=10, **options):
        if isinstance(network, str):
            network = load_network(network, capacity=capacity)
        (tmp_path / "network.json").write_text(json.dumps(network_document(network)))
        flags = ("network.json", *BEST_EFFORT, *flags)
        return worlds.enter_context(World(tmp_path, network, *flags, **options))

    with ExitStack() as worlds:
        yield started
