"""Sending events to the operator's webhooks: signed, in order, and at least once.

The ledger is the queue, and holds how far each webhook has got. Each is served by a task of its
own, which only reads from the engine, so a receiver that is slow or gone holds up nothing else.
"""

import base64
import hashlib
import hmac
import http.client
import json
import logging
import time
from collections.abc import Sequence
from contextlib import closing
from urllib.parse import urlsplit

from ..framework import background, hub
from ..model.problems import Problem
from ..notices.journal import PAGE, Document, document
from ..notices.webhook_file import Webhook
from .loop import Engine

log = logging.getLogger("pricepath")

MAX_BATCH = 100
ANSWER_SECONDS = 10.0
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 1.0, 300.0
_LOOK_SECONDS = 0.25
_RECHECK_SECONDS = 5.0  # A commit that failed may succeed later, with nothing new to show for it.
_SAVE_SECONDS = 1.0
_FACT = "webhook"


class Webhooks:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._senders: dict[str, _Sender] = {}

    def set(self, hooks: Sequence[Webhook]) -> None:
        """On the engine's task. A new name starts at the present, and a known one goes on."""
        parts, wanted = self._engine.parts, {hook.name: hook for hook in hooks}
        newest, stored = parts.journal.newest(), parts.ledger.facts(_FACT)
        for name in (stored.keys() | self._senders.keys()) - wanted.keys():
            parts.ledger.stage_fact(_FACT, name, None)
            if sender := self._senders.pop(name, None):
                sender.retired = True
                self._engine.metrics.webhook_failing.remove(name)
        for name, hook in wanted.items():
            if name not in self._senders:
                cursor = min(stored.get(name, newest), newest)
                parts.ledger.stage_fact(_FACT, name, cursor)
                self._senders[name] = _Sender(self._engine, hook, cursor)
                background(self._senders[name].run)
            self._senders[name].hook = hook


class _Sender:
    def __init__(self, engine: Engine, hook: Webhook, cursor: int) -> None:
        self.hook = hook
        self.retired = False
        self._engine = engine
        self._cursor = self._saved = cursor
        self._saved_at = time.monotonic()
        self._failing = engine.metrics.webhook_failing.labels(hook.name)

    @property
    def _ended(self) -> bool:
        return self.retired or self._engine.backlog.closed

    def run(self) -> None:
        version, read_at = None, 0.0
        while not self._ended:
            hub.sleep(_LOOK_SECONDS)
            present = self._engine.parts.news
            try:
                if present != version or time.monotonic() - read_at > _RECHECK_SECONDS:
                    while self._send_page() and not self._ended:
                        hub.sleep(_LOOK_SECONDS / 10)
                    version, read_at = present, time.monotonic()
                self._save()
            except Problem:  # The controller is overloaded or stopping.
                pass
            except Exception:
                log.exception("webhook %s failed", self.hook.name)
                hub.sleep(_RECHECK_SECONDS)

    def _send_page(self) -> bool:
        """Whether more may follow."""
        rows = self._engine.call(lambda: self._engine.parts.journal.rows(self._cursor))
        events = list(map(document, rows))
        wanted = list(filter(self.hook.wants, events))
        for first in range(0, len(wanted), MAX_BATCH):
            if not self._deliver(batch := wanted[first : first + MAX_BATCH]):
                return False
            self._cursor = batch[-1]["id"]
        self._cursor = events[-1]["id"] if events else self._cursor
        self._save()
        return len(rows) == PAGE

    def _deliver(self, events: list[Document]) -> bool:
        """Try until the receiver has them; False if the webhook or the controller ends first."""
        wait, failed = FIRST_RETRY_SECONDS, False
        while not self._ended:
            hook = self.hook
            events = list(filter(hook.wants, events))  # A reload may have narrowed it.
            if not (events and (why := post(hook, events))):
                self._failing.set(0)
                if failed:
                    log.info("webhook %s takes its events again", hook.name)
                return True
            self._failing.set(1)
            if not failed:
                log.warning(
                    "webhook %s: %s; its events wait, and it is tried again", hook.name, why
                )
            until, wait, failed = time.monotonic() + wait, min(2 * wait, LAST_RETRY_SECONDS), True
            while time.monotonic() < until and hook is self.hook and not self._ended:
                hub.sleep(_LOOK_SECONDS)
        return False

    def _save(self) -> None:
        cursor, ledger = self._cursor, self._engine.parts.ledger
        if cursor != self._saved and time.monotonic() - self._saved_at >= _SAVE_SECONDS:
            self._engine.call(
                lambda: None if self.retired else ledger.stage_fact(_FACT, self.hook.name, cursor)
            )
            self._saved, self._saved_at = cursor, time.monotonic()


def post(hook: Webhook, events: list[Document]) -> str | None:
    """Send once, with the headers of Standard Webhooks; what went wrong, if anything did."""
    body = json.dumps({"events": events}).encode()
    id, moment = f"events-{events[0]['id']}-{events[-1]['id']}", int(time.time())
    digest = hmac.digest(hook.key, f"{id}.{moment}.".encode() + body, hashlib.sha256)
    headers = {
        "Content-Type": "application/json",
        "User-Agent": "pricepath",
        "Webhook-Id": id,
        "Webhook-Timestamp": str(moment),
        "Webhook-Signature": f"v1,{base64.b64encode(digest).decode()}",
    }
    parts = urlsplit(hook.url)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    try:
        connection = (
            http.client.HTTPSConnection(parts.netloc, timeout=ANSWER_SECONDS, context=hook.tls)
            if hook.tls
            else http.client.HTTPConnection(parts.netloc, timeout=ANSWER_SECONDS)
        )
        with closing(connection):
            connection.request("POST", target, body, headers)
            with connection.getresponse() as response:
                status = response.status
    except (OSError, UnicodeError, http.client.HTTPException) as error:
        return f"no answer ({getattr(error, 'strerror', None) or type(error).__name__})"
    return None if 200 <= status < 300 else f"it answered with status {status}"
