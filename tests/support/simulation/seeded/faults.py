"""The faults. Each returns its name if it struck, and leaves its repair with the stage."""

import signal

from ..checks.facts import Place
from ..checks.undoing import left_unfilled
from . import maintenance, requests
from .scene import CAPACITY, CIRCUIT_PORT, HOST_PORT
from .stage import REROUTE_SECONDS, RESTART_SECONDS

# Seconds of rounds in which the manual says that the controller finds something out.
LOST_SWITCH_SECONDS = 3 + 2
AUDIT_SECONDS = 30 + 2
HOST_SECONDS = 3
ON_TIME_SECONDS = 0.1  # A stay that begins no later than this is billed from its start.
SPARE_PORTS = 20  # Each host has a port of its own on every switch, from this number on.


def _target(stage, kind, options):
    free = [one for one in options if (kind, one) not in stage.repairs]
    return stage.draw.choice(free) if free else None


def _heard(stage, *nodes):
    """The controller takes the news now, or together with the next. A switch away sends none."""
    if not stage.facts.away.isdisjoint(nodes):
        stage.excuse(LOST_SWITCH_SECONDS)
    if stage.draw.random() < 0.3:
        stage.controller.work()


def cut(stage):
    if (link := _target(stage, "link", range(len(stage.facts.links)))) is None:
        return None

    def switch(*, up):
        stage.note("mend" if up else "cut", "link", link)
        stage.world.set_link(link, up=up)
        (stage.facts.cut.remove if up else stage.facts.cut.add)(link)
        _heard(stage, *stage.facts.links[link])

    stage.model.cut_at[link] = stage.clock.true
    stage.repairs["link", link] = lambda: switch(up=True)
    switch(up=False)
    return "cut"


def _set_port(stage, place, *, up):
    stage.world.switches[place.node].set_port(place.port, up=up)
    (stage.facts.dark.discard if up else stage.facts.dark.add)(place)
    _heard(stage, place.node)


def darken(stage):
    """The port on which a switch's circuits end goes down."""
    if (node := _target(stage, "port", stage.scene.nodes)) is None:
        return None

    def switch(*, up):
        stage.note("port", node, "up" if up else "down")
        _set_port(stage, Place(node, CIRCUIT_PORT), up=up)
        stage.excuse(1)

    stage.repairs["port", node] = lambda: switch(up=True)
    switch(up=False)
    return "port down"


def unplug(stage, *, moving=False):
    world, facts = stage.world, stage.facts
    if (name := _target(stage, "host", stage.scene.nodes)) is None:
        return None
    host = world.hosts[name]
    old = new = facts.places[host.address]
    if moving:
        node = stage.draw.choice(stage.scene.nodes)
        new = Place(node, HOST_PORT if node == name else SPARE_PORTS + int(name[1:]))

    def plug():
        stage.note("plug", host.address, "into", *new)
        facts.dark.discard(old)
        facts.places[host.address] = new
        for booking in stage.model.bookings.values():
            booking.moved |= new != old and host.address in booking.ends
        host.plug(world.switches[new.node], new.port)
        _heard(stage, new.node)
        stage.excuse(HOST_SECONDS)
        if world.running and stage.draw.random() < 0.8:  # Otherwise it must be asked for.
            stage.clock.elapse(0.5)
            stage.controller.work(due=True)
            host.announce()
            stage.controller.work()

    stage.note("unplug", host.address)
    stage.repairs["host", name] = plug
    host.switch.ports[host.port].peer = None
    _set_port(stage, old, up=False)
    return "host moved" if moving else "host unplugged"


def move(stage):
    return unplug(stage, moving=True)


def disconnect(stage, *, wiping=False):
    if (node := _target(stage, "switch", stage.scene.nodes)) is None:
        return None

    def connect():
        stage.note("connect", node)
        stage.facts.away.remove(node)
        stage.world.connect(node)
        stage.excuse(HOST_SECONDS)

    stage.note("reboot" if wiping else "disconnect", node)
    stage.repairs["switch", node] = connect
    stage.facts.away.add(node)
    stage.excuse(LOST_SWITCH_SECONDS)
    if wiping:
        stage.world.switches[node].wipe()
        stage.model.changed.update(stage.model.bookings)
    stage.world.disconnect(node)
    return "switch rebooted" if wiping else "switch disconnected"


