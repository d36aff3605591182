"""The files of other tools: edge lists, workbooks, DOT, REPETITA, TNTP, Mininet, containerlab."""

import gzip
import json

import networkx as nx
import pytest
from workbooks import workbook

from pricepath.topologies import InputError, Link
from pricepath.topologies.model import Attachment, Price

REPETITA = """NODES 3
label x y
a 0 0
b 1 1
c 2 0

EDGES 3
label src dest weight bw delay
e0 0 1 1 10000 5
e1 1 2 1 2500 1500
e2 1 0 7 10000 5
"""
TNTP = """<NUMBER OF NODES> 3
<NUMBER OF LINKS> 2
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t10\t2\t50\t1\t4\t0.15\t2\t0\t0\t1\t;
\t2\t1\t20\t1\t3\t0\t4\t0\t0\t1;
"""
DOT = """/* A lab,
   with hosts. */ digraph "the lab" {
  graph [rankdir=LR]; node [type=switch]; edge [capacity="1Gbps"]
  h1 [type=host, ip="10.0.0.1"]; s3 [label="Köln", pos="1,2!"]
  h1 -> s1 [src_port=1, dst_port=3]; s1 -> h1 [src_port=3, dst_port=1]
  s1 -> s2 [src_port=1, dst_port=2]; s2 -> s1 [src_port=2, dst_port=1]
  subgraph cluster { edge [capacity=5]; s2:east -> {s3 s4} }  // Two links.
  s3 -> s4 [dir=both, delay="2ms"]
}"""
MINIEDIT = {
    "application": {"ipBase": "10.1.0.0/16"},
    "controllers": [{"opts": {"hostname": "c0"}}],
    "hosts": [{"number": "4", "opts": {"hostname": "h4", "nodeNum": 4}}],
    "links": [
        {"src": "h4", "dest": "s1", "opts": {}},
        {"src": "s1", "dest": "core", "opts": {"bw": 10, "delay": "5ms"}},
        {"src": "core", "dest": "s1", "opts": {"bw": 10, "delay": "5ms"}},
    ],
    "switches": [
        {"number": "1", "x": "10.0", "y": "20.0", "opts": {"hostname": "s1"}},
        {"number": "2", "opts": {"hostname": "core", "dpid": "1f"}},
    ],
    "version": "2",
}
CONTAINERLAB = """name: lab
topology:
  kinds: {linux: {image: alpine}}
  nodes:
    leaf: {kind: linux, labels: {graph-posX: 1, graph-posY: 2}}
    spine:
  links:
    - endpoints: ["leaf:e1-1", "spine:e1-1"]
    - type: veth
      endpoints: [{node: spine, interface: e2}, {node: leaf, interface: e2}]
      vars: {bandwidth: 10G}
    - endpoints: [leaf:eth9, host:leaf-eth9]
    - {type: dummy, endpoint: {node: spine, interface: d0}}
"""
CUSTOM = """from mininet.topo import Topo

class Chain(Topo):
    def build(self, length=2, bw=10):
        print("building")
        switches = [self.addSwitch(f"s{i + 1}") for i in range(length)]
        for pair in zip(switches, switches[1:]):
            self.addLink(*pair, bw=bw)

topos = {"chain": lambda *args, **options: Chain(*args, **options)}
if __name__ == "__main__":
    raise SystemExit("started")
"""


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0.5 3\n2 x 10G\n",
        "# FromNodeId, and more\n1\t2\t0.5\t3ms\n\n2\tx\t10000\n",
        "1,2,0.5,3\n2,x,10G,\n",
        "sep=;\n1;2;0,5;3\n2;x;10 Gbit/s\n",
        "1 2 {'capacity': 0.5, 'delay': np.float64(3.0)}\n2 x {'bw': '10G'}\n",
        "u,v,capacity,delay\n1,2,0.5,3\n2,x,10G\n",
        gzip.compress(b"1 2 0.5 3\n2 x 10G\n", mtime=0),
        workbook(plain=[[1, 2, 0.5, 3], [2, "x", "10G"]]),
    ],
    ids=range(8),
)
def test_a_plain_edge_list_is_read_by_position(load, text):
    assert load(text).links == (Link("1", "2", 0.5, 3), Link("2", "x", 10_000))


