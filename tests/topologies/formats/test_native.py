import json
import math

import pytest
import yaml

from pricepath.topologies import InputError, load_network
from pricepath.topologies.formats.native import network_document
from pricepath.topologies.text.files import write_file

SAMPLE = """\
nodes:
  - {name: relay, dpid: 7, lat: 52.5, lon: 13.4, capacity: 0.5, cost: 2, prior: {uniform: [0, 10]}}
  - {name: Köln, hosts: [{address: 10.0.0.9, port: 4}]}
links:
  - &fast {from: NO, to: relay, capacity: 1.5 Gbit/s, delay: 2}
  - {<<: *fast, delay: 500us, from_port: 2}
  - {from: relay, to: 007, directed: true, capacity: unlimited, price: {base: 1, scale: 4}}
demands:
  - {from: NO, to: 007, rate: 3}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="net.yaml", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_network(tmp_path / name, **options)

    return load


def test_every_field_is_read(load):
    network = load(SAMPLE)
    assert [node.name for node in network.nodes] == ["relay", "Köln", "NO", "007"]
    assert (network.nodes[0].dpid, network.nodes[0].prior) == (7, {"uniform": [0, 10]})
    assert [(link.capacity, link.delay) for link in network.links] == [
        (1500, 2),
        (1500, 0.5),
        (math.inf, 0),
    ]
    assert [(arc.src, arc.link) for arc in network.arcs] == [
        ("NO", 0),
        ("relay", 0),
        ("NO", 1),
        ("relay", 1),
        ("relay", 2),
    ]
    assert network.demands == {("NO", "007"): 3}


@pytest.mark.parametrize("source", ["sample", "sndlib/polska", "geometric:9"])
def test_what_is_written_reads_back_equal(load, source):
    network = load(SAMPLE) if source == "sample" else load_network(source)
    document = network_document(network)
    assert load(json.dumps(document, allow_nan=False), "copy.json") == network
    assert load(yaml.safe_dump(document), "copy.yaml") == network


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_encodings_and_windows_line_ends(load, encoding):
    assert load(SAMPLE.replace("\n", "\r\n").encode(encoding)) == load(SAMPLE)


def test_capacity_fills_only_what_is_missing(load):
    network = load("links: [{from: a, to: b}, {from: b, to: c, capacity: 5}]", capacity=9)
    assert [link.capacity for link in network.links] == [9, 5]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "the file is empty"),
        ("<!DOCTYPE html><html>", "an HTML page"),
        ("just words", "line 1: a network must be a mapping"),
        ("links: []", "no nodes and no links"),
        ("links:\n - {from: a, to: b\n - x", "line 2: not valid YAML"),
        ("links:\n - {from: a, to: b, capacty: 1}", "line 2: .*did you mean 'capacity'"),
        ("links:\n - {from: a, to: b, capacity: -1}", "line 2, link 'a' to 'b': .* above 0"),
        ("links:\n - {from: a, to: b, capacity: nan}", "capacity must be a number"),
        ("links:\n - {from: a, to: b, capacity: 5 MB/s}", "may mean bytes"),
        ("links:\n - {from: a, to: b, price: {base: -1}}", "link 'a' to 'b': price base"),
        ("links:\n - {from: a}", "line 2: a link needs 'to'"),
        ("links:\n - {from: a, to: a}", "cannot join 'a' to itself"),
        ("links:\n - {from: a, to: b, to: c}", "line 2: key 'to' is given twice"),
        ("nodes: [a, a]\nlinks: []", "node name 'a' is used more than once"),
        ("version: 2\nlanes: []", "format version 2 is unknown"),
        ("Version: 2\nlinks: [{from: a, to: b}]", "format version 2 is unknown"),
        (SAMPLE + "  - {from: NO, to: 007, rate: -2}", "line 10: a demand must be"),
        ('{"links": [{"from": "a", "to": "b", "delay": true}]}', r"at links\[0\].delay"),
        ('{"links": [\n}', "line 2: not valid JSON"),
        ("links: " + "[" * 40 + "]" * 40, "nested more than"),
        (BOMB, "expands to more than"),
        ("links:\n - {from: Köln, to: b}".encode("cp1252"), "line 2: not UTF-8"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_malformed_file_is_refused_with_its_place(load, content, message):
    with pytest.raises(InputError, match=f"net.yaml.*{message}"):
        load(content)


def test_a_private_file_stays_private_when_it_is_replaced(tmp_path):
    path = tmp_path / "report.html"
    path.touch(0o600)
    write_file(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)
