"""The engine's one source of time, which a test can replace."""

import time


class Clock:
    def now(self) -> float:
        """Unix time, for what is stored or shown."""
        return time.time()

    def elapsed(self) -> float:
        """Seconds since an arbitrary moment, for timeouts and rounds."""
        return time.monotonic()