def test_an_edge_list_with_no_header_says_how_it_was_read(load):
    network = load("u v\nv w\n")
    assert network.links == (Link("u", "v", 1), Link("v", "w", 1))
    assert network.notes == (
        "net, line 1: there is no header, so the columns are read as source, target",
    )
    assert len(load("\n".join(nx.generate_edgelist(nx.petersen_graph()))).links) == 15


def test_a_workbook_is_read_from_the_sheet_that_has_links(load):
    book = workbook(
        about=[["Our lab"]],
        demands=[["src", "dst", "rate"], [7, "b", 1]],
        links=[["Links"], [], [None, "From", "To", "Speed (Gbit/s)"], [None, 7, "b", 2.5]],
        planned=[["from", "to", "bw"], ["a", "b", 1], ["b", "c", "much"]],
    )
    network = load(book, "lab.xlsx")
    assert network.links == (Link("7", "b", 2500),)
    assert network.notes[0].startswith("lab.xlsx: sheet 'links' is read, and not 'about'")
    with pytest.raises(InputError, match="sheet 'planned', line 3: capacity must be a number"):
        load(book, "lab.xlsx", ":sheet=planned")
    with pytest.raises(InputError, match="unknown sheet 'link'; did you mean 'links'"):
        load(book, "lab.xlsx", ":sheet=link")


def test_a_cell_with_no_value_is_pointed_out(load):
    network = load(workbook(a=[["from", "to", "bw"], ["a", "b", "=1+1"], ["b", "c", "#N/A"]]))
    assert "read as empty: 2, in sheet1 at 'C2', 'C3'" in network.notes[0]


def test_repetita_is_in_kilobits_and_microseconds(load):
    links = (Link("a", "b", 10, 0.005), Link("b", "c", 2.5, 1.5, directed=True))
    assert load(REPETITA).links == links


def test_tntp_links_are_one_way_and_priced_at_their_travel_time(load):
    network = load(TNTP)
    assert [node.name for node in network.nodes] == ["1", "2", "10"]
    assert network.links == (
        Link("10", "2", 50, directed=True, price=Price(4, 4 * 0.15 / 50**2, 2)),
        Link("2", "1", 20, directed=True, price=Price(3, 0, 4)),
    )
    assert load(TNTP, options=":limits=false").links[0].capacity == float("inf")


def test_dot_has_defaults_subgraphs_and_hosts(load):
    network = load(DOT)
    assert set(network.links) == {
        Link("s1", "s2", 1000, src_port=1, dst_port=2),
        Link("s2", "Köln", 5, directed=True),
        Link("s2", "s4", 5, directed=True),
        Link("Köln", "s4", 1000, 2),
    }
    nodes = {node.name: node for node in network.nodes}
    assert nodes["s1"].hosts == (Attachment("10.0.0.1", 3),) and nodes["Köln"].y == 2


def test_miniedit_keeps_cables_ports_and_addresses(load):
    network = load(json.dumps(MINIEDIT), "lab.mn")
    assert network.links == (
        Link("s1", "core", 10, 5, src_port=2, dst_port=1),
        Link("core", "s1", 10, 5, src_port=2, dst_port=3),
    )
    assert [(node.dpid, node.y, node.hosts) for node in network.nodes] == [
        (1, -20, (Attachment("10.1.0.4", 1),)),
        (31, None, ()),
    ]


