import gc
import os
import signal
import tempfile
from unittest import mock

import forked
import pytest
from hypothesis import settings

from pricepath.testbed import EmulationError
from pricepath.testbed.emulation.machine import check_machine
from pricepath.testbed.postgres import find_programs

pytest_plugins = ["lanes"]
pytest.register_assert_rewrite(
    "browser", "commands", "consistency", "live", "scripted_network", "sweeping"
)

# Collecting the tests builds a large heap, which the collector would go through again and again.
gc.set_threshold(50_000, 20, 20)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Tests talk only to servers of their own, which a proxy or a stray token would get in the way of.
for name in list(os.environ):
    if name.startswith("PRICEPATH_") or name.lower() in ("http_proxy", "https_proxy", "all_proxy"):
        del os.environ[name]

# A shell's background job ignores Ctrl-C, and would pass that on to the commands that tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    """Sweeps keep checkpoints in the cache folder, which must not be the user's own."""
    cache = tempfile.TemporaryDirectory(prefix="pricepath-tests-")
    config.add_cleanup(cache.cleanup)
    os.environ["XDG_CACHE_HOME"] = cache.name
    # Matplotlib takes seconds to list the fonts, so the workers share one list.
    os.environ.setdefault("MPLCONFIGDIR", os.path.join(cache.name, "matplotlib"))
    forked.open_session(config)


def pytest_collection_finish():
    """A fork would otherwise copy every page that holds an object, at its first collection."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def _own_environment():
    """Dask sets variables, such as the hash seed, that later tests' commands would inherit."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(scope="session")
def postgres():
    """One server for all tests. A test that stops it starts it again."""
    from postgres import Postgres

    try:
        find_programs()
    except EmulationError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
    with Postgres() as server:
        yield server


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulation"):
        try:
            check_machine()
        except EmulationError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
        forked.start_servers()
