"""A network and its controller, up at a Mininet prompt."""

import os
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib import import_module

from mininet.log import setLogLevel

from ...controller import ApiError, Client
from ...controller.api.access import is_loopback
from ...controller.runtime.sockets import listen, split_address, where
from ...controller.settings import Settings
from ...mechanisms import create_mechanism
from ...topologies import InputError, Network
from ...topologies.errors import EmulationError
from ..postgres import find_programs
from ..progress import Progress
from .classes import FlowClasses
from .isolation import SCRATCH, run_isolated
from .process import start_controller, start_with_standby
from .prompt import Prompt, list_nodes
from .replay import check_wire
from .rig import Rig, has_ipv6
from .shaping import labels_work

LOG, STANDBY_LOG = SCRATCH / "controller.log", SCRATCH / "standby.log"
_FOLLOW_SECONDS = 0.5


def run_lab(
    network: Network,
    settings: Settings,
    datapath: str,
    bfd: int | None = None,
    *,
    standby: bool = False,
) -> None:
    """Run until the prompt ends. The API has the same address inside the lab and outside it.

    A `standby` has its API on the next port.
    """
    check_wire(settings.scale, datapath, bfd)
    if not is_loopback(split_address("--api", settings.api)[0]):
        raise InputError(f"a lab's API stays on loopback, and {settings.api} is not")

    if standby:
        import_module("...controller.ledger.postgresql", __package__)  # It names what is missing.
        find_programs()

    def inside(_: Progress) -> None:
        rig = Rig(network, datapath)
        rig.shape(settings.scale)
        if bfd:
            rig.run_bfd(bfd)
        own = replace(settings, network=rig.network, api=apis[0], state=SCRATCH / "ledger.db")
        own_classes = create_mechanism(own.mechanism, network, own.options).meets_delay_bounds
        # The classes of single flows go by DSCP.
        own = replace(own, marking="vlan" if labels_work() and not own_classes else "dscp")
        if standby:
            client, pids = start_with_standby(rig, own, apis[1], (LOG, STANDBY_LOG))
        else:
            client = start_controller(own, LOG)
        if own_classes:
            classes = FlowClasses(rig, settings.scale)
            threading.Thread(target=_follow, args=(client, classes), daemon=True).start()
        for door in doors:
            threading.Thread(target=_pass_through, args=(door,), daemon=True).start()
        os.environ["PRICEPATH_API"] = ",".join(apis)  # For `sh pricepath …` at the prompt.
        _introduce(rig, own, ipv6 := rig.add_ipv6() if has_ipv6() else {})
        if standby:
            print(f"A standby is on http://{apis[1]}, and logs to {STANDBY_LOG}.")
            print(f"In other terminals, use both: `export PRICEPATH_API={','.join(apis)}`.")
            print(f"Here, `sh kill -STOP {pids[0]}` freezes the active one; -CONT wakes it, and")
            print(f"-KILL ends it. The standby is process {pids[1]}.", flush=True)
        setLogLevel("output")
        Prompt(rig, ipv6)

    # A socket stays in the namespace that it was made in, so this one is the way in.
    with ExitStack() as stack:
        doors = [stack.enter_context(listen("--api", settings.api))]
        if standby:
            host, port = split_address("--api", settings.api)
            doors.append(stack.enter_context(listen("--api", f"{host}:{port and port + 1}")))
        apis = list(map(where, doors))
        run_isolated(inside, interactive=True)


def _introduce(rig: Rig, settings: Settings, ipv6: dict[str, str]) -> None:
    list_nodes(rig, ipv6)
    print(f"The API is on http://{settings.api}, here and in other terminals.")
    print("The same address shows the dashboard in a browser.")
    print(f"Try `pingall`, `sh pricepath links` and `sh tail {LOG}`; `exit` ends the lab.")
    if not rig.link_delay and any(link.delay for link in rig.network.links):
        print("Link delay is not emulated, as this kernel has no netem.")
    sys.stdout.flush()


def _follow(client: Client, classes: FlowClasses) -> None:
    try:
        while True:
            with suppress(ApiError):
                classes.follow(client.flows())
            time.sleep(_FOLLOW_SECONDS)
    except EmulationError as error:
        print(f"warning: flows no longer get classes of their own: {error}", file=sys.stderr)


def _pass_through(door: socket.socket) -> None:
    while True:
        caller, _ = door.accept()
        threading.Thread(target=_connect, args=(caller, door), daemon=True).start()


def _connect(caller: socket.socket, door: socket.socket) -> None:
    with suppress(OSError), caller, socket.create_connection(door.getsockname()[:2]) as api:
        inward = threading.Thread(target=_copy, args=(caller, api), daemon=True)
        inward.start()
        _copy(api, caller)
        inward.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(2**16):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
