"""A controller that lives in the test's own thread: started, run, called, stopped and killed."""

import json
import logging
import re
import signal
from contextlib import contextmanager, suppress

from pricepath.controller.api.calls import Site
from pricepath.controller.api.routes import ROUTES
from pricepath.controller.api.server.application import Application
from pricepath.controller.engine.loop import Engine
from pricepath.controller.engine.parts import Parts
from pricepath.controller.ledger.store import Ledger
from pricepath.controller.model.standing import Standing
from pricepath.controller.reloading import Files
from pricepath.controller.rules.compiler import Pipeline

from . import calls
from .disk import Crash, Disk, Faults
from .door import Door
from .line import Line

MOST_TURNS = 1000  # At one moment. An engine that needs more is going round in circles.

_LOGGER = logging.getLogger("pricepath")


class _Log(logging.Handler):
    def __init__(self, clock):
        super().__init__()
        self.records = []
        self._clock = clock

    def emit(self, record):
        self.records.append((self._clock.now(), record.levelname, self.format(record)))


def _encoded(body):
    data = json.dumps(body) if isinstance(body, dict) else body
    return data.encode("latin-1") if isinstance(data, str) else data


def _parsed(answer):
    text, headers = answer.body.decode(), answer.headers
    is_json = "json" in headers["Content-Type"]
    return answer.status, json.loads(text) if is_json else text, headers


class Process:
    """It has the methods of `live.Controller`. `engine` is None while it is not running.

    An error that would end the real process is raised to whoever made the engine run.
    """

    def __init__(self, settings, clock, stir, **client):
        self.clock = clock
        self.faults = Faults()
        self.engine = self.disk = None
        self.lines = []
        self.client = calls.create_client(self.exchange, **client)
        self.log = _Log(clock)
        self._settings = settings
        self._stir = stir
        self._failure = self._door = None

    @property
    def url(self):
        """For a `pricepath` command. Only a test that asks for it has a socket and a thread."""
        self._door = self._door or Door(self.exchange)
        return self._door.url

    def start(self):
        """From the files as they are now, and the ledger."""
        assert self.engine is None, "it is running already"
        self.clock.step(least=0)
        with self._running():
            settings = self._settings()
            hang_up = signal.getsignal(signal.SIGHUP)
            try:
                self._files = files = Files(settings)
            finally:
                signal.signal(signal.SIGHUP, hang_up)
            if self.disk is None or self.disk.closed:
                self.disk = Disk(settings.state, self.faults, self.kill)
            self.disk.dead = False
            terms = settings.queue, settings.scale, files.policies, settings.marking
            pipeline = Pipeline(settings.unreserved != "drop", *terms)
            limits = files.tokens.limits if files.tokens else {}
            parts = Parts(settings, Ledger(self.disk), pipeline, self.clock, limits)
            parts.switches.receiver = None
            files.serve(engine := Engine(parts))
            site = Site(engine, ROUTES, None, Standing)
            site.workers = calls.Workers(engine)
            self.engine, self._application = engine, Application(site, files.tokens)

    def stop(self, how=signal.SIGTERM):
        if self.engine and how != signal.SIGKILL:
            with self._running():
                self.engine.stop()
        self.kill()
        if self.disk:
            self.disk.close()
        if door := self._door:
            self._door = None
            door.close()

    def kill(self):
        """The file stays open for the next start, which spares that a check of all of it."""
        self.engine = None
        if self.disk:
            self.disk.dead = True
        for line in self.lines:
            line.close()

    def reload(self):
        with self._running():
            self._files.reload()

    def accept(self, switch):
        """Take a switch's connection, as the listener does."""
        if self.engine is None:
            raise ConnectionRefusedError
        self._flush()
        self.lines.append(line := Line(switch, self.engine.post, self.clock, self._stir))
        return line

    def work(self, *, due=False):
        """Let the engine take all that has come, and with `due` see to the time in any case.

        Returns the seconds for which it then has nothing to do, or None if it is not running.
        """
        with self._running():
            self._flush()
            for _ in range(MOST_TURNS):
                if self.engine is None:
                    return None
                if not due and (idle := self.engine.idle_seconds()):
                    return idle
                due = False
                self._turn()
            raise AssertionError("the engine never comes to rest")
        return None

    def _turn(self):
        try:
            if not self.engine.turn():
                self.engine = None
        except Exception as error:
            # The API's code may be waiting further up the stack, and would take it for its own.
            self._failure = error
            self.kill()
            raise Crash from None

    def _flush(self):
        for line in self.lines:
            if line.unread:
                line.flush()
        self.lines = [one for one in self.lines if one.unread or one.switch.connection is one]

    @contextmanager
    def _running(self):
        """Keep what it logs. A crash ends the outermost of these blocks."""
        if self.log in _LOGGER.handlers:
            yield
            return
        _LOGGER.addHandler(self.log)
        try:
            with suppress(Crash):
                yield
        finally:
            _LOGGER.removeHandler(self.log)
        if failure := self._failure:
            self._failure = None
            raise failure

    def exchange(self, asked, *, or_none=False):
        """The answers to calls that arrive together. With `or_none`, one that is lost is None."""
        answers, was_running = [None] * len(asked), self.engine is not None
        with self._running():
            if was_running:
                self._flush()
                calls.serve(self._application, asked, answers, self.work)
                self.work()
        if None in answers and not or_none:
            raise calls.no_answer(**{"outcome": "unknown"} if was_running else {})
        return answers

    def send(self, method, route, body=None, **headers):
        """A plain HTTP call: the status, the parsed body and the headers."""
        return self.send_together([(method, route, body)], **headers)[0]

    def send_together(self, asked, **headers):
        """`send` for each method, route and body. They race, and share a round of the engine."""
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        each = [calls.Call(method, route, _encoded(body), named) for method, route, body in asked]
        return [_parsed(answer) for answer in self.exchange(each)]

    def wait_for_links(self, count):
        for _ in range(30):
            if [link["up"] for link in self.client.links()] == [True] * count:
                return
            self.clock.sleep(1)
        raise AssertionError(self.client.links())

    def metric(self, name):
        text = self.send("GET", "/metrics")[1]
        found = re.search(rf"^pricepath_{re.escape(name)} (\S+)", text, re.M)
        return float(found[1]) if found else 0
