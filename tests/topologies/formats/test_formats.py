import json
import math

import networkx as nx
import pytest
from commands import ROOT
from mininet.topo import Topo

from pricepath.testbed import generate_requests, read_requests, simulate
from pricepath.topologies import InputError, Link, load_network
from pricepath.topologies.catalogue import published_networks
from pricepath.topologies.formats import detection as formats
from pricepath.topologies.model import Attachment
from pricepath.topologies.text import documents

DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs the published samples")

GML = """Creator "a test"
graph [
  # Links come first, two are parallel, and two nodes share a label.
  edge [ source 0 target 1 LinkSpeedRaw 34000000.0 ]
  edge [ source 1 target 0 LinkLabel "2.5 Gbps" ]
  edge [ source 1 target 2 LinkLabel "Dark
     Blue" ]
  edge [ source 2 target 2 ]
  node [ id 0 label "K&#246;ln &amp; Bonn" Latitude 50 Longitude 7 ]
  node [ id 1 label "Hub" Latitude 51 Longitude 7 ]
  node [ id 2 label "Hub" ]
  node [ id 3 label "" ]
]"""
GRAPHML = """<?xml version="1.0" encoding="ISO-8859-15"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label"/><key id="s" for="edge" attr.name="LinkSpeedRaw"/>
<key id="a" for="node" attr.name="Latitude"/><key id="l" for="edge" attr.name="LinkLabel"/>
<key id="o" for="node" attr.name="Longitude"><default>7</default></key>
<graph edgedefault="undirected">
<node id="0"><data key="n">Köln &amp; Bonn</data><data key="a">50</data></node>
<node id="1"><data key="n">Hub</data><data key="a">51</data></node>
<node id="2"><data key="n">Hub</data></node><node id="3"/>
<edge source="0" target="1"><data key="s">34e6</data></edge>
<edge source="1" target="0"><data key="l">2.5 Gbps</data></edge>
<edge source="1" target="2"/><edge source="2" target="2"/>
</graph></graphml>"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  A ( 10 700 )  # Not degrees.
  B ( 20 30 )
)
LINKS (
  L1 ( A B ) 40.00 0.00 0.00 1.00 ( 155.00 156.00 )
  L2 ( A B ) 0.00 0.00 0.00 1.00 ( )
)
DEMANDS (
  D1 ( B A ) 1 12.50 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes coordinatesType="pixel">
<node id="A"><coordinates><x>10</x><y>700</y></coordinates></node>
<node id="B"><coordinates><x>20</x><y>30</y></coordinates></node></nodes>
<links><link><source>A</source><target>B</target>
<preInstalledModule><capacity>40</capacity></preInstalledModule></link>
<link><source>A</source><target>B</target>
<additionalModules><addModule><capacity>155</capacity></addModule></additionalModules></link>
</links></networkStructure><demands>
<demand><source>B</source><target>A</target><demandValue>12.5</demandValue></demand>
</demands></network>"""
EDGES = "source,target,capacity,delay\nKöln,007,0.5,20\n007,New York,1500,\n"


@pytest.mark.parametrize(
    "content",
    [GML, GML.encode("utf-16"), GRAPHML, GRAPHML.encode("iso-8859-15")],
    ids=["gml", "gml utf-16", "graphml", "graphml as declared"],
)
def test_a_zoo_file_keeps_every_node_and_parallel_link(load, content):
    network = load(content)
    assert [node.name for node in network.nodes] == ["Köln & Bonn", "Hub#1", "Hub#2", "3"]
    assert (network.nodes[0].lat, network.nodes[0].lon) == (50, 7)
    assert [link.capacity for link in network.links] == [34, 2500, 1]
    one_degree = 111.195 / 200
    delays = [link.delay for link in network.links]
    assert delays == pytest.approx([one_degree, one_degree, 0], abs=1e-4)
    renamed, dropped, filled = network.notes
    assert "'Hub#1', 'Hub#2'" in renamed and "dropped: 1, at 'Hub#2'" in dropped
    assert "2 links get their delay" in filled and "1 lack coordinates" in filled


