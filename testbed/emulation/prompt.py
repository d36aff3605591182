"""Mininet's prompt, which also knows each node by the name that the controller uses."""

import re
from collections.abc import Mapping
from typing import Any

from mininet.cli import CLI

from .rig import Rig

_WORD = re.compile(r"""'([^']*)'(?!\S)|"([^"]*)"(?!\S)|(\S+)""")


def translated(line: str, switches: Mapping[str, str], hosts: Mapping[str, str]) -> str:
    """A line with Mininet's names for the nodes that it names, with or without quotes.

    After `link` and `switch` a node is its switch. Elsewhere it is its host, unless it is a
    number, which could as well be a program's argument.
    """
    words = [(found, found[found.lastindex or 0]) for found in _WORD.finditer(line)]
    if not words:
        return line
    (start, first), *rest = words
    command = start[0] if hasattr(CLI, f"do_{start[0]}") else None
    arguments = [(found, hosts.get(word)) for found, word in rest if not word.isdigit()]
    names = []
    if command in ("link", "switch"):
        names = [(found, switches.get(word)) for found, word in rest[:-1]]
    elif command in ("iperf", "iperfudp", "xterm"):
        names = arguments
    elif command is None and switches.get(first) != first:  # `s1 COMMAND` runs on that switch.
        names = [(start, hosts.get(first)), *arguments]
    for found, name in reversed(names):
        if name:
            line = line[: found.start()] + name + line[found.end() :]
    return line


def list_nodes(rig: Rig, ipv6: Mapping[str, str]) -> None:
    for node, switch in rig.switches.items():
        addresses = f"{rig.address(node):<12} {ipv6.get(node, ''):<10}"
        print(f"{switch.name:>5} {rig.hosts[node].name:>5}  {addresses} {node}")


class Prompt(CLI):  # type: ignore[misc]
    def __init__(self, rig: Rig, ipv6: Mapping[str, str]) -> None:
        self._rig, self._ipv6 = rig, ipv6
        CLI.readlineInited = True  # Mininet would keep its prompt's history in the home folder.
        super().__init__(rig.net)

    def precmd(self, line: str) -> Any:
        switches, hosts = (
            {node: own.name for node, own in each.items()}
            for each in (self._rig.switches, self._rig.hosts)
        )
        return super().precmd(translated(line, switches, hosts))

    def do_nodes(self, _: str) -> None:
        """List each node's switch, host, address and name."""
        list_nodes(self._rig, self._ipv6)
