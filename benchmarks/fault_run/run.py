"""One run: in each round, strike while clients book and let the network heal. Then release all."""

import signal
import threading
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from random import Random

from pricepath.controller import ApiError
from pricepath.testbed.emulation.isolation import socket_in

from .checks.answers import unexplained_gaps
from .checks.bills import check_bills
from .checks.healing import check_healed, check_packets
from .checks.promises import check_promises
from .clients import Tenant, let_go
from .faults import Strike, plan
from .record import Booking, Record
from .requests import lasting_requests
from .sabotage import SABOTAGES
from .stage import BUDGETS, LOG, RESIDENT, Finding, Stage

LEAST_ADMITTED = 5  # Besides the resident's.
_NOBODY = "10.0.0.250"
_WATCH_SECONDS = 0.25
_WITHOUT_PROTECTION = ("auction", "vcg")


@dataclass(frozen=True)
class Terms:
    """As the flags of the same names."""

    rounds: int
    seconds: float
    pace: float
    patience: float
    standby: bool
    sabotage: Sequence[str]


@dataclass(frozen=True)
class Report:
    """`events` counts the ledger's events by name, with the controllers' takeovers."""

    mechanism: str
    seed: int
    faults: dict[str, int]
    outcomes: dict[str, int]
    events: dict[str, int]
    findings: list[Finding]
    log: str


def fault_run(mechanism: str, seed: int, terms: Terms) -> Report:
    """Call it inside `run_isolated`, which ends what it starts."""
    stage, record, draw = Stage(mechanism, standby=terms.standby), Record(), Random(seed)
    harms = [SABOTAGES[name] for name in terms.sabotage]
    numbers, faults, quiet = count(1024), Counter[str](), threading.Event()

    def after_answer(booking: Booking) -> None:
        for harm in harms:
            harm.after_answer(stage, booking)

    def look() -> list[Finding]:
        for harm in harms:
            harm.before_check(stage, record)
        return check_promises(stage) + check_healed(stage, record)

    resident, *tenants = (
        Tenant(stage, record, stage.client_of(name), Random(draw.random()), numbers, after_answer)
        for name in (RESIDENT, *BUDGETS, *BUDGETS)  # Two clients race for each budget.
    )
    threading.Thread(target=_send_traffic, args=(stage, record, quiet), daemon=True).start()
    for request in lasting_requests(stage, protect=not mechanism.startswith(_WITHOUT_PROTECTION)):
        resident.ask(request, str(next(numbers)))
    for number in range(terms.rounds):
        strikes = plan(draw, terms.seconds, terms.pace, database=terms.standby, first=not number)
        faults.update(strike.fault.name for strike in strikes)
        quiet.clear()
        try:
            _strike_while_booking(stage, record, strikes, tenants, terms.seconds)
        except Exception:  # The log that led to it is worth more than the error alone.
            stage.find("run", traceback.format_exc())
        quiet.set()
        stage.note("every fault is repaired")
        _settle(stage, look, terms.patience)
        _settle(stage, lambda: check_packets(stage), min(terms.patience, 5))
        if stage.findings:
            break
    stage.findings += unexplained_gaps(stage, record)
    if all(controller.process.poll() is None for controller in stage.controllers):
        for tenant in (resident, *tenants):
            for booking in tenant.held:
                let_go(tenant, booking)
        _settle(stage, look, terms.patience)
        _settle(stage, lambda: check_bills(stage, record), 0)
    for controller in stage.controllers:
        stage.end(controller, signal.SIGKILL)

    log = LOG.read_text()
    if "Traceback" in log:
        stage.find("controller", f"it logged an error: {log[log.index('Traceback') :][:2000]}")
    if len(resident.held) < 4 or record.outcomes["admitted"] < len(resident.held) + LEAST_ADMITTED:
        stage.find("run", "too few flows were admitted to show anything")
    events = Counter(event for _, flow, event in stage.books.events() if flow)
    events["takeovers"] = max(log.count("active, in generation") - 1, 0)
    counts = map(dict, (faults, record.outcomes, +events))
    return Report(mechanism, seed, *counts, list(dict.fromkeys(stage.findings)), log)


def _strike_while_booking(
    stage: Stage, record: Record, strikes: list[Strike], tenants: list[Tenant], seconds: float
) -> None:
    turns: dict[tuple[str, object], list[Strike]] = defaultdict(list)
    for strike in strikes:
        turns[strike.fault.strikes, strike.target].append(strike)
    done = threading.Event()

    def wait_for(moment: float) -> None:
        while (left := start + moment - stage.clock()) > 0:
            time.sleep(left)

    def strike_in_turn(queue: list[Strike]) -> None:
        for strike in queue:
            wait_for(strike.start)
            stage.note(f"{strike} begins")
            with strike.fault.during(stage, strike.target, Random(strike.seed)):
                time.sleep(strike.seconds)
            stage.note(f"{strike} ends")

    def let_clients_book(flows: int) -> None:
        goal, deadline = len(record.bookings) + flows, time.monotonic() + 20
        while len(record.bookings) < goal and time.monotonic() < deadline:
            time.sleep(0.05)

    def watch() -> None:
        while not done.wait(_WATCH_SECONDS):
            for finding in set(check_promises(stage)).difference(stage.findings):
                stage.find(finding.check, finding.detail)
            record.outcomes["looks at the ledger"] += 1

    with ThreadPoolExecutor(len(turns) + len(tenants) + 1) as pool:
        others = [pool.submit(watch), *(pool.submit(one.act_until, done) for one in tenants)]
        try:
            let_clients_book(LEAST_ADMITTED)  # So that the first fault has something to break.
            start = stage.clock()
            list(pool.map(strike_in_turn, turns.values()))
            wait_for(seconds)
            let_clients_book(1)
        finally:
            done.set()
        for other in others:
            other.result()


def _send_traffic(stage: Stage, record: Record, quiet: threading.Event) -> None:
    """Keep every UDP flow's counters moving unless `quiet`. Hosts make themselves heard always."""
    with ExitStack() as stack:
        voices = {a: stack.enter_context(socket_in(host.pid)) for a, host in stage.hosts.items()}
        for voice in voices.values():
            voice.setblocking(False)
        while True:
            sends = [(voice, (_NOBODY, 9)) for voice in voices.values()]  # Each asks by ARP.
            for booking in [] if quiet.is_set() else record.bookings:
                asked, match = booking.request, booking.answer["match"]
                if not booking.gone and match["protocol"] == "udp":
                    sends.append((voices[asked["src"]], (asked["dst"], match["dst_port"])))
            for voice, target in sends:
                with suppress(OSError):  # The host is unplugged.
                    voice.sendto(bytes(200), target)
            time.sleep(0.1)


def _settle(stage: Stage, look: Callable[[], list[Finding]], patience: float) -> None:
    """Look until nothing is wrong. What is still wrong after `patience` seconds is a finding."""
    deadline = time.monotonic() + patience
    while True:
        try:
            wrong = look()
        except ApiError as error:
            wrong = [Finding("answer", str(error))]
        if not wrong or time.monotonic() > deadline:
            break
        stage.note(f"waiting, since {wrong[0].detail[:200]}")
        time.sleep(0.3)
    for finding in wrong:
        stage.find(finding.check, finding.detail)
