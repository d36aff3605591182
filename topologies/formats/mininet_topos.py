"""Mininet's `Topo`: as an object, from a custom file, and as MiniEdit saves it.

Switches become nodes, with the dpids, ports and host addresses that Mininet gives them.
"""

import re
import sys
import traceback
from collections import Counter, defaultdict
from contextlib import redirect_stdout
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Any

from ..errors import InputError, located, quoted, unknown
from ..model import Attachment, Network
from ..quantities import parse_number, parse_whole
from ..text.documents import Value
from ..text.files import read_text
from ..text.sources import Source
from .drafts import Draft

Options = dict[str, Any]


def from_mininet(topo: Any, source: str = "the Topo") -> Network:
    addresses = {
        host: topo.nodeInfo(host).get("ip") or IPv4Address("10.0.0.0") + number
        for number, host in enumerate(topo.hosts(), 1)
    }
    switches = {name: {"dpid": topo.nodeInfo(name).get("dpid")} for name in topo.switches()}
    links = [link for _, _, link in topo.links(sort=True, withInfo=True)]
    draft = Draft(source, type(topo).__name__, entries="cables")
    return _network(draft, switches, addresses, links)


def run_custom(path: Path, topo: str) -> Network:
    """Run the file, and build `NAME,ARGUMENT,KEY=VALUE` as `mn --custom FILE --topo` does."""
    from mininet.topo import Topo
    from mininet.util import splitArgs

    name, arguments, keywords = splitArgs(topo)
    text = read_text(path)
    defined: dict[str, Any] = {"__name__": "custom", "__file__": str(path)}
    try:
        with redirect_stdout(sys.stderr):  # Standard output may be for JSON alone.
            exec(compile(text, str(path), "exec"), defined)
            builders = {
                key: value
                for key, value in defined.items()
                if isinstance(value, type) and issubclass(value, Topo) and value is not Topo
            } | dict(defined.get("topos", {}))
            built = builders[name](*arguments, **keywords) if name in builders else None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
        place = f"{path}, line {line}" if line else str(path)
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    with located(str(path)):
        if name not in builders:
            raise unknown("topo", name, builders)
        if not isinstance(built, Topo):
            raise InputError(f"{name} must give a Topo, not {quoted(built)}")
    return from_mininet(built, str(path))


def is_miniedit(document: Value) -> bool:
    top = document.content
    return isinstance(top, dict) and "switches" in top and ("hosts" in top or "version" in top)


def parse_miniedit(document: Value, source: Source) -> Network:
    top = document.content
    switches: dict[str, Options] = {}
    addresses: dict[str, Any] = {}
    application = _object(top["application"]) if "application" in top else {}
    for kind, prefix in (("switches", "s"), ("hosts", "h")):
        for entry in top[kind].entries(kind) if kind in top else ():
            node = _object(entry)
            name = str(node.get("hostname") or f"{prefix}{node.get('number', '')}")
            if name in switches or name in addresses:
                raise entry.fail(f"node name {quoted(name)} is used more than once")
            with located(entry.place):
                if kind == "hosts":
                    addresses[name] = node.get("ip") or _address(application, node)
                    continue
                switches[name] = {"dpid": node.get("dpid")}
                if "x" in node and "y" in node:  # On its canvas, y grows downwards.
                    switches[name] |= {"x": node["x"], "y": -parse_number("y", node["y"])}
    links, ports = [], Counter[str]()
    for entry in top["links"].entries("links") if "links" in top else ():
        link = _object(entry)
        for end, key in (("1", "src"), ("2", "dest")):
            name = str(link.get(key))
            if name not in switches and name not in addresses:
                raise entry.fail(str(unknown("node", name, [*switches, *addresses])))
            ports[name] += 1
            link |= {f"node{end}": name, f"port{end}": ports[name]}
        links.append(link)
    return _network(Draft.of(source, entries="cables"), switches, addresses, links)


def _object(entry: Value) -> Options:
    """An entry's fields together with its `opts`."""
    fields = entry.plain()
    if not isinstance(fields, dict) or not isinstance(fields.get("opts", {}), dict):
        raise entry.fail("not valid MiniEdit: an entry and its opts must be mappings")
    return {**fields, **fields.get("opts", {})}


def _address(application: Options, host: Options) -> IPv4Address:
    number = parse_whole("a host's number", host.get("nodeNum", host.get("number")))
    base = application.get("ipBase") or "10.0.0.0/8"
    try:
        return IPv4Network(base, strict=False).network_address + number
    except ValueError:
        raise InputError(f"ipBase {quoted(base)} gives host {number} no address") from None


def _network(
    draft: Draft, switches: dict[str, Options], addresses: dict[str, Any], links: list[Options]
) -> Network:
    hosts: dict[str, list[Attachment]] = defaultdict(list)
    cables, limited = [], 0
    for link in links:
        (a, a_port), (b, b_port) = ((link[f"node{end}"], link[f"port{end}"]) for end in "12")
        if a in switches and b in switches:
            cables.append(link)
            continue
        host, switch, port = (b, a, a_port) if a in switches else (a, b, b_port)
        if switch in switches and host in addresses:
            with located(f"{draft.source}, host {quoted(host)}"):
                hosts[switch].append(Attachment(str(addresses.pop(host)).split("/")[0], port))
            limited += "bw" in link or "delay" in link
        else:
            draft.notes.append(
                f"the link from {quoted(a)} to {quoted(b)} is dropped, as a host has one link, "
                "to a switch"
            )
    if addresses:
        draft.notes.append(f"hosts on no switch are dropped: {', '.join(map(quoted, addresses))}")
    if limited:
        draft.notes.append(f"bw and delay are ignored on {limited} links to hosts")
    for switch, options in switches.items():
        place = f"{draft.source}, switch {quoted(switch)}"
        with located(place):
            dpid = _dpid(switch, options["dpid"])
        draft.add_node(place, switch, options, dpid=dpid, hosts=tuple(hosts[switch]))
    for link in cables:
        ends, delay = (link["node1"], link["node2"]), link.get("delay")
        if re.fullmatch(r"[\d.]+", str(delay)):
            delay = f"{delay}us"  # As tc reads a bare number.
        draft.add_link(
            f"{draft.source}, link {quoted(ends[0])} to {quoted(ends[1])}",
            *ends,
            {"bw": link.get("bw"), "delay": delay},
            src_port=link["port1"],
            dst_port=link["port2"],
        )
    return draft.finish()


def _dpid(switch: str, stated: object) -> int | None:
    if stated:
        try:
            return int(str(stated).replace(":", ""), 16)
        except ValueError:
            raise InputError(f"dpid {quoted(stated)} is not hexadecimal") from None
    digits = re.search(r"\d+", switch)
    return int(digits[0]) or None if digits else None
