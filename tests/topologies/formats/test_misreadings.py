"""Each kind of ordinary input that is easy to misread, in every format that can hold it."""

import json

import networkx as nx
import pytest
from workbooks import workbook

from pricepath.mechanisms import Request
from pricepath.testbed import simulate
from pricepath.topologies import InputError, Link, load_network
from pricepath.topologies.formats.native import network_document


def nodes_of(links):
    return list(dict.fromkeys(end for link in links for end in link[:2]))


def node_link(links, graph):
    edges = [{"source": a, "target": b, **terms} for a, b, terms in links]
    nodes = [{"id": name} for name in nodes_of(links)]
    return json.dumps({"graph": graph, "nodes": nodes, "links": edges})


def gml(links, graph):
    def pairs(terms):
        return " ".join(f"{key} {json.dumps(value)}" for key, value in terms.items())

    nodes = "".join(f'node [ id "{name}" ]\n' for name in nodes_of(links))
    edges = "".join(f'edge [ source "{a}" target "{b}" {pairs(t)} ]\n' for a, b, t in links)
    return f"graph [ {pairs(graph)}\n{nodes}{edges}]"


def graphml(links, graph):
    def data(terms):
        return "".join(f'<data key="{key}">{value}</data>' for key, value in terms.items())

    nodes = "".join(f'<node id="{name}"/>' for name in nodes_of(links))
    edges = "".join(f'<edge source="{a}" target="{b}">{data(t)}</edge>' for a, b, t in links)
    return f"<graphml><graph>{data(graph)}{nodes}{edges}</graph></graphml>"


def dot(links, graph):
    def pairs(terms):
        return ", ".join(f'{key}="{value}"' for key, value in terms.items())

    edges = "".join(f"{a} -- {b} [{pairs(terms)}]\n" for a, b, terms in links)
    return f"graph {{ graph [{pairs(graph)}]\n{edges}}}"


def rows(links):
    return [["source", "target", *links[0][2]], *([a, b, *t.values()] for a, b, t in links)]


def table(links, _):
    return "\n".join(",".join(map(str, row)) for row in rows(links))


def sheet(links, _):
    return workbook(links=rows(links))


def native(links, _):
    return json.dumps({"links": [{"from": a, "to": b, **terms} for a, b, terms in links]})


def sndlib(links, _):
    nodes = "\n".join(nodes_of(links))
    lines = "\n".join(f"L ( {a} {b} ) {t['capacity']} 0 0 0 ( )" for a, b, t in links)
    return f"NODES (\n{nodes}\n)\nLINKS (\n{lines}\n)"


def sndlib_xml(links, _):
    nodes = "".join(f'<node id="{name}"/>' for name in nodes_of(links))
    lines = "".join(
        f"<link><source>{a}</source><target>{b}</target><preInstalledModule>"
        f"<capacity>{t['capacity']}</capacity></preInstalledModule></link>"
        for a, b, t in links
    )
    structure = f"<nodes>{nodes}</nodes><links>{lines}</links>"
    return f"<network><networkStructure>{structure}</networkStructure></network>"


def headerless(links, _):
    return "".join(f"{a} {b} {terms['capacity']}\n" for a, b, terms in links)


GRAPHS = [node_link, gml, graphml, dot]
KEYED = [*GRAPHS, table, sheet, native]
ALL = [*KEYED, sndlib, sndlib_xml, headerless]
TEN = {"capacity": 10}


@pytest.mark.parametrize("write", ALL)
def test_links_listed_both_ways_are_not_doubled(load, write):
    text = write([("A", "B", TEN), ("B", "A", TEN)], {})
    network = load(text)
    assert network.links == (Link("A", "B", 10),)
    assert sum("each pair is one duplex link" in note for note in network.notes) == 1
    assert simulate(network, [Request("A", "B", 8)] * 2, "first-come").admitted == 1
    assert len(load(text, options=":parallel=true").links) == 2


