"""Sums of money, kept as whole millionths so that they add up exactly."""

from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

MILLIONTHS = 10**6

Kind = Literal["usage", "once", "fee"]


def millionths(amount: float) -> int:
    return round(amount * MILLIONTHS)


def as_text(amount: int) -> str:
    """Millionths as a decimal with six places. JSON's numbers would round a large sum."""
    return f"{Decimal(f'{amount}e-6'):f}"


class Entry(NamedTuple):
    """An `amount` in millionths that a flow ran up evenly from `start` to `end`, or at once."""

    flow: int
    tenant: str
    kind: Kind
    start: float
    end: float
    amount: int

    def share(self, since: float, until: float) -> int:
        """The part that falls in a period. The parts of adjoining periods add up to `amount`."""
        return self._before(until) - self._before(since)

    def _before(self, moment: float) -> int:
        if moment <= self.start:
            return 0
        if moment >= self.end:
            return self.amount
        return round(self.amount * Fraction((moment - self.start) / (self.end - self.start)))
