import pytest
from sweeping import COMPARE, Gate, install_plugin, run_here


@pytest.fixture(scope="module")
def _gate(tmp_path_factory):
    site = install_plugin(tmp_path_factory.mktemp("site"))
    with Gate() as gate, pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.setenv("PYTHONPATH", str(site))
        patch.setenv("GATE_PORT", str(gate.server_address[1]))
        yield gate


@pytest.fixture(scope="module")
def serial(_gate):
    """What the gated comparison prints from one worker, undisturbed."""
    _gate.reset()
    return run_here(*COMPARE, "--workers=1").stdout


@pytest.fixture
def gate(_gate, serial):
    _gate.reset()
    return _gate


@pytest.fixture(autouse=True)
def checkpoints(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/pricepath/sweeps"
