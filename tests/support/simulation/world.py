"""What a test can do to the simulated controller, its network and its time."""

import logging
import signal
from contextlib import contextmanager
from pathlib import Path

from consistency import assert_consistent
from scripted_network import T0, ScriptedNetwork

from pricepath.controller.framework import ofp
from pricepath.controller.network.discovery import GRACE_SECONDS, ROUNDS_UNTIL_DEAD

from .calls import create_client
from .clock import SimulatedClock
from .flags import read_flags
from .process import Process

# After a fault, `at` runs every round for so long: the controller counts some things in rounds.
RESTLESS_SECONDS = GRACE_SECONDS + ROUNDS_UNTIL_DEAD + 2
BEST_EFFORT = ("--unreserved", "best-effort")  # The default of the command, but not of a World.
_START_SECONDS = 0.5  # Before T0, for the ports to settle.


class World(ScriptedNetwork):
    """`flags` are those of `pricepath controller`, and `settings` are fields of its Settings.

    Unreserved traffic is dropped unless they say otherwise. `quirks` are fields of each
    `scripted_switch.Switch`, and other keywords are the client's. When the block begins it is T0,
    and unless `wait` is false the controller has found every link and host. Calls take no time,
    except while the controller waits for a silent switch or looks for a host.
    """

    def __init__(
        self, folder, network, *flags, capacity=10, quirks=None, settings=(), wait=True, **client
    ):
        super().__init__(network, capacity, quirks)
        self.folder, self.flags = Path(folder), ["--unreserved", "drop", *flags]
        self.clock = SimulatedClock(T0 - _START_SECONDS * wait, self.wait)
        self.controller = Process(
            lambda: read_flags(self.folder, self.flags, dict(settings)),
            self.clock,
            self._stir,
            **client,
        )
        self._wait, self._restless_until = wait, 0.0
        for switch in self.switches.values():
            switch.seconds = lambda: self.clock.true

    def __enter__(self):
        self._level = (logger := logging.getLogger("pricepath")).level
        logger.setLevel(logging.INFO)
        try:
            self.controller.start()
            self.connect()
            if self._wait:
                self.wait(_START_SECONDS)
                self.announce()
                self._restless_until = 0.0
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, failure, *_):
        self.controller.stop(signal.SIGKILL)
        logging.getLogger("pricepath").setLevel(self._level)
        if failure:
            print(self.log()[-6000:])

    # What can be seen.

    @property
    def now(self):
        return self.clock.now()

    @property
    def port(self):
        """What a switch's `connect` takes."""
        return self.controller

    @property
    def running(self):
        return self.controller.engine is not None

    def client_for(self, token):
        return create_client(self.controller.exchange, token=token)

    def log(self):
        lines = self.controller.log.records
        return "".join(f"{now - T0:.3f} {level:<7} {text}\n" for now, level, text in lines)

    def query(self, sql, *values):
        """Rows of the ledger, as far as it has been committed."""
        return self.controller.disk.query(sql, values)

    def states(self):
        return {flow["id"]: flow["state"] for flow in self.client.flows()}

    def assert_consistent(self):
        assert_consistent(self.client, self.folder / "pricepath.db", self._tables)

    def _tables(self):
        for node, switch in self.switches.items():
            rules = [
                (rule.priority, rule.cookie, [None, *rule.numbers(ofp.OFPAT_OUTPUT)][-1])
                for rule in switch.select()
            ]
            yield node, rules, switch.meters

    # Time.

    def wait(self, seconds=0, *, frozen=False):
        """Let the engine run, with a round each second. If `frozen`, the calendar stands still."""
        if not frozen:
            self._run_until(self.now + seconds, lambda: True)
            return
        until, idle = self.clock.elapsed() + seconds, self.controller.work()
        while (left := until - self.clock.elapsed()) > 0:
            self.clock.elapse(min(idle or left, left))
            idle = self.controller.work(due=True)

    def at(self, seconds):
        """Go on to so long after T0, by way of each moment at which something is due.

        Each of those has a round, and the idle seconds between them have none. An earlier time
        is a step of the system's clock.
        """
        if T0 + seconds < self.now:
            self.step_clock(T0 + seconds - self.now)
            return
        self._restless_until = max(self._restless_until, self.clock.elapsed() + 1)
        self._run_until(T0 + seconds, lambda: self.clock.elapsed() < self._restless_until)
        self.controller.work(due=True)

    def skip(self, seconds):
        """The fastest way on: what is due on the calendar is done, but no round or timeout is."""
        self._run_until(self.now + seconds, lambda: False, elapsing=False)

    def _run_until(self, end, restless, *, elapsing=True):
        clock, idle = self.clock, self.controller.work()
        while clock.now() < end:
            if idle is None:
                clock.move_to(end)
                return
            due = clock.due if clock.due > clock.now() else clock.now() + idle
            if restless():
                due = min(due, clock.now() + idle)
            clock.move_to(min(due, end), elapsing=elapsing)
            idle = self.controller.work(due=due <= end)

    def eventually(self, check, seconds=20):
        """Run rounds, with the calendar standing still, until a function's assertions hold."""
        self.wait()
        for _ in range(2 * seconds):
            try:
                return check()
            except AssertionError:
                self.wait(0.5, frozen=True)
        return check()

    def until(self, condition, seconds=20):
        """Let time pass until the condition gives something true, and return that."""
        for _ in range(10 * seconds):
            self.wait(0.1)
            if found := condition():
                return found
        raise AssertionError(f"it has not happened within {seconds} s")

    def step_clock(self, seconds):
        """Set the system's clock forward or back, with no time passing."""
        self.controller.work()
        self.clock.set_by(seconds)
        self.controller.work(due=True)

    def set(self, seconds):
        """Jump to so long after T0 unseen, as if the controller were stopped or stalled."""
        self.clock.move_to(T0 + seconds, elapsing=T0 + seconds > self.now)

    def rewind(self):
        self.at(0)

    def _stir(self):
        self._restless_until = self.clock.elapsed() + RESTLESS_SECONDS

    # Hosts and switches. The controller has heard of each change when these return.

    def announce(self):
        for host in self.hosts.values():
            host.announce()
        self.wait()

    def unplug(self, name):
        """Take a host's cable out of its port."""
        host = self.hosts[name]
        host.switch.ports[host.port].peer = None
        host.switch.set_port(host.port, up=False)
        self.wait()

    def plug(self, name, node=None, port=None):
        """Plug a host in, by default where it was. It speaks up once its port has settled."""
        host = self.hosts[name]
        switch = self.switches[node] if node else host.switch
        host.plug(switch, port or (max(switch.ports) + 1 if node else host.port))
        self.wait(_START_SECONDS, frozen=True)
        host.announce()
        self.wait()

    def move(self, name, node, port=None):
        """Move a host to a port of a node, by default a new one."""
        self.unplug(name)
        self.plug(name, node, port)

    def connect(self, *nodes, wait=True):
        """Connect these switches, or all, unless they are connected or silent."""
        for switch in map(self.switches.get, nodes or self.switches):
            if self.running and switch.connection is None and switch.awake.is_set():
                switch.connect(self.port)
        if wait:
            self.wait()

    def disconnect(self, node):
        """It goes on forwarding, and stays away until `connect`."""
        self.switches[node].disconnect()
        self.wait()

    def silence(self, node):
        """It goes on forwarding, but reads nothing from the controller until `wake`."""
        self.switches[node].awake.clear()
        self._stir()

    def wake(self, node):
        """It reads what has waited, and connects again if it has been dropped."""
        self.switches[node].awake.set()
        self.wait()
        self.connect(node)

    def wipe(self, node, *, reboot=False):
        """It loses its tables. Unless it reboots, the controller finds out at the next audit."""
        self.switches[node].wipe()
        if reboot:
            self.switches[node].disconnect()
            self.connect(node)

    # The controller and its files.

    def reload(self, files=None):
        """Write each text to the file of that name in the folder, and do what SIGHUP does."""
        for name, text in (files or {}).items():
            (self.folder / name).write_text(text)
        if self.running:
            self.controller.reload()

    def crash(self, commit=None, *, stored=False):
        """Kill the controller now, or at the `commit`th from now: before it, or once `stored`.

        A call that the crash cuts off raises an ApiError of status 0.
        """
        faults = self.controller.faults
        faults.fatal = None if commit is None else (faults.commits + commit, stored)
        if commit is None:
            self.controller.kill()

    def restart(self, how=signal.SIGKILL, *, wait=True):
        """End the controller if it is running, start it, and connect the switches."""
        if how == signal.SIGKILL:
            self.controller.kill()
        else:
            self.controller.stop(how)
        self.controller.start()
        self.connect(wait=wait)

    @contextmanager
    def unwritable(self):
        """Every commit within the block fails, as on a full disk."""
        self.controller.faults.full = True
        try:
            yield
        finally:
            self.controller.faults.full = False