def reboot(stage):
    return disconnect(stage, wiping=True)


def wipe(stage):
    """A switch loses its tables and says nothing, so only an audit finds it."""
    stage.note("wipe", node := stage.draw.choice(stage.scene.nodes))
    stage.world.wipe(node)
    stage.model.changed.update(stage.model.bookings)
    if stage.world.running:
        stage.run_rounds(AUDIT_SECONDS)
    stage.excuse(HOST_SECONDS)
    return "switch wiped"


def shrink(stage):
    if (link := _target(stage, "capacity", range(len(stage.facts.links)))) is None:
        return None

    def reload(capacity):
        stage.note("reload with link", link, "at", capacity)
        stage.facts.capacities[link] = capacity
        stage.model.check_all_again()
        stage.world.reload({"net.json": stage.scene.network_file(stage.facts, stage.world.cables)})

    def restore():
        reload(CAPACITY)
        stage.look()
        stage.expect("undone", left_unfilled, REROUTE_SECONDS)

    stage.repairs["capacity", link] = restore
    reload(stage.draw.choice((1, 3, 6)))
    return "capacity reloaded"


def step_clock(stage):
    """Only while all is stored: a step that a crash hides looks like time that has passed."""
    faults = stage.controller.faults
    if not stage.world.running or faults.full or faults.fatal:
        return None
    stage.stale = True
    stage.look()
    step = requests.seconds(stage, 6) * stage.draw.choice((-1, 1, 1)) + stage.draw.choice((0, 0.5))
    stage.note("the clock is set by", step)
    stage.get(maintenance.ROUTE)  # It forgets the windows that are over.
    maintenance.forget_past(stage)
    for booking in stage.model.bookings.values():
        booking.follow_clock(stage.now, step)
    stage.world.step_clock(step)
    stage.model.slack += ON_TIME_SECONDS * (step > 0)
    stage.model.check_all_again()
    stage.stale = True
    return "clock set forward" if step > 0 else "clock set back"


def fill_disk(stage):
    if "ledger" in stage.repairs:
        return None

    def switch(*, full):
        stage.note("the ledger is", "unwritable" if full else "writable")
        stage.controller.faults.full = full
        stage.unwritten = True
        stage.controller.work(due=True)

    stage.repairs["ledger"] = lambda: switch(full=False)
    switch(full=True)
    return "ledger unwritable"


def crash(stage):
    """Now, or at one of the next commits. That counts as a fault when it comes."""
    if not stage.world.running or stage.controller.faults.fatal:
        return None
    if (commit := stage.draw.choice((0, 1, 1, 1, 2, 2, 3))) == 0:
        how = stage.draw.choice((signal.SIGKILL, signal.SIGTERM))
        stage.note("the controller gets", how.name)
        stage.look()
        stage.controller.stop(how) if how == signal.SIGTERM else stage.controller.kill()
        stage.death = "stopped" if how == signal.SIGTERM else "killed"
        return None
    stored = stage.draw.random() < 0.5
    stage.note("a crash is set for", "after" if stored else "before", "commit", commit)
    stage.world.crash(commit, stored=stored)
    stage.death = f"crash {'after' if stored else 'before'} a commit"
    return None


def restart(stage):
    world, model = stage.world, stage.model
    if "ledger" in stage.repairs:  # A controller that cannot write does not start.
        stage.repairs.pop("ledger")()
    stage.note("restart")
    model.unseen, model.unstored = True, model.unstored or stage.unwritten
    model.changed.update(model.bookings)
    stage.started, stage.stale, stage.recovering = stage.clock.elapsed(), True, True
    stage.excuse(RESTART_SECONDS if stage.facts.away else LOST_SWITCH_SECONDS + HOST_SECONDS)
    stage.controller.start()
    if present := [node for node in stage.scene.nodes if node not in stage.facts.away]:
        world.connect(*present)
    maintenance.read_windows(stage)


FAULTS = {
    cut: 30,
    unplug: 7,
    move: 7,
    darken: 5,
    disconnect: 6,
    reboot: 3,
    wipe: 2,
    shrink: 6,
    step_clock: 7,
    fill_disk: 4,
    crash: 5,
    maintenance.maintain: 18,
}