@pytest.mark.parametrize("content", [SNDLIB, SNDLIB_XML], ids=["native", "xml"])
def test_sndlib_gives_installed_capacities_and_demands(load, content):
    network = load(content)
    assert network.links == (Link("A", "B", 40), Link("A", "B", 1))
    assert network.demands == {("B", "A"): 12.5}
    assert [(n.x, n.y, n.lat) for n in network.nodes] == [(10, 700, None), (20, 30, None)]


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_a_graph_is_the_same_in_memory_and_in_the_files_that_networkx_writes(load, kind):
    graph = kind()
    graph.add_nodes_from([("é a", {"x": 1.0, "y": 2.0}), "b", "alone"])
    graph.add_edge("é a", "b", capacity="1.5 Gbit/s", delay=2)
    graph.add_edge("é a", "b", bw=10)
    direct = load_network(graph)
    one_way = {"directed": graph.is_directed()}
    assert direct.links == (Link("é a", "b", 1500, 2, **one_way), Link("é a", "b", 10, **one_way))
    assert [(n.name, n.y) for n in direct.nodes] == [("é a", 2), ("b", None), ("alone", None)]
    for text in (
        json.dumps(nx.node_link_data(graph, edges="edges")),
        json.dumps(nx.node_link_data(graph, edges="links")),
        "\n".join(nx.generate_gml(graph)),
        "\n".join(nx.generate_graphml(graph)),
    ):
        assert (load(text).nodes, load(text).links) == (direct.nodes, direct.links)


def test_a_grid_keeps_its_pairs_as_names_and_a_misspelt_attribute_is_noted(load):
    grid = nx.grid_2d_graph(1, 2)
    nx.set_edge_attributes(grid, 5, "capacty")
    network = load(json.dumps(nx.node_link_data(grid, edges="edges")))
    assert network.links == (Link("(0, 0)", "(0, 1)", 1),)
    assert "'capacty' is ignored; did you mean 'capacity'?" in network.notes[0]


def test_a_topo_keeps_mininets_dpids_ports_and_addresses():
    topo = Topo()
    left, right = topo.addSwitch("edge7"), topo.addSwitch("core", dpid="00:1f")
    topo.addLink(topo.addHost("h10"), left, bw=5)
    topo.addLink(right, topo.addHost("h2"))
    topo.addLink(topo.addHost("web", ip="10.0.9.9/8"), right)
    topo.addLink(right, left, bw=10, delay="5ms")
    topo.addLink(left, right, bw=20, delay="500")
    topo.addLink("h2", "web")
    network = load_network(topo)
    assert {node.name: (node.dpid, node.hosts) for node in network.nodes} == {
        "edge7": (7, (Attachment("10.0.0.2", 1),)),
        "core": (31, (Attachment("10.0.0.1", 1), Attachment("10.0.9.9", 2))),
    }
    assert set(network.links) == {
        Link("core", "edge7", 10, 5, src_port=3, dst_port=2),
        Link("edge7", "core", 20, 0.5, src_port=3, dst_port=4),
    }
    assert "'h2' to 'web' is dropped" in network.notes[0] and "ignored on 1" in network.notes[1]


@pytest.mark.parametrize(
    "content",
    [
        EDGES,
        EDGES.encode("utf-16"),
        EDGES.encode("cp1252"),
        EDGES.replace("\n", "\r\n").encode("utf-8-sig"),
        "sep=;\n" + EDGES.replace(",", ";").replace(".", ","),
        EDGES.replace(",", "\t").replace("ö", "o\u0308"),
        "Links: March\n\n" + EDGES.replace(",", " , ") + ",,,\n",
        "FROM,TO,Bandwidth (Gbit/s),Latency\nKöln,007,500kbps,20ms\n007,New York,1.5",
        "node1,node2,bw_kbps,delay_s,owner\nKöln,007,500,0.02,x\n007,New York,1.5 Gbit/s",
    ],
    ids=range(9),
)
def test_an_edge_list_reads_the_same_however_it_was_saved(load, content):
    assert load(content).links == (Link("Köln", "007", 0.5, 20), Link("007", "New York", 1500))


def test_an_edge_list_says_what_it_had_to_assume(load):
    assert (
        "line 2: not UTF-8 text, so read as Windows-1252; if 'Köln'"
        in (load(EDGES.encode("cp1252")).notes[0])
    )
    assert "listed both ways" in load("from,to\na,b\nb,a").notes[0]
    one_way = load("from,to,capacity,directed\na,b,Unlimited,TRUE\nb,a,2,1")
    assert [arc.capacity for arc in one_way.arcs] == [math.inf, 2] and not one_way.notes


