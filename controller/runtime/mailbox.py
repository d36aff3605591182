"""A queue whose reader sleeps until enough has come."""

import math
from collections import deque
from contextlib import suppress
from typing import Generic, TypeVar

from ..framework import Queue, hub
from .clock import Clock

T = TypeVar("T")


class Mailbox(Generic[T]):
    """Many tasks put, and one takes. Waking a thread costs more than most items' own work.

    `last_put` is the clock's elapsed time at the latest item.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.last_put = -math.inf
        self._items: deque[T] = deque()
        self._bell = Queue()
        self._awaited = math.inf

    def __len__(self) -> int:
        return len(self._items)

    def holds(self, enough: int) -> bool:
        return len(self._items) >= enough

    def put(self, item: T, *, urgent: bool = False) -> None:
        self.last_put = self._clock.elapsed()
        self._items.append(item)
        if urgent or len(self._items) >= self._awaited:
            self._awaited = math.inf
            self._bell.put(None)

    def take(self, enough: int = 0, seconds: float = 0, most: float = math.inf) -> list[T]:
        """What has come, once there is `enough`, or something urgent, or the `seconds` are over.

        It may return sooner, so a caller that needs more asks again.
        """
        self._awaited = enough
        if len(self._items) < enough and seconds > 0:
            with suppress(hub.QueueEmpty):
                self._clock.wait(self._bell, seconds)
        self._awaited = math.inf
        return [self._items.popleft() for _ in range(int(min(len(self._items), most)))]
