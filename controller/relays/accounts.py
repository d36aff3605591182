"""What a flow owes its relays until it is settled, as the ledger holds it."""

from dataclasses import dataclass, field
from typing import Any

from ..ledger.records import decode_flow, encode_flow
from ..model.flow import Flow
from .verdicts import VERDICTS, Finding


@dataclass(eq=False)
class Leg:
    """The time that a flow spends on one set of routes; `flow` is its state at the start.

    `seconds` is None until it ends, and `findings` until its counters have been read. A leg is
    `cut` if other rules took the place of its own while they may still have been counting.
    `lost` is the time beyond its `seconds` in which it delivered nothing, and was not charged.
    """

    flow: Flow
    excused: float = 0.0
    seconds: float | None = None
    lost: float = 0.0
    cut: bool = False
    findings: dict[str, Finding] | None = None


@dataclass
class Account:
    """`held` is the seconds that the flow was up in all, once it has ended."""

    legs: list[Leg] = field(default_factory=list)
    held: float | None = None

    @property
    def complete(self) -> bool:
        return self.held is not None and all(leg.findings is not None for leg in self.legs)

    def settlements(self, now: float) -> list[dict[str, Any]]:
        """One for each relay of a complete account, which is paid for the legs that it carried.

        A payout is per second if the flow has a duration. If not, it is for the whole time held,
        and the part of it for time that was lost is not paid.
        """
        whole = (self.held or 0.0) + sum(leg.lost for leg in self.legs)
        rows: dict[str, dict[str, Any]] = {}
        for leg in self.legs:
            weight = seconds = leg.seconds or 0.0
            if leg.flow.request.duration is None:
                weight = seconds / whole if whole else 1 / len(self.legs)
            for relay, finding in (leg.findings or {}).items():
                promised = leg.flow.payouts[relay] * weight
                sums = {
                    "seconds": seconds,
                    "promised": promised,
                    "paid": promised * finding.paid,
                    "due_bytes": finding.due,
                    "forwarded_bytes": finding.forwarded,
                }
                row = rows.setdefault(
                    relay, {"flow": leg.flow.id, "relay": relay, "time": now, "verdict": "carried"}
                )
                row["verdict"] = max(row["verdict"], finding.verdict, key=VERDICTS.index)
                row.update((key, row.get(key, 0) + amount) for key, amount in sums.items())
        return list(rows.values())

    def to_fact(self) -> dict[str, Any]:
        legs = [vars(leg) | {"flow": encode_flow(leg.flow)} for leg in self.legs]
        return {"legs": legs, "held": self.held}

    @classmethod
    def from_fact(cls, fact: dict[str, Any]) -> "Account":
        legs = [Leg(**leg | {"flow": decode_flow(leg["flow"])}) for leg in fact["legs"]]
        for leg in legs:
            if leg.findings is not None:
                leg.findings = {relay: Finding(*found) for relay, found in leg.findings.items()}
        return cls(legs, fact["held"])
