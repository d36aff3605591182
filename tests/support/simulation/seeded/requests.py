"""Requests and changes of every kind, drawn so that many meet, overlap or only just fit."""

from ..checks.terms import BYTES_PER_MBIT
from .scene import CIRCUIT_PORT, VLANS

AMPLE = 1e9  # A value that no price reaches.
KINDS = {"now": 5, "advance": 5, "open-ended": 2, "window": 2, "transfer": 3}


def pick(draw, weights):
    return draw.choices(list(weights), weights.values())[0]


def seconds(stage, most=12):
    return stage.scene.unit * stage.draw.randint(1, most)


def later(stage, most=12):
    """A moment on a grid, or the end of some booking."""
    draw, unit, now = stage.draw, stage.scene.unit, stage.now
    ends = [one.expires for one in stage.model.bookings.values() if (one.expires or 0) > now + 2]
    if ends and draw.random() < 0.2:
        return draw.choice(ends)
    return now // unit * unit + unit + seconds(stage, most)


def rate(stage):
    return stage.draw.randint(1, int(stage.scene.rate * 4)) / 4


def draw_request(stage):
    """The body of a request, and the words for what is in it. None if no two hosts are there."""
    draw, facts = stage.draw, stage.facts
    stage.counts["requests"] += 1
    body = {"name": f"r{stage.counts['requests']}", "rate": rate(stage)}
    words = [pick(draw, KINDS)]
    present = [address for address, place in facts.places.items() if place not in facts.dark]
    if len(present) < 2 or draw.random() < 0.25:
        nodes = draw.choices(stage.scene.nodes, k=2)
        for end, node in zip(("src", "dst"), nodes, strict=True):
            vlan = draw.choice((*VLANS, "any", "untagged"))
            body[end] = {"node": node, "port": CIRCUIT_PORT, "vlan": vlan}
        words.append("circuit")
    else:
        body["src"], body["dst"] = ends = draw.sample(present, 2)
        nodes = [facts.places[address].node for address in ends]
        port = 5000 + (stage.counts["requests"] % 2000 if draw.random() < 0.8 else -1)
        body["match"] = {"protocol": "udp", "dst_port": port}
    body |= _times(stage, words[0], body["rate"])
    for word, terms in _extras(stage, words[0], nodes):
        words.append(word)
        body |= terms
    return body, words


def _times(stage, kind, rate):
    start = {"start": later(stage)} if kind == "advance" or stage.draw.random() < 0.3 else {}
    duration = seconds(stage)
    deadline = start.get("start", stage.now) + duration + seconds(stage)
    return {
        "now": {"duration": duration},
        "advance": start | {"duration": duration},
        "open-ended": start,
        "window": start | {"duration": duration, "deadline": deadline},
        "transfer": start | {"volume": rate * duration * BYTES_PER_MBIT, "deadline": deadline},
    }[kind]


def _extras(stage, kind, nodes):
    draw = stage.draw
    others = [node for node in stage.scene.nodes if node not in nodes]
    if draw.random() < 0.15:
        yield "reverse rate", {"reverse_rate": rate(stage)}
    if draw.random() < 0.12:
        yield "hold", {"hold": min(seconds(stage, 6), 900)}
    if (choice := draw.random()) < 0.1:
        yield "avoid", {"avoid": [draw.choice([*others, *map(list, stage.facts.links)])]}
    elif choice < 0.2 and others:
        yield "via", {"via": [draw.choice(others)]}
    if kind != "transfer":
        if (choice := draw.random()) < 0.15:
            yield "protected", {"protect": True}
        elif choice < 0.5 and stage.scene.mechanism == "qos":
            bounds = {"burst": 1000, "packet": 500, "max_delay": draw.choice((6, 10, 20))}
            yield "delay bounds", bounds
    if (choice := draw.random()) < 0.4:
        yield "value", {"value": AMPLE if choice < 0.3 else 10 ** draw.uniform(-1, 2)}
    elif choice < 0.5 and kind != "open-ended":
        yield "max total", {"max_total": 10 ** draw.uniform(1, 5)}


def draw_less(stage, booking):
    """A change that asks for no more than a flow has; None if there is none."""
    flow, options = booking.shown, []
    if flow.get("max_total") or (flow["value"] or AMPLE) < AMPLE / 1000:
        return None  # Its limit may be too low for the mean price of what is left.
    if not booking.transfer:
        options.append({"rate": round(flow["rate"] * stage.draw.choice((0.5, 0.9)), 4)})
    if flow["duration"]:
        shorter = flow["duration"] - stage.scene.unit * stage.draw.choice((0.5, 1, 3))
        if shorter > max(stage.now - flow["begins"], 0) + 1:
            options.append({"duration": shorter})
    if flow["value"] and flow["value"] * 0.9 >= flow["payment"]:  # It must cover the price.
        options.append({"value": flow["value"] * 0.9})
    return stage.draw.choice(options) if options and flow["rate"] > 0.05 else None


def draw_change(stage, booking):
    """A change that may be refused."""
    draw, flow = stage.draw, booking.shown
    options = [{"rate": rate(stage)}, {"reverse_rate": rate(stage)}]
    options.append({"value": 10 ** draw.uniform(0, 3)})
    options.append({"avoid": [list(draw.choice(stage.facts.links))]})
    if booking.transfer or "deadline" in flow:
        options.append({"deadline": booking.deadline + seconds(stage, 4)})
    else:
        options.append({"duration": max(stage.now - flow["begins"], 0) + seconds(stage)})
        if flow["begins"] > stage.now:
            options += [{"start": later(stage)}] * 2
    if not booking.transfer and "max_delay" not in flow:
        options.append({"protect": True})
    return draw.choice(options)
