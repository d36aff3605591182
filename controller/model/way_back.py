"""What a flow books in the other direction: all the packets that answer it, or only TCP's acks."""

from ...mechanisms import Request
from ...topologies import InputError
from ...topologies.quantities import LEAST_RATE
from .match import ETHERNET, TCP, Match

# A TCP flow's acknowledgements may take this share of its rate on the way back: one 66-byte
# frame for every full frame is 4.4%.
ACK_SHARE = 0.05

Claim = tuple[str, str, Match]  # The packets from one address to another.


def ack_rate(rate: float) -> float:
    return max(round(rate * ACK_SHARE, 9), LEAST_RATE)


def reverse_rate_of(given: float | str | None, rate: float, match: Match) -> float | None:
    """The Mbit/s that a caller means by a number or by "acks"."""
    if not isinstance(given, str):
        return given
    if match.protocol != TCP:
        raise InputError("reverse_rate acks needs protocol tcp")
    return ack_rate(rate)


def claims(src: str, dst: str, match: Match, request: Request) -> list[Claim]:
    """The packets that no other flow may match.

    Acknowledgements are not among them: TCP flows in both directions must be able to coexist, and
    a packet that is also the other flow's own goes with that flow.
    """
    if match.protocol == ETHERNET:
        return []  # A circuit claims its ports' VLANs instead.
    back = request.reverse_rate
    if back is None or (match.protocol == TCP and back <= ack_rate(request.rate)):
        return [(src, dst, match)]
    reverse = match.reverse()
    same = (reverse.ranges(dst, src), reverse) == (match.ranges(src, dst), match)
    return [(src, dst, match)] + [(dst, src, reverse)] * (not same)
