"""The webhooks file: where the operator wants events sent, and which of them."""

import base64
import binascii
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args
from urllib.parse import urlsplit

from ...mechanisms.replanning.lifecycle import Event
from ...topologies.errors import InputError, quoted, unknown
from ...topologies.text.documents import Value, read_document
from ...topologies.text.secrets import is_placeholder, without_secrets
from .journal import KINDS, OTHER_EVENTS, Document

MAX_WEBHOOKS = 16
MAX_NAME = 100
LEAST_SECRET_BYTES = 16
_ENCODED = "whsec_"  # Marks a secret in base64, as receivers' libraries expect it.
_KEYS = ("name", "url", "secret", "kinds", "events", "tenant", "ca")
_EVENTS = ("admitted", *get_args(Event), *OTHER_EVENTS)


@dataclass(frozen=True)
class Webhook:
    """Its URL may hold a secret too, so messages give only its `name`."""

    name: str
    url: str = field(repr=False)
    key: bytes = field(repr=False)
    kinds: frozenset[str] = frozenset()
    events: frozenset[str] = frozenset()
    tenant: str | None = None
    tls: ssl.SSLContext | None = None

    def wants(self, event: Document) -> bool:
        return (
            (not self.kinds or event["kind"] in self.kinds)
            and (not self.events or event["event"] in self.events)
            and self.tenant in (None, event.get("tenant"))
        )


def read_webhooks(path: Path) -> list[Webhook]:
    try:
        top = read_document(path).fields("a webhooks file", ["webhooks"], ["webhooks"])
        hooks: dict[str, Webhook] = {}
        for entry in top["webhooks"].entries("webhooks"):
            hook = _webhook(entry, path.parent)
            if hooks.setdefault(hook.name, hook) is not hook:
                raise entry.fail(f"two webhooks are named {quoted(hook.name)}")
            if len(hooks) > MAX_WEBHOOKS:
                raise entry.fail(f"there can be at most {MAX_WEBHOOKS} webhooks")
    except InputError as error:
        raise InputError(without_secrets(str(error), path)) from None
    return list(hooks.values())


def _webhook(entry: Value, folder: Path) -> Webhook:
    fields = entry.fields("a webhook", _KEYS, ("name", "url", "secret"), filled=True)
    name, url = fields["name"].text("name"), _url(fields["url"])
    if len(name) > MAX_NAME or not name.isprintable():
        raise fields["name"].fail(f"a name has at most {MAX_NAME} printable characters")
    tls = None
    if urlsplit(url).scheme == "https":
        ca = folder / fields["ca"].text("ca") if "ca" in fields else None
        try:
            tls = ssl.create_default_context(cafile=ca)
        except (OSError, ValueError):
            raise fields["ca"].fail(f"cannot load a certificate from {ca}") from None
    elif "ca" in fields:
        raise fields["ca"].fail("ca needs an https URL")
    return Webhook(
        name,
        url,
        _key(fields["secret"]),
        _names(fields.get("kinds"), "kind", KINDS),
        _names(fields.get("events"), "event", _EVENTS),
        fields["tenant"].text("tenant") if "tenant" in fields else None,
        tls,
    )


def _url(value: Value) -> str:
    url = value.text("url")
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not (sound and url.isascii() and url.isprintable()) or " " in url:
        raise value.fail("url must be such as https://example.org/hook, in ASCII with no spaces")
    if "@" in parts.netloc:
        raise value.fail("url cannot hold a user or a password; check the signature instead")
    if is_placeholder(url) or "${" in url:
        raise value.fail("this url has a placeholder, and variables are not expanded")
    return url


def _key(value: Value) -> bytes:
    secret = value.text("secret")
    if is_placeholder(secret):
        raise value.fail(
            "this secret is a placeholder, and variables are not expanded; "
            "make one with `openssl rand -hex 24`"
        )
    key = secret.encode()
    if secret.startswith(_ENCODED):
        try:
            key = base64.b64decode(key[len(_ENCODED) :], validate=True)
        except binascii.Error:
            raise value.fail(f"a secret that begins with {_ENCODED} goes on in base64") from None
    if len(key) < LEAST_SECRET_BYTES:
        raise value.fail(f"a secret needs at least {LEAST_SECRET_BYTES} bytes")
    return key


def _names(value: Value | None, what: str, known: tuple[str, ...]) -> frozenset[str]:
    if value is None:
        return frozenset()
    entries = value.entries(f"{what}s")
    if not entries:
        raise value.fail(f"{what}s is empty; name some, or leave the key out to get all")
    for entry in entries:
        if entry.text(what) not in known:
            raise entry.fail(str(unknown(what, entry.text(what), known)))
    return frozenset(entry.text(what) for entry in entries)