@pytest.mark.parametrize("write", ALL)
def test_true_parallel_links_stay(load, write):
    assert len(load(write([("A", "B", TEN)] * 2, {})).links) == 2
    assert len(load(write([("A", "B", TEN), ("B", "A", TEN)] * 2, {})).links) == 2
    assert len(load(write([("A", "B", TEN), ("B", "A", TEN), ("B", "C", TEN)], {})).links) == 3


@pytest.mark.parametrize("write", ALL)
def test_directions_that_differ_keep_their_own_capacity(load, write):
    network = load(write([("A", "B", TEN), ("B", "A", {"capacity": 2})], {}))
    assert [(arc.src, arc.capacity) for arc in network.arcs] == [("A", 10), ("B", 2)]


def test_a_saved_network_keeps_its_opposite_parallel_links(load):
    network = load("from,to\na,b\nb,a", options=":parallel=true")
    assert load(json.dumps(network_document(network))) == network


def test_a_list_that_lacks_one_way_back_is_pointed_out(load):
    network = load("from,to\na,b\nb,a\nb,c\nc,b\nc,d")
    assert len(network.links) == 5 and "most links are listed both ways" in network.notes[0]


@pytest.mark.parametrize("write", ALL)
def test_a_name_in_another_case_is_pointed_out(load, write):
    network = load(write([("Berlin", "Paris", TEN), ("paris", "Rome", TEN)], {}))
    [note] = [note for note in network.notes if "only in case" in note]
    assert note.startswith("net, ") and "'paris'" in note and "did you mean 'Paris'?" in note


def test_a_link_to_a_listed_node_in_another_case_is_pointed_out_at_its_line(load):
    text = "nodes: [Paris, Rome]\nlinks:\n  - {from: paris, to: Rome}"
    assert load(text).notes[0].startswith("net, line 3: 'paris' is a node of its own")


@pytest.mark.parametrize("write", KEYED)
@pytest.mark.parametrize(
    "terms",
    [
        {"capacity": 10_000, "delay_ms": 7},
        {"capacity_gbps": 10, "delay_us": 7000},
        {"capacityGbps": 10, "delay_in_seconds": 0.007},
        {"CAPACITY_BPS": 10**10, "delay": "7 msec"},
        {"capacity_kbit_s": "2x5G", "delay_s": "7ms"},
    ],
)
def test_a_unit_in_a_key_counts(load, write, terms):
    assert load(write([("a", "b", terms)], {})).links == (Link("a", "b", 10_000, 7),)


@pytest.mark.parametrize("write", GRAPHS)
def test_units_among_the_graphs_attributes_count(load, write):
    links = [("a", "b", {"capacity": 10, "delay": 500}), ("b", "c", {"bw": "5M", "delay_ms": 1})]
    network = load(write(links, {"capacity_unit": "Gbps", "delay_unit": "us"}))
    assert network.links == (Link("a", "b", 10_000, 0.5), Link("b", "c", 5, 1))
    with pytest.raises(InputError, match="capacity_unit must be a unit such as"):
        load(write(links, {"capacity_unit": "lanes"}))


@pytest.mark.parametrize("write", [*GRAPHS, table, sheet])
def test_a_unit_beside_the_number_counts(load, write):
    links = [("a", "b", {"bw": 10, "bw_unit": "Gbps"}), ("b", "c", {"bw": 3, "bw_unit": "Mbps"})]
    assert [link.capacity for link in load(write(links, {})).links] == [10_000, 3]


def test_a_graph_in_memory_and_sndlib_state_their_units_too(load):
    graph = nx.Graph([("a", "b", {"bandwidth": 10, "latency": 2})], units={"bandwidth": "Gbit/s"})
    assert load_network(graph).links == (Link("a", "b", 10_000, 2),)
    text = "META (\nunit = GBITPERSEC\n)\n" + sndlib([("a", "b", TEN)], {})
    network = load(text + "\nDEMANDS (\nD ( a b ) 1 2 UNLIMITED\n)")
    assert (network.links[0].capacity, network.demands) == (10_000, {("a", "b"): 2000})


