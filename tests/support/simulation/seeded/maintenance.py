"""Maintenance: rehearsed, added, and then cancelled, ended early or left to run out."""

from ..checks.facts import LEAD_SECONDS, Window
from ..checks.finding import Finding
from ..checks.undoing import Detours, left_unfilled
from . import requests
from .stage import REROUTE_SECONDS
from .tenants import check_untouched, plans

ROUTE = "/v1/maintenance"


def _window(shown):
    return Window(
        shown["start"] - LEAD_SECONDS, shown["end"], shown["link_number"], shown["switch"]
    )


def maintain(stage):
    draw, facts = stage.draw, stage.facts
    start = stage.now if draw.random() < 0.4 else requests.later(stage, 8)
    body = {"start": start, "end": start + requests.seconds(stage, 8)}
    if draw.random() < 0.2:
        body["switch"] = draw.choice(stage.scene.nodes)
    else:
        body["link"] = draw.randrange(len(facts.links))
    return add_window(stage, body, rehearsed=draw.random() < 0.25)


def add_window(stage, body, *, rehearsed=False):
    foreseen = _rehearse(stage, body) if rehearsed else None
    before, stage.stale = plans(stage), True
    status, answer = stage.call("POST", ROUTE, body)
    if status != 201:
        return None
    stage.facts.windows[id := answer["id"]] = _window(answer)
    stage.repairs["window", id] = lambda: remove_window(stage, id, None)
    stage.model.check_all_again()
    if foreseen and foreseen | {"id": id} != answer:
        raise Finding("dry run", f"it foresaw {foreseen}, and the outcome is {answer}")
    if plans(stage)[1] == before[1]:
        detours = Detours(stage.model, id, {id: plan[1] for id, plan in before[0].items()})
        stage.repairs["window", id] = lambda: remove_window(stage, id, detours)
    return "maintenance"


def _rehearse(stage, body):
    def state():
        return stage.get(ROUTE), stage.events()

    before, was = plans(stage), state()
    status, answer = stage.call("POST", ROUTE, body | {"dry_run": True})
    if state() != was and not stage.unwritten:
        raise Finding("untouched", "a dry run has left a window or an event")
    check_untouched(stage, before, "a dry run")
    stage.counts["dry run"] += 1
    return answer if status == 200 and stage.clock.elapsed() == before[1] else None


def remove_window(stage, id, detours):
    window = stage.facts.windows.get(id)
    if window is None or window.end <= stage.now:
        return
    stage.repairs["window", id] = lambda: remove_window(stage, id, None)
    stage.look()
    if detours:
        detours.keep_unchanged(stage.model, stage.excused)
    stage.unsure_windows.add(id)
    stage.stale = True
    status, _ = stage.call("DELETE", f"{ROUTE}/{id}")
    stage.unsure_windows.remove(id)
    if status == 507:
        return
    if status != 200:
        raise Finding("kept", f"maintenance {id} was acknowledged, and DELETE got {status}")
    del stage.facts.windows[id], stage.repairs["window", id]
    stage.counts["window cancelled" if window.closes > stage.now else "window ended early"] += 1
    stage.look()
    if detours:
        stage.expect("undone", detours.remembered, REROUTE_SECONDS)
    stage.expect("undone", left_unfilled, REROUTE_SECONDS)


def forget_past(stage):
    """Before a step of the clock can bring back the time of a window that is over."""
    windows = stage.facts.windows
    for id in [id for id, window in windows.items() if window.end <= stage.now]:
        del windows[id]


def read_windows(stage):
    """After a crash or a step of the clock. Those that were acknowledged are all still there."""
    forget_past(stage)
    windows = stage.facts.windows
    shown = {one["id"]: _window(one) for one in stage.get(ROUTE)["maintenance"]}
    for id in sorted(windows.keys() - shown.keys()):
        if id not in stage.unsure_windows:
            raise Finding("kept", f"maintenance {id} was acknowledged, and is gone")
        del windows[id]
    stage.unsure_windows.clear()
    for id in sorted(shown.keys() - windows.keys()):
        windows[id] = shown[id]
        stage.repairs["window", id] = lambda id=id: remove_window(stage, id, None)
    stage.model.check_all_again()
