"""Calling the API as a careful program would, while controllers come and go."""

import time
from collections.abc import Callable, Container
from typing import TypeVar

from pricepath.controller import ApiError
from pricepath.controller.client.transport import in_doubt

T = TypeVar("T")

_RETRY_SECONDS = 200


class Caller:
    """`asked` is when the last try began, and `doubt` whether an earlier one may have worked."""

    asked = 0.0
    doubt = False

    def insist(self, call: Callable[[], T], also: Container[int] = ()) -> T:
        """Repeat a call until its outcome is known, and while it gets 503 or a status in `also`."""
        deadline, self.doubt = time.monotonic() + _RETRY_SECONDS, False
        while True:
            self.asked = time.time()
            try:
                return call()
            except ApiError as error:
                self.doubt |= in_doubt(error)
                again = error.status in (0, 503) or error.status in also
                again |= error.status == 507 and self.doubt
                if not again or time.monotonic() > deadline:
                    raise
            time.sleep(0.1)
