"""`reverse_rate`, `avoid`, `via` and `protect` in request files, and in results."""

import json

import pandas
import pytest

from pricepath.mechanisms import Request
from pricepath.testbed import equilibrium, read_requests, simulate
from pricepath.testbed.results.packing import pack_decisions, unpack_decisions
from pricepath.topologies import InputError, Link, Network

DC = "Washington, DC"
NETWORK = Network([Link(*ends, 9) for ends in ("ab", "bc", "cd", "da", ("a", DC), (DC, "c"))])
TRACE = [
    Request("a", "c", 2, reverse_rate=0.5, avoid=["b", ("d", "c")], via=[DC]),
    Request("a", "b", 1, avoid=[("a", DC)], via=["d", "c"]),
    Request("b", "d", 1, protect=True),
]
TABLE = f"""src,dst,rate,Reverse rate,avoid,via,protect
a,c,2,500 kbit/s,b; d--c,"{DC}",
a,b,1,,"a -- {DC}","d, c",no
b,d,1,,,,TRUE
"""
RECORDS = [
    {
        "src": "a",
        "dst": "c",
        "rate": 2,
        "reverse_rate": 0.5,
        "avoid": ["b", ["d", "c"]],
        "via": [DC],
    },
    {"src": "a", "dst": "b", "rate": 1, "avoid": [["a", DC]], "via": "d;c", "protect": False},
    {"src": "b", "dst": "d", "rate": 1, "avoid": [], "protect": True},
]


@pytest.mark.parametrize("text", [TABLE, json.dumps(RECORDS)])
def test_tables_and_records_give_the_same_requests(text, tmp_path):
    (tmp_path / "trace").write_text(text)
    assert read_requests(tmp_path / "trace", NETWORK) == TRACE


def test_a_dataframe_may_hold_lists():
    assert read_requests(pandas.DataFrame(RECORDS), NETWORK) == TRACE


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("avoid", "b; x", "line 2: unknown node 'x'"),
        ("via", "b--d", "line 2: via must name nodes"),
        ("protect", "perhaps", "line 2: protect must be true or false"),
        ("reverse_rate", "-1", "line 2: reverse_rate must be above 0"),
    ],
)
def test_a_bad_cell_is_named(column, cell, message, tmp_path):
    (tmp_path / "trace.csv").write_text(f"src,dst,rate,{column}\na,c,1,{cell}\n")
    with pytest.raises(InputError, match=message):
        read_requests(tmp_path / "trace.csv", NETWORK)


def test_results_show_the_terms_and_the_way_back():
    result = simulate(NETWORK, TRACE[:2])
    first, second = json.loads(json.dumps(result.to_dict()))["decisions"]
    assert (first["avoid"], second["via"]) == (["b", ["d", "c"]], ["d", "c"])
    assert first["paths"] == [{"nodes": ["a", DC, "c"], "rate": 2, "reverse_rate": 0.5}]
    assert unpack_decisions(pack_decisions(result.decisions)) == result.decisions
    with pytest.raises(InputError, match="a request cannot have reverse_rate"):
        equilibrium(NETWORK, TRACE[:1])
