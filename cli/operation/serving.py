"""`pricepath controller` and `pricepath lab`."""

import logging
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from ...controller.ledger.location import locate
from ...controller.settings import Settings
from ...topologies import InputError, load_network
from ...topologies.errors import unknown
from ...topologies.loading import load_as_stated
from .. import arguments as arg
from ..output import warn

if TYPE_CHECKING:
    from ...mechanisms import Request

_YEAR_2000 = 946_684_800


def _file(meaning: str) -> Any:
    return Option(metavar="FILE", help=meaning)


Api = Annotated[str, Option(metavar="HOST:PORT", help="Where the HTTP API listens.")]
Unreserved = Annotated[
    str, Option(metavar="best-effort|drop", help="What becomes of traffic without a reservation.")
]
PolicyFile = Annotated[
    Path | None, _file("Policies that book a flow when its first packet arrives.")
]


def controller(
    network: Annotated[
        str | None,
        Argument(
            metavar="[NETWORK]",
            help="A network with names and capacities. Without it, they are discovered.",
        ),
    ] = None,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where switches connect.")
    ] = Settings.listen,
    api: Api = Settings.api,
    state: Annotated[
        str, Option(metavar="FILE|URL", help="The ledger: a file, or a postgresql:// URL.")
    ] = cast(str, Settings.state),  # Typer hands it over as text.
    lease: Annotated[
        float, Option(metavar="SECONDS", help="The silence after which a standby takes over.")
    ] = Settings.lease,
    mechanism: arg.MechanismName = "exponential",
    options: arg.MechanismOptions = None,
    history: Annotated[Path | None, _file("A past trace for `market` to start from.")] = None,
    capacity: arg.Capacity = None,
    seed: arg.Seed = 0,
    unreserved: Unreserved = Settings.unreserved,
    queue: Annotated[
        int, Option(help="The switches' queue for reserved traffic, or 0 for none.")
    ] = 1,
    marking: Annotated[
        str, Option(metavar="auto|vlan|dscp", help="How reserved IP packets are marked on links.")
    ] = Settings.marking,
    policy: PolicyFile = None,
    tokens: Annotated[Path | None, _file("Who may use the API.")] = None,
    webhooks: Annotated[Path | None, _file("Where to send events.")] = None,
    api_cert: Annotated[Path | None, _file("Serve the API over TLS.")] = None,
    api_key: Annotated[Path | None, _file("That certificate's key.")] = None,
    switch_cert: Annotated[Path | None, _file("Serve the switches over TLS.")] = None,
    switch_key: Annotated[Path | None, _file("That certificate's key.")] = None,
    switch_ca: Annotated[Path | None, _file("Accept only switches that this CA signed.")] = None,
    switch_timeout: Annotated[
        float, Option(metavar="SECONDS", help="How long a switch has to confirm its rules.")
    ] = Settings.switch_timeout,
    audit_interval: Annotated[
        float, Option(metavar="SECONDS", help="How often each switch's rules are checked.")
    ] = Settings.audit_interval,
    framework: Annotated[
        str, Option(metavar="os-ken|ryu", help="The OpenFlow framework that runs the app.")
    ] = "os-ken",
) -> None:
    """Serve any OpenFlow 1.3 switches. SIGHUP reloads the files."""
    if framework not in ("os-ken", "ryu"):
        raise unknown("framework", framework, ("os-ken", "ryu"))
    if framework == "ryu":
        from ...controller.ryu_manager import load_ryu

        load_ryu()
    settings = Settings(
        network=None if network is None else load_as_stated(network, capacity),
        network_source=network,
        capacity=capacity,
        mechanism=mechanism,
        options=arg.parse_options(options),
        seed=seed,
        listen=listen,
        api=api,
        state=locate(state),
        lease=lease,
        unreserved=unreserved,
        queue=queue,
        marking=marking,
        policy=policy,
        tokens=tokens,
        webhooks=webhooks,
        api_cert=api_cert,
        api_key=api_key,
        switch_cert=switch_cert,
        switch_key=switch_key,
        switch_ca=switch_ca,
        switch_timeout=switch_timeout,
        audit_interval=audit_interval,
    )
    if history is not None:
        settings = replace(settings, history=_past_requests(history, settings))
    from ...controller.standalone import serve

    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s")
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logging.getLogger("pricepath").setLevel(logging.INFO)
    serve(settings)


def _past_requests(file: Path, settings: Settings) -> list["Request"]:
    from ...testbed import read_requests
    from ...testbed.simulator import timed

    if settings.mechanism != "market":
        raise InputError("--history needs --mechanism market; no other mechanism learns from it")
    if settings.network is None:
        raise InputError("--history needs NETWORK, which names the trace's nodes")
    past = timed(read_requests(file, settings.network))
    if any((request.time or 0) < _YEAR_2000 for request in past):
        raise InputError(
            f"{file}: --history needs each time in seconds since 1970, to tell the time of day"
        )
    return past


def lab(
    network: arg.NetworkName,
    api: Api = Settings.api,
    mechanism: arg.MechanismName = "exponential",
    options: arg.MechanismOptions = None,
    capacity: arg.Capacity = None,
    seed: arg.Seed = 0,
    unreserved: Unreserved = Settings.unreserved,
    policy: PolicyFile = None,
    scale: Annotated[float, Option(help="Mbit/s on the wire for each Mbit/s booked.")] = 1.0,
    datapath: arg.Datapath = "auto",
    bfd: arg.Bfd = None,
    standby: Annotated[
        bool, Option("--standby", help="Add a second controller, on a private PostgreSQL.")
    ] = False,
) -> None:
    """Bring a network and its controller up, at a Mininet prompt."""
    from ...controller.model.policy import read_policies
    from ...testbed.emulation.lab import run_lab

    loaded = load_network(network, capacity=capacity)
    (chosen,) = arg.choose_mechanisms([mechanism], options, loaded)
    if policy:
        read_policies(policy)
    for note in loaded.notes:
        warn(note)
    settings = Settings(
        mechanism=mechanism,
        options=chosen.options,
        seed=seed,
        api=api,
        unreserved=unreserved,
        policy=policy,
        queue=0,  # The links' own queues go by DSCP.
        scale=scale,
    )
    # So that `sh pricepath …` at the prompt finds this command.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    run_lab(loaded, settings, datapath, bfd, standby=standby)
