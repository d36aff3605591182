"""A pytest plugin that shares the tests out among pytest-xdist's workers.

Emulation tests mostly wait, so two workers take them while the others compute. More networks at
once would disturb the tests that measure packets.
"""

import fcntl
from contextlib import ExitStack

import pytest

EMULATION_WORKERS = 2
_EMULATION = "emulation:"


def pytest_configure(config):
    config.addinivalue_line("markers", "alone: an emulation test with no other network beside it")


def _shares_a_fixture(item):
    """One from its own file or folder. Those of the top conftest.py serve every test."""
    fixtures = [found[-1] for found in item._fixtureinfo.name2fixturedefs.values()]
    return any(f.scope in ("class", "module") and f.baseid != "tests" for f in fixtures)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Name each test's unit of work: its file, or an emulation test alone if it shares nothing."""
    if not hasattr(config, "workerinput"):
        return
    for number, item in enumerate(items):
        lane = _EMULATION if item.get_closest_marker("emulation") else ""
        unit = number if lane and not _shares_a_fixture(item) else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(f"{lane}{unit}"))
    items.sort(key=lambda item: not item.get_closest_marker("busy"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadGroupScheduling

    class Lanes(LoadGroupScheduling):
        def _assign_work_unit(self, node):
            """A worker of the emulation lane joins the other when its own is empty."""
            emulates = self.nodes.index(node) < EMULATION_WORKERS
            own = (unit for unit in self.workqueue if unit.startswith(_EMULATION) == emulates)
            if unit := next(own, None):
                self.workqueue.move_to_end(unit, last=False)
            if unit or emulates:
                super()._assign_work_unit(node)
            else:
                node.shutdown()

    return Lanes(config, log) if config.getvalue("dist") == "loadgroup" else None


@pytest.fixture(autouse=True)
def _turn_on_the_machine(request, tmp_path_factory):
    """A test that is marked `alone` waits until no other network runs, and keeps others out."""
    marked = request.node.get_closest_marker
    with ExitStack() as stack:
        if marked("emulation") and hasattr(request.config, "workerinput"):
            shared = tmp_path_factory.getbasetemp().parent
            machine = stack.enter_context((shared / "machine.lock").open("a+"))
            # Without the queue, a run of ordinary tests could keep one that waits out for ever.
            with (shared / "queue.lock").open("a") as queue:
                fcntl.lockf(queue, fcntl.LOCK_EX)
                fcntl.lockf(machine, fcntl.LOCK_EX if marked("alone") else fcntl.LOCK_SH)
        yield
