"""The bill matches the time that was delivered, at the price that was agreed."""

from collections import Counter

from .finding import INSTANT, Finding, exceeds
from .terms import BYTES_PER_MBIT


def check_bill(model, booking, flow):
    """What a flow has run up since the last look, at which `booking` shows it."""
    before, seconds = booking.shown, model.true - booking.seen
    held, charged = flow["held"] - before["held"], flow["charge"] - before["charge"]
    was_up = booking.state == "up"
    least = most = seconds * was_up
    if model.unseen:
        least, most = 0.0, _most_unseen(model, booking, seconds)
    least, most = least - model.slack, most + model.slack
    if held > most + INSTANT:
        raise Finding("bill", f"{booking} is billed for {held:g} s, and was up for {most:g}")
    if held < least - INSTANT and not model.just_started:
        raise Finding("bill", f"{booking} is billed for {held:g} s, and was up for {least:g}")
    if abs(held - seconds * was_up) > INSTANT or model.unseen:
        booking.carried, booking.whole = None, False
    elif was_up and booking.carried is not None:
        booking.carried += booking.pieces[0].rate * seconds * BYTES_PER_MBIT
    if booking.transfer:  # It owes all once all its volume has had room, whenever that was.
        booking.whole = (booking.carried or 0) > flow["volume"] * (1 - 1e-6)
    booking.whole &= flow["state"] != "down"
    _check_charge(model, booking, flow, held, charged)


def _most_unseen(model, booking, seconds):
    """While the controller was away, a flow whose path it then finds broken pays nothing."""
    if model.unstored:  # What it could not write is lost, so it starts from what it did.
        held, seen = booking.stored
        return held + model.true - seen - booking.shown["held"]
    piece, facts = booking.pieces[0], model.facts
    cuts = [model.cut_at[link] for way in piece.ways for link in facts.cut.intersection(way.links)]
    # Unless it had moved on before the crash, or the restart cannot see the cut yet.
    known = model.crashed_as_seen and booking.state == "up" and piece.end > model.now
    if cuts and known and not (piece.backup or facts.away):
        return max(min(cuts) - booking.seen, 0)
    return seconds


def _check_charge(model, booking, flow, held, charged):
    agreed, charge, paid = booking.agreed, flow["charge"], booking.shown["charge"]
    fee = model.facts.mechanism == "market" and (booking.doubt or model.fee_from == booking.id)
    wrong = None
    if agreed["unit"] == "once":
        if exceeds(charge, max(agreed["payment"], agreed["charge"])) and not booking.doubt:
            wrong = f"{charge:g}, where {agreed['payment']:g} was agreed"
        elif charge and not (flow["held"] or paid or "up" in (flow["state"], booking.state)):
            wrong = None if model.slack or model.unseen else f"{charge:g}, and was never up"
    elif held <= 0 and exceeds(charge, paid) and not fee and not model.unstored:
        wrong = f"{charged:g} for time that it was not up"
    elif booking.doubt:
        pass
    elif booking.steady and abs(charged - agreed["payment"] * held) > 1e-5 * (
        1 + agreed["payment"]
    ):
        wrong = f"{charged:g} for {held:g} s, at {agreed['payment']:g} a second"
    elif agreed["total"] is not None:
        if exceeds(max(charge, flow["total"]), agreed["total"]):
            wrong = f"up to {max(charge, flow['total']):g}, where {agreed['total']:g} was agreed"
        elif flow["state"] == "expired" and booking.whole and exceeds(agreed["total"], charge):
            wrong = f"{charge:g} for its whole stay, where {agreed['total']:g} was agreed"
    if wrong:
        raise Finding("bill", f"{booking} is charged {wrong}")


def check_invoices(invoices, flows):
    """Each flow's lines add up to its charge."""
    lines = Counter()
    for line in (line for invoice in invoices for line in invoice["lines"]):
        lines[line["flow"]] += float(line["amount"])
    for id, charge in flows.items():
        if exceeds(charge, lines[id]) or exceeds(lines[id], charge):
            raise Finding(
                "invoices", f"flow {id} is charged {charge:g}, and invoiced {lines[id]:g}"
            )
