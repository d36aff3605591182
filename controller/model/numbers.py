"""Numbers as JSON can hold them."""

import math


def finite_or_null(number: float) -> float | None:
    """JSON has no infinity, so an unlimited capacity or a closed link's price is null."""
    return float(number) if math.isfinite(number) else None
