"""The commands that talk to a running controller."""

import time
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ...controller.client import DEFAULT_URL, Client, Document
from ...topologies import InputError
from ...topologies.quantities import DELAY, RATE, SIZE, parse_number
from ..arguments import Json
from ..output import number, print_csv, print_json, print_table

REFUSED = 3  # The exit code of a request that the controller turned down.

Api = Annotated[str, Option(metavar="URL", envvar="PRICEPATH_API", help="The controller's API.")]
Token = Annotated[str | None, Option(envvar="PRICEPATH_TOKEN", help="A bearer token.")]
Ca = Annotated[
    str | None, Option(metavar="FILE", envvar="PRICEPATH_CA", help="The CA to trust for https.")
]
End = Annotated[str, Argument(help="A node's name or a host's address.")]
Rate = Annotated[str, Argument(help="Mbit/s, or a number with a unit such as 500kbps.")]
Value = Annotated[float | None, Option(help="The most you will pay.  [default: any price]")]
Duration = Annotated[float | None, Option(metavar="SECONDS", help="Release it after this long.")]
MaxHops = Annotated[int | None, Option(help="The most links that the path may have.")]
Burst = Annotated[str | None, Option(metavar="BYTES", help="The most that you send at once.")]
Packet = Annotated[str | None, Option(metavar="BYTES", help="Your largest frame.")]
MaxDelay = Annotated[str | None, Option(metavar="MS", help="A bound on the one-way delay.")]
MaxJitter = Annotated[str | None, Option(metavar="MS", help="A bound on the delay's spread.")]
LedgerFile = Annotated[
    Path | None, Option(metavar="FILE", help="Read this ledger instead of asking the API.")
]
Csv = Annotated[bool, Option("--csv", help="Print CSV on standard output.")]


def check_one_format(as_csv: bool, as_json: bool) -> None:
    if as_csv and as_json:
        raise InputError("choose one of --csv and --json")


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _delay_terms(**texts: str | None) -> dict[str, float]:
    return {
        name: parse_number(name, text, DELAY if name.startswith("max_") else SIZE)
        for name, text in _given(**texts).items()
    }


def _paths(decision: Document) -> str:
    return "; ".join(" > ".join(path["nodes"]) for path in decision["paths"])


def _offer(decision: Document, duration: float | None) -> str:
    if not decision["admitted"]:
        asking = f" of {decision['asking']}" if "asking" in decision else ""
        if "least_delay" in decision:
            asking = f"; the least on offer is {decision['least_delay']} ms"
            asking += f", with jitter {decision['least_jitter']} ms"
        return f"refused: {decision.get('detail') or decision['reason'] + asking}"
    # In full, so that the price can be sent back as the value.
    offer = f"{_paths(decision)} for {decision['payment']}{' a second' if duration else ''}"
    if "delay_bound" in decision:
        offer += f", at {number(decision['paths'][0]['rate'])} Mbit/s"
        offer += f" with delay at most {number(decision['delay_bound'])} ms"
        offer += f" and jitter at most {number(decision['jitter_bound'])} ms"
    return f"{offer} ({decision['note']})" if "note" in decision else offer


