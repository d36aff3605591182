"""One run: strike while clients book, let the network heal, and then release everything."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from random import Random

from pricepath.controller import ApiError
from pricepath.testbed.emulation.isolation import socket_in

from .checks import check_healed, check_packets, unexplained_gaps
from .clients import Tenant, let_go
from .faults import Strike, plan
from .record import Booking, Record
from .sabotage import SABOTAGES
from .stage import LOG, Finding, Stage

CLIENTS = 3
LEAST_ADMITTED = 5
_NOBODY = "10.0.0.250"


@dataclass(frozen=True)
class Report:
    mechanism: str
    seed: int
    faults: dict[str, int]
    outcomes: dict[str, int]
    findings: list[Finding]
    log: str


def fault_run(
    mechanism: str, seed: int, seconds: float, pace: float, patience: float, sabotage: Sequence[str]
) -> Report:
    """Call it inside `run_isolated`, which ends what it starts."""
    stage, record, draw = Stage(mechanism), Record(), Random(seed)
    harms = [SABOTAGES[name] for name in sabotage]
    strikes = plan(draw, seconds, pace)

    def after_answer(booking: Booking) -> None:
        for harm in harms:
            harm.after_answer(stage, booking)

    def look() -> list[Finding]:
        for harm in harms:
            harm.before_check(stage)
        return check_healed(stage, record)

    tenants = [
        Tenant(stage, record, Random(draw.random()), count(1024 + number, CLIENTS), after_answer)
        for number in range(CLIENTS)
    ]
    quiet = threading.Event()
    threading.Thread(target=_send_traffic, args=(stage, record, quiet), daemon=True).start()
    _strike_while_booking(stage, record, strikes, tenants, seconds)
    quiet.set()

    stage.note("every fault is repaired")
    _settle(stage, look, patience)
    _settle(stage, lambda: check_packets(stage), min(patience, 5))
    stage.findings += unexplained_gaps(stage, record)
    if stage.controller.poll() is None:
        for tenant in tenants:
            for booking in tenant.held:
                let_go(tenant, booking)
        _settle(stage, look, patience)
    stage.kill_controller()

    log = LOG.read_text()
    if "Traceback" in log:
        stage.find("controller", f"it logged an error: {log[log.index('Traceback') :][:2000]}")
    if record.outcomes["admitted"] < LEAST_ADMITTED:
        stage.find("run", "too few flows were admitted to show anything")
    faults = Counter(strike.fault.name for strike in strikes)
    findings = list(dict.fromkeys(stage.findings))
    return Report(mechanism, seed, dict(faults), dict(record.outcomes), findings, log)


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

    with ThreadPoolExecutor(len(turns) + len(tenants)) as pool:
        clients = [pool.submit(tenant.act_until, done) for tenant in tenants]
        try:
            let_clients_book(LEAST_ADMITTED)  # So that the first fault has something to break.
            start = stage.clock()
            list(pool.map(strike_in_turn, turns.values()))
            wait_for(seconds)
            let_clients_book(1)
        finally:
            done.set()
        for client in clients:
            client.result()


def _send_traffic(stage: Stage, record: Record, quiet: threading.Event) -> None:
    """Keep every UDP flow's counters moving until `quiet`. Hosts make themselves heard for good."""
    with ExitStack() as stack:
        voices = {a: stack.enter_context(socket_in(host.pid)) for a, host in stage.hosts.items()}
        for voice in voices.values():
            voice.setblocking(False)
        while True:
            sends = [(voice, (_NOBODY, 9)) for voice in voices.values()]  # Each asks by ARP.
            for booking in [] if quiet.is_set() else record.bookings:
                asked = booking.request
                if not booking.released and asked["match"]["protocol"] == "udp":
                    sends.append((voices[asked["src"]], (asked["dst"], asked["match"]["dst_port"])))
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
        time.sleep(0.3)
    for finding in wrong:
        stage.find(finding.check, finding.detail)