def test_containerlab_has_short_and_long_links(load):
    network = load(CONTAINERLAB)
    assert (network.name, network.nodes[0].y) == ("lab", 2)
    assert network.links == (Link("leaf", "spine", 1), Link("spine", "leaf", 10_000))
    assert network.notes == ("net: links that leave the lab are dropped: 2, at 'leaf', 'spine'",)


def test_a_topo_file_is_run_only_when_asked(load, capsys):
    with pytest.raises(InputError, match=r"not run unless you ask; .*custom.py:topo=NAME"):
        load(CUSTOM, "custom.py")
    with pytest.raises(InputError, match="known formats"):
        load(CUSTOM, "custom")
    assert capsys.readouterr() == ("", "")
    assert [link.capacity for link in load(CUSTOM, "custom.py", ":topo=chain,3,bw=5").links] == [
        5,
        5,
    ]
    assert len(load(CUSTOM, "custom.py", ":topo=Chain").links) == 1
    assert capsys.readouterr().out == ""
    with pytest.raises(InputError, match="unknown topo 'ring'; choose from"):
        load(CUSTOM, "custom.py", ":topo=ring")
    with pytest.raises(InputError, match=r"custom\.py, line 6: TypeError"):
        load(CUSTOM, "custom.py", ":topo=chain,many")


@pytest.mark.parametrize(
    "content",
    [
        "This is a note about the network.\nIt has two lines.\n",
        "hello world\n",
        "[general]\nname = lab\n",
        "<svg/>",
        '{"routers": []}',
        "*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n\x81\x8d\x8f\x90",
    ],
    ids=range(8),
)
def test_an_unknown_format_gets_the_list_of_known_ones(load, content):
    with pytest.raises(InputError, match=r"known formats are .*GML.*DOT.*containerlab"):
        load(content)


@pytest.mark.parametrize(
    "content, message",
    [
        ("a b 1\nb c 2\nc\n", "line 3: with no header, a line is two nodes"),
        ("a b 1\nb c -2\n", "line 2: capacity must be above 0"),
        ("a b {}\nb c {'bw': x}\n", "line 2: a line looks like"),
        (REPETITA.replace("EDGES 3", "EDGES 4"), "line 7: .*4 edges are announced, and 3 follow"),
        (REPETITA.replace("e1 1 2", "e1 1 3"), "line 10: no node has the id '3'"),
        (REPETITA.replace(" 1500", ""), "line 10: .*a line holds label src dest"),
        (TNTP.replace("LINKS> 2", "LINKS> 3"), "3 links are announced, and 2 follow"),
        (TNTP.replace("\t50\t", "\t0\t"), "line 6: .*give no travel time"),
        ("graph {\n a -- \n [ }", "line 3: not valid DOT: syntax error"),
        ("graph {\n 1a -- b }", "line 2: not valid DOT: .*put it in quotes"),
        ("graph { a -- b }\ngraph { c -- d }", "holds several DOT graphs"),
        ("graph { a -- b [bw=much] }", "edge 'a' to 'b': capacity must be a number"),
        (json.dumps(MINIEDIT).replace('"dest": "core"', '"dest": "cor"'), "unknown node 'cor'"),
        (CONTAINERLAB.replace("spine:e1", "spin:e1"), "line 8: no node has the id 'spin'"),
        (workbook(a=[["from", "to"], {"XFD": 1}, *[["a", "b"]] * 2000]), "delete the stray ones"),
        (workbook(a=[]), "the workbook is empty"),
        (gzip.compress(b"a b 1\n" * 99)[:-9], "damaged gzip"),
    ],
    ids=range(17),
)
def test_a_malformed_file_is_refused_with_its_place(load, capfd, content, message):
    with pytest.raises(InputError, match=f"net.*{message}"):
        load(content)
    assert capfd.readouterr() == ("", "")


def test_a_misspelt_option_is_refused(load):
    with pytest.raises(InputError, match="unknown option 'capacity_units'; did you mean"):
        load("a b 1", options=":capacity_units=bps")