@pytest.mark.parametrize("write", ALL)
def test_carriers_names_are_capacities(load, write):
    links = [("a", "b", {"capacity": "10G"}), ("b", "c", {"capacity": "STM-1"})]
    assert [link.capacity for link in load(write(links, {})).links] == [10_000, 155.52]


@pytest.mark.parametrize("write", ALL)
def test_bits_per_second_are_named_and_can_be_chosen(load, write):
    text = write([("a", "b", {"capacity": 1e10})], {})
    with pytest.raises(InputError, match=r"at most 1e\+09 Mbit/s.*capacity_unit=bit/s"):
        load(text)
    assert load(text, options=":capacity_unit=bit/s").links == (Link("a", "b", 10_000),)
    notes = load(write([("a", "b", {"capacity": 1e9})], {})).notes
    assert any("capacity 1e+09 is read as Mbit/s" in note for note in notes)


LABELS = {
    "OC-192c": 9953.28,
    "45 Mbps DS-3": 45,
    "2x10Gb/s": 20_000,
    "10G Ethernet": 10_000,
    "10 Gigabit Ethernet": 10_000,
    "Gigabit Ethernet": 1000,
    "1 GE": 1000,
    "2.5Gbps (OC48)": 2500,
    "STM-16 - 2,5 Gbit/s": 2488.32,
    "STM-4x2": 1244.16,
    "Leased T1": 1.544,
    "2 x E1": 4.096,
    "155 Mbps - 622 Mbps": None,
    "STM-4/STM-16": None,
    "1-10 Gbps": None,
    "<10 Gbps": None,
    "n x 10G": None,
    "Dark fibre, 100 m": None,
}


@pytest.mark.parametrize("label", LABELS)
def test_a_label_that_names_one_speed_is_the_capacity(load, label):
    network = load(gml([("a", "b", {"LinkLabel": label})], {}))
    assert network.links[0].capacity == (LABELS[label] or 1)
    assert any(repr(label) in note for note in network.notes) == ("fibre" not in label)


def test_an_edges_name_is_not_taken_for_a_carriers(load):
    links = [("a", "b", {"label": "E1"}), ("b", "c", {"label": "10G"})]
    assert [link.capacity for link in load(dot(links, {})).links] == [1, 10_000]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,capacity\na,b,10\n#b,c,10\n",
        '# A 19" rack, A to B\nsource,target,capacity\n  // b,c,10\na,b,10 # ours, since May\n',
        "# source,target,capacity\na,b,10\n% b,c,10\n",
        "# source,target,delay\n" * 50 + "source,target,capacity  # in Mbit/s\na,b,10",
        "capacity,source,target\n10,a,b # the old one",
        "source target capacity\na  b\t10  # ours\n#b c 10",
        "# Links from A to B\na b 10 # ours\n#b c 10\n",
        '// Ours\n{"links": [\n  // {"from": "b"},\n{"from": "a", "to": "b", "capacity": 10}]}',
    ],
    ids=range(8),
)
def test_comments_are_no_links(load, text):
    assert load(text).links == (Link("a", "b", 10),)


def test_a_row_that_is_commented_out_is_told_of_and_a_name_may_hold_the_mark(load):
    network = load('source,target\na,Rack #2\n#b,c\n"#1",a\n')
    assert [node.name for node in network.nodes] == ["a", "Rack #2", "#1"]
    assert network.notes == ("net: rows that are commented out are skipped: 1, at line 3",)


def test_a_unit_in_the_title_is_pointed_out(load):
    assert "line 1: Gbit/s above the header" in load("In Gbit/s\nfrom,to,bw\na,b,1").notes[0]


@pytest.mark.parametrize("text", ["links:\n\t- {from: a, to: b}", "links:\n- from: a\n\tto: b"])
def test_a_tab_in_yaml_is_named(load, text):
    with pytest.raises(InputError, match=f"line {len(text.splitlines())}: .*with a tab"):
        load(text)
