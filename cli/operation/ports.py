"""The command that lists ports, and how a circuit's end is typed."""

import re
from contextlib import suppress
from ipaddress import ip_interface

from ...controller.client import DEFAULT_URL, Client, Document
from ..arguments import Json
from ..output import number, print_json, print_table
from .connection import Api, Ca, Token

_CIRCUIT_END = re.compile(r"(.+):([^:]+)/([0-9]{1,9}|any|untagged)", re.IGNORECASE)


def parse_end(typed: str) -> str | Document:
    """NODE:PORT/VLAN as the API takes it. A node's name or an address stays as it is."""
    with suppress(ValueError):
        ip_interface(typed)
        return typed
    if not (found := _CIRCUIT_END.fullmatch(typed)):
        return typed
    return {"node": found[1], "port": found[2], "vlan": found[3]}


def ports(
    api: Api = DEFAULT_URL, token: Token = None, ca: Ca = None, as_json: Json = False
) -> None:
    """List the ports that circuits can end on, with their VLANs and what is booked."""
    listed = Client(api, token=token, ca=ca).ports()
    if as_json:
        print_json({"ports": listed})
        return
    print_table(
        ("port", "name", "state", "vlans", "capacity", "in", "out", "booked vlans"),
        (
            [
                f"{one['node']}:{one['port']}",
                one["name"] or "-",
                "up" if one["up"] else "down",
                one["vlans"],
                "-" if one["capacity"] is None else number(one["capacity"]),
                number(one["reserved_in"]),
                number(one["reserved_out"]),
                ",".join(dict.fromkeys(str(held["vlan"]) for held in one["circuits"])) or "-",
            ]
            for one in listed
        ),
        left=(0, 1, 2, 3, 7),
    )
