"""A frame gets through the switches' rules exactly when its flow is up, and by its own path."""

from typing import NamedTuple

from scripted_tables import tagged

from .facts import Place

MOST_HOPS = 32
_CIRCUIT_FRAME = bytes.fromhex("020000000001 020000000002 88b5") + bytes(50)


class Trip(NamedTuple):
    exits: list  # Each (place, frame) at which it leaves the network.
    links: set
    meters: list


class Frames:
    """It follows frames through the tables without moving a counter that the controller reads."""

    def __init__(self, network):
        self._switches = network.switches
        self._hosts = {host.address: host for host in network.hosts.values()}
        names = {switch: name for name, switch in network.switches.items()}
        self._cables = {}
        for link, cable in enumerate(network.cables):
            one, other = (Place(names[switch], port) for switch, port in cable)
            self._cables |= {one: (link, other), other: (link, one)}

    def follow(self, place, frame):
        trip, under_way = Trip([], set(), []), [(place, frame)]
        for _ in range(MOST_HOPS):
            if not under_way:
                return trip
            (node, port), frame = under_way.pop()
            switch = self._switches[node]
            for out, sent in switch.trace(port, frame, trip.meters):
                if far := self._cables.get((node, out)):
                    trip.links.add(far[0])
                    under_way.append((far[1], sent))
                else:
                    trip.exits.append(((node, out), sent))
        return Trip([], trip.links, [])  # It goes round a loop.

    def _directions(self, booking):
        """The frame that is sent and the one that should arrive, onward and then back."""
        flow = booking.agreed
        if booking.circuit:
            vlans = (flow["circuit"][end]["vlan"] for end in ("src", "dst"))
            one, two = (
                _CIRCUIT_FRAME if v == "untagged" else tagged(_CIRCUIT_FRAME, v) for v in vlans
            )
            return (one, two), (two, one)
        src, dst = map(self._hosts.get, booking.ends)
        port = flow["match"]["dst_port"]
        onward, back = src.udp(dst, port), dst.udp(src, 4000, src_port=port)
        return ((onward, onward), (back, back))[: 1 + ("reverse_rate" in flow)]

    def astray(self, model, booking):
        """What is wrong with the way of a flow's frames; None if nothing is."""
        places, piece = booking.places(model.facts), booking.pieces[0]
        if booking.is_misplaced(model.facts):
            return None
        if booking.state != "up" and (
            model.facts.away or any(one.state == "up" for one in model.rivals(booking))
        ):
            return None
        for back, (sent, wanted) in enumerate(self._directions(booking)):
            trip = self.follow(places[back], sent)
            whose = f"{booking} is {booking.state}, and its frames{' back' * back}"
            if booking.state != "up":
                if trip.exits:
                    return f"{whose} get through"
            elif [(at, _unmarked(frame)) for at, frame in trip.exits] != [
                (places[1 - back], wanted)
            ]:
                return f"{whose} leave at {[at for at, _ in trip.exits] or 'no port'}"
            elif not (rates := [p[1 + back] for p in piece.paths if set(p[0].links) == trip.links]):
                return f"{whose} take the links {sorted(trip.links)}, which it has not booked"
            elif not any(_polices(trip.meters, rate) for rate in rates):
                return f"{whose} pass {trip.meters}, and not one meter of {rates[0]:g} Mbit/s"
        return None


def _unmarked(frame):
    """Without the DSCP that switches may set."""
    return frame[:15] + b"\0" + frame[16:] if frame[12:14] == b"\x08\x00" else frame


def _polices(meters, rate):
    return len(meters) == 1 and abs(meters[0].rate - 1000 * rate) <= 1
