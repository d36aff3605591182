"""A network with a direct way from s1 to s2 and one detour."""

import pytest

from pricepath.controller import ApiError
from pricepath.topologies import Link, Network

TRIANGLE = Network([Link("s1", "s2", 10), Link("s1", "s3", 10), Link("s3", "s2", 10)])
DIRECT, DETOUR = ("s1", "s2"), ("s1", "s3", "s2")
MBIT = 125_000  # Bytes.


def error(call, *arguments, **fields):
    """The status and the message of a call that must fail."""
    with pytest.raises(ApiError) as caught:
        call(*arguments, **fields)
    return caught.value.status, str(caught.value)
