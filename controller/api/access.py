"""The tokens file, and telling from a call's headers who makes it."""

import hashlib
from decimal import Decimal
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from ...topologies.errors import InputError, located, quoted, unknown
from ...topologies.formats.native import read_vlans
from ...topologies.model import port_number_or_name
from ...topologies.quantities import GREATEST_RATE, RATE, check_range, parse_duration
from ...topologies.text.documents import Value, read_document
from ...topologies.text.secrets import is_placeholder, without_secrets
from ...topologies.vlans import ALL_VLANS, parse_vlans
from ..model.callers import LOCAL, Caller, Grant
from ..model.limits import PERIODS, Limits
from ..model.money import MILLIONTHS
from ..model.policy import address_range
from ..model.problems import Problem

DEFAULT_MAX_FLOWS = 1000
LEAST_TOKEN_LENGTH = 16
_LIMITS = ("budget", "budget_period", "max_rate")
_KEYS = ("name", "token", "role", "hosts", "ports", "max_flows", *_LIMITS)
_ROLES = ("tenant", "operator", "relay")


class Tokens:
    """Callers by bearer token. Tokens are looked up by digest, so timing tells nothing of them."""

    def __init__(self, path: Path) -> None:
        self.limits: dict[str, Limits] = {}  # Of each tenant, by name.
        self._callers: dict[bytes, Caller] = {}
        try:
            self._read(path)
        except InputError as error:
            raise InputError(without_secrets(str(error), path)) from None

    def _read(self, path: Path) -> None:
        top = read_document(path).fields("a tokens file", ["tokens"], ["tokens"])
        for entry in top["tokens"].entries("tokens"):
            token, caller = _read_caller(entry)
            if self._callers.setdefault(_digest(token), caller) is not caller:
                raise entry.fail("this token is used more than once")
            if not (caller.operator or caller.relay):
                self._take_limits(caller.name, entry)
        if not self._callers:
            raise top["tokens"].fail("there are no tokens")

    def _take_limits(self, name: str, entry: Value) -> None:
        limits = _read_limits(entry)
        if self.limits.setdefault(name, limits) != limits:
            raise entry.fail(f"each token of {quoted(name)} needs the same {', '.join(_LIMITS)}")

    def adopt(self, other: "Tokens") -> None:
        """Become like another. The limits stay the same dictionary, which the accounts hold."""
        self._callers = other._callers
        self.limits.update(other.limits)
        for name in self.limits.keys() - other.limits.keys():
            del self.limits[name]

    def caller(self, authorization: str | None) -> Caller:
        scheme, _, token = (authorization or "").partition(" ")
        if scheme.lower() != "bearer":
            raise Problem(401, "this controller needs a token, as `Authorization: Bearer TOKEN`")
        if caller := self._callers.get(_digest(token.strip())):
            return caller
        raise Problem(401, "the token is not known")


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _read_caller(entry: Value) -> tuple[str, Caller]:
    fields = entry.fields("a token's entry", _KEYS, ("name", "token"), filled=True)
    name, token = fields["name"].text("name"), fields["token"].text("token")
    if is_placeholder(token):
        raise fields["token"].fail(
            "this token is a placeholder, and variables are not expanded; "
            "make one with `openssl rand -hex 24`"
        )
    if len(token) < LEAST_TOKEN_LENGTH or not (token.isascii() and token.isprintable()):
        raise entry.fail(f"a token needs at least {LEAST_TOKEN_LENGTH} printable ASCII characters")
    role = fields["role"].text("role") if "role" in fields else "tenant"
    if role not in _ROLES:
        raise entry.fail(str(unknown("role", role, _ROLES)))
    if role != "tenant":
        if "hosts" in fields or "max_flows" in fields:
            raise entry.fail(f"hosts and max_flows limit tenants, not {role}s")
        if stated := [key for key in ("ports", *_LIMITS) if key in fields]:
            raise entry.fail(f"{stated[0]} limits tenants, not {role}s")
        return token, Caller(name, operator=role == "operator", relay=role == "relay")
    if "hosts" not in fields and "ports" not in fields:
        raise entry.fail(
            f"tenant {quoted(name)} needs 'hosts', the addresses it may book from, "
            "or 'ports' for its circuits"
        )
    hosts = tuple(map(address_range, fields["hosts"].entries("hosts") if "hosts" in fields else ()))
    ports = tuple(map(_read_grant, fields["ports"].entries("ports") if "ports" in fields else ()))
    most = fields["max_flows"].whole("max_flows") if "max_flows" in fields else DEFAULT_MAX_FLOWS
    with located(entry.place):
        check_range("max_flows", most)
    return token, Caller(name, hosts=hosts, max_flows=most, ports=ports)


def _read_grant(entry: Value) -> Grant:
    fields = entry.fields("a port", ("node", "port", "vlans"), ("node", "port"), filled=True)
    node, port = fields["node"].text("node"), fields["port"].text("port")
    vlans = parse_vlans(read_vlans(fields["vlans"])) if "vlans" in fields else ALL_VLANS
    with located(entry.place):
        return Grant(node, port_number_or_name(port), vlans)


def _read_limits(entry: Value) -> Limits:
    fields, limits = entry.fields("a token's entry", _KEYS), Limits()
    if "budget" in fields:
        budget = fields["budget"].number("budget")
        with located(fields["budget"].place):
            check_range("budget", budget, 0, 1e30)
        limits = limits._replace(budget=int(Decimal(repr(budget)) * MILLIONTHS))
    if "budget_period" in fields:
        if limits.budget is None:
            raise entry.fail("budget_period needs a budget")
        limits = limits._replace(period=_read_period(fields["budget_period"]))
    if "max_rate" in fields:
        limits = limits._replace(max_rate=(most := fields["max_rate"].number("max_rate", RATE)))
        with located(fields["max_rate"].place):
            check_range("max_rate", most, 0, GREATEST_RATE)
    return limits


def _read_period(value: Value) -> str | float:
    text = value.text("budget_period").lower()
    if (name := {"daily": "day"}.get(text, text.removesuffix("ly"))) in PERIODS:
        return name
    try:
        check_range("budget_period", seconds := parse_duration("budget_period", text), 1, 1e10)
    except InputError:
        raise value.fail(
            f"budget_period must be {', '.join(PERIODS)} or a time such as 12h, not {quoted(text)}"
        ) from None
    return seconds


def identify(
    tokens: Tokens | None,
    host: str | None,
    origin: str | None,
    authorization: str | None,
    *,
    relays: bool = False,
) -> Caller:
    """The caller that these headers name. Only a route for `relays` takes a relay's token."""
    check_origin(host, origin, loopback_only=tokens is None)
    caller = tokens.caller(authorization) if tokens else LOCAL
    # Quotes, flows and totals hold payouts, from which other relays' reports can be worked out.
    if caller.relay and not relays:
        raise Problem(403, "a relay's token is for /v1/relays and /v1/settlements only")
    return caller


@lru_cache(64)
def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_origin(host: str | None, origin: str | None, *, loopback_only: bool) -> None:
    """Refuse what a web page on another origin makes a browser send.

    Such a request names that origin. A page that has pointed its own name at 127.0.0.1 passes
    for the same origin, but its name is then in `Host`, and it has no token.
    """
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    if loopback_only and host is not None and not is_loopback(name):
        raise Problem(403, f"without tokens, only a loopback name is served, not {quoted(host)}")
    if origin is not None and origin.partition("://")[2].lower() != (host or "").lower():
        raise Problem(403, f"a page on {quoted(origin)} may not use this API")
