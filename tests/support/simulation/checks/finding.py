"""A promise that was not kept."""

INSTANT = 1e-3  # Seconds. Moments since the epoch are rounded, so closer ones are the same.


class Finding(AssertionError):
    def __init__(self, check, detail):
        super().__init__(check, detail)
        self.check, self.detail = check, detail

    def __str__(self):
        return f"{self.check}: {self.detail}"


def same_time(one, other):
    """Either may be None, for a moment that never comes."""
    return one == other or (None not in (one, other) and abs(one - other) < INSTANT)


def exceeds(money, limit):
    """By more than rounding. A millionth of a second counts for much at a high price."""
    return money > limit + 1e-5 * (1 + abs(limit))