@pytest.mark.parametrize(
    "content, message",
    [
        ("\n \n", "the file is empty"),
        ("<!-- saved -->\n<!DOCTYPE html><html>", "an HTML page"),
        ('<?xml version="1.0"?>\n<html/>', "an HTML page"),
        (b"PK\x03\x04\xff", "save a workbook as CSV"),
        ("<svg/>", "line 1: XML of 'svg' is not GraphML or SNDlib"),
        ('<!DOCTYPE g [\n<!ENTITY a "aa">]><graphml>&a;</graphml>', "line 2: XML entities"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other.xml">]><graphml/>', "line 1: XML entities"),
        ("\n<graphml>\n<graph></graphml>", "line 3: not valid XML: mismatched tag"),
        ("<graphml>" + "<a>" * 40, "nested more than 32 deep"),
        ("<graphml><graph/></graphml>", "has no nodes"),
        (GRAPHML.replace('target="2"/><', 'target="9"/><'), "line 12: no node has the id '9'"),
        ("graph [" + " a [" * 40, "nested more than 32 deep"),
        (GML[:-1], r"line 2: not valid GML: this \[ is never closed"),
        (GML.replace("id 3", "id 2"), "line 12: node id '2' is used more than once"),
        (GML.replace("34000000.0", "-1"), "line 4: capacity must be above 0"),
        ('graph [\nnode [ id 0 label "a ] ]', "line 2: not valid GML: a quote is never closed"),
        ("graph [ node [ id ] ]", "'id' has no value"),
        (SNDLIB[:-1], "line 16: .*ADMISSIBLE_PATHS is never closed"),
        (SNDLIB.replace("( B A )", "( B )"), "line 14: .*a line of DEMANDS looks like"),
        (SNDLIB.replace("12.50", "-1"), "line 14: a demand must be at least 0"),
        ('{"nodes": [{"id": 1}], "edges": [{"source": 1}]}', r"edges\[0\]: a source and a target"),
        ('{"nodes": [1], "edges": [{"source": 1}]}', r"nodes\[0\]: a node must be a mapping"),
        ("source,b,capacity\na,b,1", "line 1: the header has no dst column"),
        ("source,target\n", "holds no links"),
        ("source,target\na,", "line 2: the link's target is missing"),
        ("source,target,capcity\na,b,1", "line 1: unknown field 'capcity'; did you mean"),
        ("source;target;capacity\na;b;1,500", "line 2: '1,500' may be a decimal or"),
        ("source;target;capacity\na;b;1.000", "line 2: '1.000' may be a decimal or"),
        ("from,to\nМосква,b".encode("cp1251"), "line 2: .*code page is unclear"),
        ("from,to\nŁódź,b".encode("cp1250"), "line 2: .*code page is unclear"),
        (
            "links:\n- &a0 []\n" + "".join(f"- &a{n + 1} [*a{n}]\n" for n in range(40)),
            "nested more than 32 deep",
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_malformed_file_is_refused_with_its_place(load, content, message):
    with pytest.raises(InputError, match=f"net.*{message}"):
        load(content)


@pytest.mark.parametrize(
    "content",
    [GML, GRAPHML, SNDLIB, EDGES * 9, "links: " + str([1] * 20), '{"links": [' + "1," * 20 + "1]}"],
    ids=range(6),
)
def test_every_format_stops_at_the_limit_on_values(load, monkeypatch, content):
    monkeypatch.setattr(documents, "MAX_VALUES", 10)
    with pytest.raises(InputError, match="more than the limit of 10 values"):
        load(content)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge.gml").open("wb") as file:
        file.truncate(formats.MAX_NETWORK_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        load_network(tmp_path / "huge.gml")


@needs_data
@pytest.mark.parametrize(
    "name, nodes, records, pairs, loops",
    [
        ("Heanet", 7, 13, 11, 0),
        ("HiberniaIreland", 8, 8, 8, 0),
        ("Marwan", 16, 18, 17, 0),
        ("Padi", 15, 6, 6, 0),
        ("Interoute", 110, 158, 146, 2),
    ],
)
def test_the_zoos_files_have_their_published_counts(name, nodes, records, pairs, loops):
    gml, graphml = (load_network(DATA / "zoo" / f"{name}.{kind}") for kind in ("gml", "graphml"))
    assert (len(gml.nodes), len(gml.links)) == (nodes, records - loops)
    assert len({frozenset((link.src, link.dst)) for link in gml.links}) == pairs
    assert any(f"itself are dropped: {loops}" in note for note in gml.notes) == bool(loops)
    assert set(gml.nodes) == set(graphml.nodes)
    assert sorted((arc.src, arc.dst, arc.capacity) for arc in gml.arcs) == sorted(
        (arc.src, arc.dst, arc.capacity) for arc in graphml.arcs
    )


@needs_data
def test_the_other_published_files_have_their_counts():
    native, xml = (load_network(DATA / "sndlib" / f"polska.{kind}") for kind in ("txt", "xml"))
    assert (len(native.nodes), len(native.links), len(native.demands)) == (12, 18, 66)
    assert native == xml
    roads = load_network(DATA / "sioux-falls" / "network.json")
    trips = read_requests(DATA / "sioux-falls" / "requests.csv", roads)
    assert (len(roads.nodes), len(roads.links), len(trips)) == (24, 76, 528)


def test_every_sndlib_and_zoo_network_of_topohub_simulates():
    names = [name for name in published_networks() if name.startswith(("sndlib/", "topozoo/"))]
    assert len(names) > 200
    for name in names:
        network = load_network(name)
        assert simulate(network, generate_requests(network, 20, load=0.01)).admitted, name
