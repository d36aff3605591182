"""Ports' names, VLANs and capacities in a network file."""

import json

import pytest

from pricepath.topologies import AccessPort, InputError, load_network
from pricepath.topologies.formats.native import network_document


def load(tmp_path, ports):
    file = tmp_path / "net.yaml"
    file.write_text(
        f"nodes:\n  - name: a\n    ports: [{ports}]\nlinks: [{{from: a, to: b, from_port: 9}}]"
    )
    return load_network(file)


def test_ports_are_read_and_written_back(tmp_path):
    first = "{port: 1, name: xe-0/0/1, vlans: [102, 100-101, Untagged, 7], capacity: 1G}"
    network = load(tmp_path, f"{first}, {{port: 2, vlans: []}}, {{port: 3}}")
    assert network.nodes[0].ports == (
        AccessPort(1, "xe-0/0/1", "untagged,7,100-102", 1000),
        AccessPort(2, vlans="none"),
        AccessPort(3),
    )
    (tmp_path / "net.json").write_text(json.dumps(network_document(network)))
    assert load_network(tmp_path / "net.json") == network


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ("{port: 1, vlans: 100-4095}", "line 3.*from 1 to 4094.*'100-4095'"),
        ("{port: 1, vlans: 9-3}", "rising ranges"),
        ("{port: 1, vlans: }", "vlans is empty"),
        ("{port: 1, name: '12'}", "not a number"),
        ("{port: 1}, {port: 1}", "'a:1' is used more than once"),
        ("{port: 1, name: x}, {port: 2, name: x}", "name 'x' is used more than once"),
        ("{port: 9}", "'a:9' is used more than once"),
    ],
)
def test_a_wrong_port_is_named(tmp_path, ports, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, ports)
