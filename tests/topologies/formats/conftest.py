import pytest

from pricepath.topologies import load_network


@pytest.fixture
def load(tmp_path):
    def load(content, name="net", options=""):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_network(f"{tmp_path / name}{options}", capacity=1)

    return load
