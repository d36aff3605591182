"""The API's routes as methods."""

import json
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from itertools import islice
from typing import Any, Self
from urllib.parse import quote, urlencode

from ...topologies.errors import InputError, check_text
from ...topologies.model import node_name
from . import following
from .transport import DEFAULT_URL, ApiError, Document, Transport, in_doubt

End = str | Mapping[str, Any]  # A node, a host's address, or a port and VLAN.
Time = float | str | datetime

_PAGE = 1000


class Client:
    """Talks to a running controller; safe to share between threads.

    `src` and `dst` are node names or host addresses. Further keywords are fields of the request,
    such as `value`, `duration` and `match`. Answers are the API's JSON documents. A time is
    Unix time, RFC 3339 text, or a `datetime`. `url` may list a controller and its standbys,
    separated by commas; calls then go to whichever is active, and no booking is made twice.

    The `filters` of a list are its route's query parameters, such as `state="down"` or `limit=10`.
    One that the controller does not know raises a warning. For example::

        client = Client()
        quote = client.quote("s1", "s3", 5)
        flow = client.request("s1", "s3", 5, value=quote["payment"])
        if flow["admitted"]:
            client.release(flow["id"])
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        ca: str | None = None,
        timeout: float = 60.0,
    ) -> None:
        self._transport = Transport(url, token, ca, timeout)
        self._timeout = timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections that are kept between calls. A later call opens another."""
        self._transport.close()

    def quote(self, src: End, dst: End, rate: float, **fields: Any) -> Document:
        """The decision that this request would get now. Nothing is booked."""
        return self._call("POST", "/v1/quotes", {"src": src, "dst": dst, "rate": rate, **fields})

    def request(
        self, src: End, dst: End, rate: float, *, key: str | None = None, **fields: Any
    ) -> Document:
        """Book a flow. A refusal is returned, with `admitted` false and a `reason`, not raised.

        With an idempotency `key`, sending the request again cannot book it twice. For a
        circuit, each end is such as `{"node": "s1", "port": 1, "vlan": 100}`.
        """
        body = {"src": src, "dst": dst, "rate": rate, **fields}
        return self._decided("POST", "/v1/flows", body, key)

    def commit(self, id: int) -> Document:
        """Make a flow that was booked with `hold` firm. A hold that has lapsed raises ApiError."""
        return self._call("POST", f"/v1/flows/{int(id)}/commit")

    def change(self, id: int, **terms: Any) -> Document:
        """Give a flow a new `rate`, `start`, `duration`, `deadline`, `value` or `max_total`.

        `reverse_rate`, `avoid`, `via` and `name` can change too.
        A refusal is returned, with `admitted` false, and the flow keeps its old terms.
        """
        return self._decided("PATCH", f"/v1/flows/{int(id)}", terms)

    def availability(
        self,
        src: str,
        dst: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        avoid: Iterable[str | tuple[str, str]] = (),
        via: Iterable[str] = (),
        both_ways: bool = False,
    ) -> list[Document]:
        """Steps in time of the greatest rate and its price; by default for the next day."""
        route = {"avoid": _joined(avoid), "via": _joined(via), "both_ways": both_ways or None}
        query = _query(src=src, dst=dst, start=start, end=end, **route)
        return list(self._call("GET", f"/v1/availability{query}")["steps"])

    def calendar(
        self, *, start: Time | None = None, end: Time | None = None, steps: int | None = None
    ) -> Document:
        """Each link's greatest load and its price in equal steps of time; by default for a day."""
        return self._call("GET", f"/v1/calendar{_query(start=start, end=end, steps=steps)}")

    def maintenance(self, **filters: Any) -> list[Document]:
        return self._list("maintenance", filters)

    def add_maintenance(self, start: Time | None, end: Time, **fields: Any) -> Document:
        """Take a `link` (its two nodes) or a `switch` out. `dry_run` only reports the effect."""
        return self._call("POST", "/v1/maintenance", {"start": start, "end": end, **fields})

    def remove_maintenance(self, id: int) -> Document:
        return self._call("DELETE", f"/v1/maintenance/{int(id)}")

    def account(self, tenant: str | None = None) -> Document:
        """A budget and what is left of it. Sums are text, which `Decimal` reads exactly."""
        return self._call("GET", f"/v1/account{_query(tenant=tenant)}")

    def invoices(
        self, tenant: str | None = None, *, since: Time | None = None, until: Time | None = None
    ) -> list[Document]:
        """What each tenant was charged in a period; by default in this month."""
        query = _query(tenant=tenant, since=since, until=until)
        return list(self._call("GET", f"/v1/invoices{query}")["invoices"])

    def request_many(
        self, requests: Iterable[Mapping[str, Any]], *, key: str | None = None
    ) -> list[Document]:
        """Decide the requests in order. Each answer has the `status` it would have had alone."""
        body = {"flows": [dict(request) for request in requests]}
        return list(self._call("POST", "/v1/flows/batch", body, key)["flows"])

    def flows(self, **filters: Any) -> list[Document]:
        """The live flows. With `sort="trouble"`, those that are down or at risk come first."""
        return self._list("flows", filters)

    def flow(self, id: int) -> Document:
        return self._call("GET", f"/v1/flows/{int(id)}")

    def release(self, id: int) -> Document:
        """End a flow, and return it with its final `charge`."""
        try:
            return self._call("DELETE", f"/v1/flows/{int(id)}")
        except ApiError as error:
            if error.status != 404 or not in_doubt(error):
                raise
            try:  # A controller may have failed between releasing it and saying so.
                past = self.past_flow(id)
            except ApiError:
                raise error from None  # Unlike this error, it says that the outcome is unknown.
            if past["state"] == "released":
                return {name: value for name, value in past.items() if name != "events"}
            raise

    def links(self, **filters: Any) -> list[Document]:
        return self._list("links", filters)

    def ports(self, **filters: Any) -> list[Document]:
        """The ports that circuits can end on, with their VLANs, capacities and bookings."""
        return self._list("ports", filters)

    def switches(self, **filters: Any) -> list[Document]:
        """Each switch's state, abilities and room, and why it cannot be used if so."""
        return self._list("switches", filters)

    def history(self, *, limit: int | None = None, **filters: Any) -> Iterator[Document]:
        """Every flow that was ever booked, oldest first, with its events and its charge."""
        return self._pages("/v1/history", "flows", limit, filters)

    def past_flow(self, id: int) -> Document:
        """A flow with its `events`, whether it is live or has ended."""
        return self._call("GET", f"/v1/history/{int(id)}")

    def refusals(self, **filters: Any) -> list[Document]:
        """The latest requests that were turned down, oldest first, each with its `reason`."""
        return self._list("refusals", filters)

    def revenue(self, **filters: Any) -> float:
        """What flows have been charged so far."""
        return float(self._read(f"/v1/revenue{_query(**filters)}")["revenue"])

    def totals(self, **filters: Any) -> list[Document]:
        """Samples of load, flows and revenue over the last day. The last is of this moment."""
        return list(self._read(f"/v1/totals{_query(**filters)}")["samples"])

    def events(
        self, *, after: int | None = None, follow: bool = True, **filters: Any
    ) -> Iterator[Document]:
        """Each event from now on, or those `after` an id. Without `follow`, it ends at the present.

        A stream that breaks is resumed with nothing lost, also after a restart or a takeover.
        ApiError is raised if no controller answers within `timeout`, or the token is revoked.
        """
        route = f"/v1/events{_query(after=after, follow=follow, **filters)}"
        return following.follow(self._transport, route, self._timeout)

    def relays(self, **filters: Any) -> list[Document]:
        return self._list("relays", filters)

    def report(self, relay: str, cost: float, capacity: float | None = None) -> Document:
        """Report for a relay. A `capacity` of None is unchanged, and `math.inf` is unlimited."""
        body: Document = {"cost": cost}
        if capacity is not None:
            body["capacity"] = None if capacity == math.inf else capacity
        check_text(relay, "relay")
        return self._call("PUT", f"/v1/relays/{quote(node_name(relay), safe='')}", body)

    def settlements(self, *, limit: int | None = None, **filters: Any) -> Iterator[Document]:
        """What each relay was paid for each flow that has ended, oldest first."""
        return self._pages("/v1/settlements", "settlements", limit, filters)

    def health(self) -> Document:
        return self._call("GET", "/healthz")

    def _decided(self, method: str, route: str, body: Document, key: str | None = None) -> Document:
        try:
            return self._call(method, route, body, key)
        except ApiError as error:
            if error.status != 409:
                raise
            return {"admitted": False, "reason": None} | error.problem

    def _list(self, name: str, filters: Mapping[str, Any]) -> list[Document]:
        return list(self._read(f"/v1/{name}{_query(**filters)}")[name])

    def _pages(
        self, route: str, name: str, limit: int | None, filters: Mapping[str, Any]
    ) -> Iterator[Document]:
        def each(page: str | None) -> Iterator[Document]:
            while page:
                answer = self._read(page)
                yield from answer[name]
                # A controller of the first release does not name the next page.
                by_id = answer[name] and f"{route}?after={answer[name][-1]['id']}"
                page = answer.get("next", by_id)

        if limit is not None and limit < 0:
            raise InputError(f"limit must be at least 0, not {limit}")
        size = _PAGE if limit is None else min(limit, _PAGE)
        return islice(each(route + _query(limit=size, **filters)), limit)

    def _read(self, route: str) -> Document:
        answer = self._call("GET", route)
        for warning in answer.get("warnings", ()):
            warnings.warn(warning, stacklevel=4)
        return answer

    def _call(
        self, method: str, route: str, body: Document | None = None, key: str | None = None
    ) -> Document:
        data = None if body is None else json.dumps(_named(body), default=_as_text).encode()
        if data and b"\\u" in data:  # Whatever is not plain ASCII has been escaped so.
            check_text(body)
        return self._transport.call(method, route, data, key)


def _named(body: Document) -> Document:
    """The body with text for the nodes that it gives as whole numbers."""
    named = body | {end: _end(body[end]) for end in ("src", "dst") if end in body}
    named |= {name: _names(body[name]) for name in ("avoid", "via") if name in body}
    return named | {"flows": list(map(_named, body["flows"]))} if "flows" in body else named


def _end(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {key: node_name(part) if key == "node" else part for key, part in given.items()}
    return node_name(given)


def _names(given: Any) -> Any:
    return list(map(_names, given)) if isinstance(given, list | tuple) else node_name(given)


def _joined(entries: Iterable[Any]) -> str | None:
    """Nodes and links as a query has them: `s2;s3--s4`."""
    named = _names([entries] if isinstance(entries, str) else list(entries))
    return ";".join(one if isinstance(one, str) else "--".join(one) for one in named) or None


def _as_text(value: object) -> str:
    if isinstance(value, datetime):
        return value.astimezone().isoformat()  # One without a zone is in local time.
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


def _query(**parameters: object) -> str:
    given = {
        name: _as_text(value) if isinstance(value, datetime) else value
        for name, value in parameters.items()
        if value is not None
    }
    check_text(given)
    return f"?{urlencode(given, doseq=True)}" if given else ""
