"""Quotes and bookings in words, each with the unit of its price and its total."""

from decimal import ROUND_CEILING, Decimal

from ...controller.client import Document
from ..output import number
from .times import in_local_time, show_time
from .wording import in_command_terms

_UNITS = {"second": " a second", "once": " once", "transfer": " for the transfer"}


def show_paths(part: Document) -> str:
    return "; ".join(" > ".join(path["nodes"]) for path in part["paths"])


def show_price(price: float) -> str:
    """Rounded up to four digits or a whole number, so that it can be sent back as the value."""
    exact = Decimal(f"{price:.14g}")  # Without the last bits, which the controller forgives.
    if exact >= 1000:
        return f"{exact.to_integral_value(ROUND_CEILING):f}"
    return f"{float(exact.quantize(Decimal(1).scaleb(exact.adjusted() - 3), ROUND_CEILING)):g}"


def show_offer(decision: Document, *, timed: bool) -> str:
    """A `timed` one, which did not simply start at once, is followed by its schedule."""
    if not decision["admitted"]:
        return f"refused: {in_command_terms(decision.get('detail') or decision['reason'])}"
    offer = (
        f"{show_paths(decision)} for {show_price(decision['payment'])}{_UNITS[decision['unit']]}"
    )
    if decision["unit"] == "second":
        total = decision["total"]
        offer += ", with no end" if total is None else f", {number(total)} in all"
    if back := sum(path.get("reverse_rate", 0) for path in decision["paths"]):
        offer += f", including {number(back)} Mbit/s back"
    if "delay_bound" in decision:
        offer += f", at {number(decision['paths'][0]['rate'])} Mbit/s"
        offer += f" with delay at most {number(decision['delay_bound'])} ms"
        offer += f" and jitter at most {number(decision['jitter_bound'])} ms"
    lines = [f"{offer} ({in_local_time(decision['note'])})" if "note" in decision else offer]
    if backup := decision.get("backup"):
        lines.append(f"  backup: {' > '.join(backup['nodes'])}")
    if timed:
        lines += map(_show_piece, decision["schedule"])
    if "renews" in decision:
        lines.append(f"  its price is renewed at {show_time(decision['renews'])}")
    if "lapses" in decision:
        lines.append(
            f"  held until {show_time(decision['lapses'])}; "
            f"`pricepath commit {decision['id']}` makes it firm"
        )
    return "\n".join(lines)


def _show_piece(piece: Document) -> str:
    end = "onwards" if piece["end"] is None else f"to {show_time(piece['end'])}"
    rate = sum(path["rate"] for path in piece["paths"])
    way = f"{number(rate)} Mbit/s by {show_paths(piece)}" if rate else "no path yet"
    return f"  {show_time(piece['start'])} {end}: {way}"
