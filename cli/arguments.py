"""Arguments that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..topologies import InputError, Network
from ..topologies.errors import quoted

if TYPE_CHECKING:
    from ..mechanisms import Request
    from ..testbed.contenders import Contender

NETWORK_HELP = "A file, a generator such as line:8, or a topohub name such as sndlib/abilene."

NetworkName = Annotated[str, Argument(metavar="NETWORK", help=NETWORK_HELP)]
Capacity = Annotated[
    float | None, Option(metavar="MBIT", help="The capacity of links that state none.")
]
MECHANISM = "NAME[:KEY=VALUE,...]"
MechanismName = Annotated[str, Option(metavar=MECHANISM, help="The mechanism that decides.")]
MechanismOptions = Annotated[
    list[str] | None,
    Option("--option", "-o", metavar="KEY=VALUE", help="An option of the mechanism; repeatable."),
]
Seed = Annotated[int, Option(help="Random seed for generated traffic and for ties between paths.")]
Json = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]

Datapath = Annotated[
    str,
    Option(
        metavar="auto|kernel|user",
        help="Open vSwitch's datapath. auto uses the kernel's if it is there.",
    ),
]

RequestsFile = Annotated[Path | None, Option(metavar="FILE", help="A CSV or JSON Lines trace.")]
Traffic = Annotated[int | None, Option(metavar="N", help="Generate N requests.")]
Load = Annotated[
    float | None,
    Option(
        metavar="X",
        help="Generated traffic over total capacity.  [default: 2; 0.9 for days of bookings]",
    ),
]
Values = Annotated[
    str | None,
    Option(
        metavar="SPEC",
        help="Generated value per Mbit/s per hop: uniform:LOW,HIGH or loguniform:LOW,HIGH.  "
        "[default: uniform:1,6]",
    ),
]
Duration = Annotated[
    float | None, Option(metavar="SECONDS", help="The mean stay of generated requests.")
]
Days = Annotated[
    float | None,
    Option(
        metavar="N",
        help="Generate N days of bookings and transfers, with a daily and weekly rhythm.  "
        "[default: 7 with any of the next seven flags, or as many as the matrices cover]",
    ),
]
Matrices = Annotated[
    Path | None, Option(metavar="FILE", help="Draw the bookings from a series of traffic matrices.")
]
Period = Annotated[
    float | None, Option(metavar="SECONDS", help="The length of a generated day.  [default: 86400]")
]
Ahead = Annotated[
    float | None,
    Option(metavar="SHARE", help="The share of requests that book ahead.  [default: 0.6]"),
]
Lead = Annotated[
    float | None,
    Option(
        metavar="SECONDS", help="How far ahead they book, on average.  [default: a third of a day]"
    ),
]
Transfers = Annotated[
    float | None,
    Option(metavar="SHARE", help="The share of requests that are transfers.  [default: 0.3]"),
]
Windows = Annotated[
    float | None,
    Option(metavar="SHARE", help="The share of requests that are windows.  [default: 0]"),
]
Protect = Annotated[
    float | None, Option(metavar="SHARE", help="The share of requests that ask for a backup.")
]
Bfd = Annotated[
    int | None, Option(metavar="MS", help="Run BFD on every link, with a packet every MS ms.")
]
Tenants = Annotated[
    int | None, Option(metavar="N", help="How many tenants make the bookings.  [default: 8]")
]


def parse_options(pairs: list[str] | None) -> dict[str, str]:
    options: dict[str, str] = {}
    for pair in pairs or ():
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"-o takes KEY=VALUE, not {quoted(pair)}")
        options[key] = value
    return options


def traffic_shape(network: Network, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's flags that shape generated traffic and were given."""
    from ..testbed.traffic.matrices import read_matrices
    from ..testbed.traffic.workloads import CALENDAR_SHAPE

    names = ("load", "values", "duration", "protect", *CALENDAR_SHAPE)
    shape = {name: flags[name] for name in names if flags.get(name) is not None}
    if "matrices" in shape:
        shape["matrices"] = read_matrices(shape["matrices"], network)
    return shape


def load_trace(
    network: Network,
    file: Path | None,
    traffic: int | None,
    seed: int,
    *,
    default_traffic: int,
    fill_days: bool = True,
    **shape: Any,
) -> list["Request"]:
    """Read `--requests`, or else generate `--traffic` requests of the given `shape`.

    With `fill_days`, days of bookings have as many requests by default as suit the network.
    """
    from ..testbed import read_requests
    from ..testbed.traffic.workloads import CALENDAR_SHAPE, generate

    shape = {key: value for key, value in shape.items() if value is not None}
    if file is None:
        if traffic is None and (not fill_days or shape.keys().isdisjoint(CALENDAR_SHAPE)):
            traffic = default_traffic
        return generate(network, count=traffic, seed=seed, **shape)
    if traffic is not None or shape:
        flag = next(iter(shape), "traffic")
        raise InputError(f"--{flag} is for generated traffic, and cannot go with --requests")
    return read_requests(file, network)


def choose_mechanisms(
    labels: list[str], pairs: list[str] | None, network: Network, period: float | None = None
) -> list["Contender"]:
    """The mechanisms of `--mechanism` with the options of `-o`, all checked before any runs.

    One that has a `period` option is told the `period` of generated traffic by default.
    """
    from ..mechanisms.registry import find_mechanism
    from ..testbed.contenders import enter

    options: dict[str, Any] = parse_options(pairs)
    kinds = (find_mechanism(label.partition(":")[0]) for label in labels)
    if period is not None and any("period" in kind.option_names() for kind in kinds):
        options.setdefault("period", period)
    return enter(labels, options, network, "--mechanism")
