import pytest

from pricepath.controller.model.policy import ANYWHERE, read_policies
from pricepath.topologies import InputError


def read(tmp_path, text):
    (tmp_path / "policy.yaml").write_text(text)
    return read_policies(tmp_path / "policy.yaml")


@pytest.mark.parametrize("nothing", ["", "~", "null", '""'])
@pytest.mark.parametrize("key", ["src", "dst", "protocol", "src_port", "dst_port"])
def test_an_empty_field_does_not_match_everything(tmp_path, key, nothing):
    with pytest.raises(InputError, match=f"line 3: {key} is empty"):
        read(tmp_path, f"policies:\n  - match:\n      {key}: {nothing}\n    rate: 1\n")


def test_a_forgotten_value_does_not_mean_any_price(tmp_path):
    with pytest.raises(InputError, match="line 4: value is empty"):
        read(tmp_path, "policies:\n  - match: {}\n    rate: 1\n    value:\n")


def test_a_key_that_is_left_out_matches_everything(tmp_path):
    [policy] = read(tmp_path, "policies: [{match: {}, rate: 1G, value: null, idle: 1m30s}]")
    assert (policy.src, policy.rate, policy.value, policy.idle) == (ANYWHERE[4], 1000, None, 90)
