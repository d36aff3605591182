"""The requests that `market` remembers, and how much each of them counts."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..adaptive.evidence import echoes, unpaid_weights, usual_top, weighted_quantiles
from ..arrays import Flags, Floats, Ints

ADMITTED, PRICED_OUT, NO_ROOM = range(3)
RECORD = np.dtype(
    [
        ("start", "<f8"),
        ("lead", "<f4"),  # Seconds from the request to its start.
        ("length", "<f4"),  # Seconds at its full rate.
        ("slack", "<f4"),  # Seconds to spare before its deadline.
        ("rate", "<f4"),
        ("log_value", "<f4"),  # Of its value per Mbit; infinite if it would pay any price.
        ("log_price", "<f4"),  # Of what it paid per Mbit.
        ("weight", "<f4"),  # How many requests it stands for.
        ("tenant", "<u4"),  # A checksum of the name.
        ("src", "<u2"),
        ("dst", "<u2"),
        ("outcome", "u1"),
    ]
)
Records = NDArray[Any]  # Of `RECORD`, in the order in which the requests were made.

RECENT = 2000  # The latest requests are never thinned, and they say what is usual.
LEAST_LOG, GREATEST_LOG = -60.0, 60.0  # Of a value per Mbit, within single precision.
QUORUM = 6  # Fewer requests than this do not overturn the first guess.
_CREDIT = 4
_MOST_RECORDS = 16_000
_KEPT_DAYS = 8.5
_REFUSED_FOR_ROOM = 0.4  # The most that such requests count for, beside the volume paid for.


def pruned(records: Records, now: float, period: float) -> Records:
    """Without what is too old. If that leaves too many, pairs of old ones are merged into one."""
    old, recent = records[:-RECENT], records[-RECENT:]
    old = old[old["start"] > now - _KEPT_DAYS * period]
    if len(old) + len(recent) > _MOST_RECORDS:
        # The oldest go first, as they count for least in a forecast.
        ages = (now - old["start"]) / period
        chosen = np.sort(np.argsort(old["weight"] / (1 + ages.clip(0)), kind="stable")[:4000])
        chosen = chosen[np.argsort(old["start"][chosen], kind="stable")]
        first, second = chosen[::2], chosen[1::2]
        both = old["weight"][first] + old["weight"][second]
        keep_first = np.random.default_rng(0).random(len(both)) * both <= old["weight"][first]
        old["weight"][first] = old["weight"][second] = both
        old = np.delete(old, np.where(keep_first, second, first))
    return np.concatenate([old, recent])


def heard(records: Records, slots: float) -> Flags:
    """Which requests count, `slots` after the first. None do until there are a few.

    Whoever comes first has all the requests, and could set the scale of prices. So the tenant with
    the most is heard about half as often as all others, and twice as often with each slot since.
    """
    counts = np.ones(len(records), np.bool_)
    tenants, requests = np.unique(records["tenant"], return_counts=True)
    if len(tenants) and (loudest := tenants[requests.argmax()]):
        allowed = ((len(records) - requests.max()) / 2 + 1) * 2 ** min(max(slots, 0), 30)
        counts[np.flatnonzero(records["tenant"] == loudest)[: -int(allowed)]] = False
    return counts if counts.sum() >= QUORUM else np.zeros_like(counts)


class Demand(NamedTuple):
    """Past requests as far as they are believed. `log_value` is per Mbit per shortest-path hop."""

    src: Ints
    dst: Ints
    hops: Ints
    start: Floats
    lead: Floats
    length: Floats
    slack: Floats
    rate: Floats
    log_value: Floats
    weight: Floats

    def only(self, chosen: Any) -> "Demand":
        return Demand(*(column[chosen] for column in self))


def believed(records: Records, hops: Ints, period: float, guess: float) -> Demand:
    """Bound each request's size and value, and each tenant's weight.

    `hops` are the requests' shortest paths. `guess` is the value to go by if none names one.
    """
    rate, weight = records["rate"].astype(np.float64), records["weight"].astype(np.float64)
    length = np.minimum(records["length"], _KEPT_DAYS * period).astype(np.float64)
    tenant, outcome = records["tenant"].astype(np.int64), records["outcome"]
    paid = outcome == ADMITTED

    usual = np.flatnonzero(paid if paid.any() else ~paid)[-RECENT:]
    top_rate = usual_top(rate[usual], tenant[usual], 0.99)
    top_volume = usual_top((rate * length)[usual], tenant[usual], 0.99)
    weight *= np.minimum(np.where(paid, 3, 1.5) * top_volume / (rate * length), 1)
    weight[~paid] *= np.minimum(2 * top_rate / rate[~paid], 1) ** 2
    volume = weight * rate * length
    if paid.any():
        for kind, leeway in ((PRICED_OUT, 1.5), (NO_ROOM, 1.0)):
            refused = outcome == kind
            shares = unpaid_weights(volume * paid, volume * refused, tenant, leeway)
            weight[refused] *= shares[refused]
        allowed = _REFUSED_FOR_ROOM * volume[paid].sum()
        blocked = (weight * rate * length)[outcome == NO_ROOM].sum()
        weight[outcome == NO_ROOM] *= allowed / max(blocked, allowed)

    claimed = records["log_value"] - np.log(hops)
    margins = np.where(paid, records["log_value"] - records["log_price"], np.inf)
    echoed = echoes(margins, math.log(_CREDIT), max(QUORUM - 1, 0.1 * paid.sum()))
    named = np.flatnonzero(np.isfinite(claimed) & (records["log_value"] > LEAST_LOG) & ~echoed)
    bought = weight * rate * length * paid
    caps = [
        _cap(claimed[chosen], tenant[chosen], weight[chosen], bought[chosen])
        for chosen in (named[-RECENT:], named[-200:])
        if len(named)
    ]
    cap = max(caps, default=math.log(guess))
    # What a request paid vouches for some times that much, whatever the others are worth.
    vouched = records["log_price"] - np.log(hops / _CREDIT)
    shown = np.where(paid & (claimed < np.inf), vouched, -np.inf)
    return Demand(
        src=records["src"].astype(np.int64),
        dst=records["dst"].astype(np.int64),
        hops=hops,
        start=records["start"].copy(),
        lead=records["lead"].astype(np.float64),
        length=length,
        slack=records["slack"].astype(np.float64),
        rate=rate,
        log_value=np.clip(np.where(echoed, np.inf, claimed), cap - 12, np.maximum(cap, shown)),
        weight=weight,
    )


def _cap(claimed: Floats, tenant: Ints, weight: Floats, bought: Floats) -> float:
    """The highest log value that these requests make likely."""
    top = usual_top(claimed, tenant, 0.98)
    if 2 * np.unique(tenant, return_counts=True)[1].max() < len(tenant):
        return top
    # With no other tenants to go by, values far above the median count only if much was bought.
    low, middle = weighted_quantiles(claimed, weight, [0.1, 0.5])
    spread = max(1.5 * (middle - low), math.log(2))
    if bought.any():
        spread = max(spread, weighted_quantiles(claimed, bought, [0.97])[0] - middle)
    return float(min(top, middle + min(spread, math.log(30))))
