"""The tokens file, and telling from a call's headers who makes it."""

import hashlib
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from ...topologies.errors import InputError, located, quoted, unknown
from ...topologies.quantities import check_range
from ...topologies.text.documents import Value, read_document
from ...topologies.text.secrets import is_placeholder, without_secrets
from ..model.callers import LOCAL, Caller
from ..model.policy import address_range
from ..model.problems import Problem

DEFAULT_MAX_FLOWS = 1000
LEAST_TOKEN_LENGTH = 16
_ROLES = ("tenant", "operator", "relay")


class Tokens:
    """Callers by bearer token. Tokens are looked up by digest, so timing tells nothing of them."""

    def __init__(self, path: Path) -> None:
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
        if not self._callers:
            raise top["tokens"].fail("there are no tokens")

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
    keys = ("name", "token", "role", "hosts", "max_flows")
    fields = entry.fields("a token's entry", keys, ("name", "token"), filled=True)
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
        return token, Caller(name, operator=role == "operator", relay=role == "relay")
    if "hosts" not in fields:
        raise entry.fail(f"tenant {quoted(name)} needs 'hosts', the addresses it may book from")
    hosts = tuple(map(address_range, fields["hosts"].entries("hosts")))
    most = fields["max_flows"].whole("max_flows") if "max_flows" in fields else DEFAULT_MAX_FLOWS
    with located(entry.place):
        check_range("max_flows", most)
    return token, Caller(name, hosts=hosts, max_flows=most)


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