def quote(
    src: End,
    dst: End,
    rate: Rate,
    value: Value = None,
    duration: Duration = None,
    max_hops: MaxHops = None,
    burst: Burst = None,
    packet: Packet = None,
    max_delay: MaxDelay = None,
    max_jitter: MaxJitter = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Ask what a flow would cost now. Nothing is booked."""
    terms = _given(value=value, duration=duration, max_hops=max_hops)
    terms |= _delay_terms(burst=burst, packet=packet, max_delay=max_delay, max_jitter=max_jitter)
    client = Client(api, token=token, ca=ca)
    decision = client.quote(src, dst, parse_number("rate", rate, RATE), **terms)
    print_json(decision) if as_json else print(_offer(decision, duration))


def request(
    src: End,
    dst: End,
    rate: Rate,
    value: Value = None,
    duration: Duration = None,
    max_hops: MaxHops = None,
    burst: Burst = None,
    packet: Packet = None,
    max_delay: MaxDelay = None,
    max_jitter: MaxJitter = None,
    protocol: Annotated[str | None, Option(help="tcp, udp or icmp.  [default: any]")] = None,
    src_port: int | None = None,
    dst_port: int | None = None,
    key: Annotated[str | None, Option(help="An idempotency key, to make a retry safe.")] = None,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Book a flow. Exits with 3 if it is refused."""
    match = _given(protocol=protocol, src_port=src_port, dst_port=dst_port)
    terms = _given(value=value, duration=duration, max_hops=max_hops, match=match or None)
    terms |= _delay_terms(burst=burst, packet=packet, max_delay=max_delay, max_jitter=max_jitter)
    client = Client(api, token=token, ca=ca)
    flow = client.request(src, dst, parse_number("rate", rate, RATE), key=key, **terms)
    label = f"flow {flow['id']}: " if flow["admitted"] else ""
    print_json(flow) if as_json else print(label + _offer(flow, duration))
    if not flow["admitted"]:
        raise Exit(REFUSED)


def _match(flow: Document) -> str:
    protocol, src, dst = (flow["match"][key] for key in ("protocol", "src_port", "dst_port"))
    return f"{protocol} {src or '*'}>{dst or '*'}" if src or dst else str(protocol)


def _print_flows(listed: list[Document], traffic: tuple[str, ...] = ()) -> None:
    figures = ("rate", *traffic, "payment", "charge")
    print_table(
        ("id", "state", "tenant", "src", "dst", "match", *figures, "path"),
        (
            [flow[key] for key in ("id", "state", "tenant", "src_address", "dst_address")]
            + [_match(flow), *(number(flow.get(key)) for key in figures)]
            + [_paths(flow)]
            for flow in listed
        ),
        left=(1, 2, 3, 4, 5, 6 + len(figures)),
    )


def flows(
    api: Api = DEFAULT_URL, token: Token = None, ca: Ca = None, as_json: Json = False
) -> None:
    """List the live flows, with the rate that each delivers and the packets that it dropped."""
    listed = Client(api, token=token, ca=ca).flows()
    print_json({"flows": listed}) if as_json else _print_flows(listed, ("measured", "dropped"))


def release(
    id: Annotated[int, Argument(help="The flow's id.")],
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """End a flow."""
    flow = Client(api, token=token, ca=ca).release(id)
    print_json(flow) if as_json else print(f"flow {id} released; charge {number(flow['charge'])}")


def links(
    api: Api = DEFAULT_URL, token: Token = None, ca: Ca = None, as_json: Json = False
) -> None:
    """List each direction of each link, with its load and price."""
    listed = Client(api, token=token, ca=ca).links()
    if as_json:
        print_json({"links": listed})
        return
    figures = ("capacity", "reserved", "measured", "price")
    print_table(
        ("from", "to", "state", *figures),
        (
            [link["from"], link["to"], "up" if link["up"] else "down"]
            + ["inf" if link[key] is None else number(link[key]) for key in figures]
            for link in listed
        ),
        left=(0, 1, 2),
    )


def history(
    state: LedgerFile = None,
    as_csv: Csv = False,
    api: Api = DEFAULT_URL,
    token: Token = None,
    ca: Ca = None,
    as_json: Json = False,
) -> None:
    """Export every flow that was ever booked, with its events and its charge."""
    check_one_format(as_csv, as_json)
    if state:
        from ...controller.ledger.store import read_history

        listed = list(read_history(state, time.time()))
    else:
        listed = list(Client(api, token=token, ca=ca).history())
    if as_json:
        print_json({"flows": listed})
    elif as_csv:
        plain = ["id", "state", "tenant", "src", "dst", "src_address", "dst_address", "rate"]
        plain += ["value", "duration", "payment", "created", "held", "charge"]
        print_csv(
            [*plain, "match", "events"],
            ([*(flow[key] for key in plain), _match(flow), _events(flow)] for flow in listed),
        )
    else:
        _print_flows(listed)


def _events(flow: Document) -> str:
    return " | ".join(f"{e['time']:.3f} {e['event']} {e['detail']}".strip() for e in flow["events"])
