"""A trace with a calendar: decided by the controller, and played in compressed time."""

import math
from collections import deque
from dataclasses import replace
from statistics import fmean

from ...controller import Client
from ...mechanisms import Decision
from ...mechanisms.calendar.terms import amount, until_moment
from ..cuts import link_changes
from ..progress import Progress
from ..results.result import Result, tally
from ..simulator import timed
from .job import FIRST_PORT, Job
from .machine import wait_until
from .playback import TICK_SECONDS, Moment, Player, moments
from .rig import Rig

_BUSIEST = 10  # The ticks by which the scale is chosen.


def run_calendar(job: Job, progress: Progress) -> Result:
    plan = job.plan
    stays = [sum(p.end - p.start for p in d.schedule) for d in plan.decisions if d.admitted]
    stay = fmean([stay for stay in stays if stay < math.inf] or [math.inf])
    changes = sorted({moment for cut in job.cuts for moment in (cut.start, cut.end)})
    ticks, step = moments(plan.requests, plan.decisions, job.seconds, stay, job.source, changes)
    ticks = [(time, sources + job.floods()) for time, sources in ticks]
    busiest = sorted(ticks, key=lambda tick: sum(s.rate + s.reserved * s.hops for s in tick[1]))
    rig, scale, client = job.set_up(
        lambda scale: max(
            sum(source.work(scale, job.seconds) for source in sources)
            for _, sources in busiest[-_BUSIEST:]
        ),
        {source for _, sources in ticks for source in sources},
        progress,
    )
    player, drops = Player(rig, scale, job.seconds), rig.machine_drops()
    decisions = _play(job, client, ticks, player, _Cutter(job, rig, client), progress)
    emulation = job.emulation(rig, scale, player.sums, len(ticks), drops)
    emulation = replace(emulation, seconds=len(ticks) * TICK_SECONDS, speed=step / TICK_SECONDS)
    bounded = any(decision.delay_bound for decision in decisions)
    checks = [
        (bounded, "delays are not measured against their bounds when a calendar is played"),
        ("tcp" in job.protocols, "in compressed time, TCP has little time to reach its rate"),
    ]
    # Where the two have moved flows in other ways, a mix of their decisions may fit no network.
    held = plan.decisions if job.cuts else decisions
    result = tally(plan.mechanism, job.mechanism, plan.requests, held)
    return replace(
        result,
        measurements=[
            player.sums[FIRST_PORT + number].measurement(protocol, scale)
            for number, protocol in enumerate(job.protocols)
        ],
        emulation=emulation,
        losses=plan.losses,
        warnings=(*result.warnings, *job.warnings(emulation, decisions, player.lag, checks)),
    )


class _Cutter:
    """Cuts and mends the links on the trace's clock, one at a time."""

    def __init__(self, job: Job, rig: Rig, client: Client) -> None:
        self._job, self._client, self._changes = job, client, deque(link_changes(job.cuts))
        self._set_link = rig.silence if job.bfd else rig.set_link
        self._out: set[int] = set()
        self._noticed = True

    def until(self, time: float) -> None:
        """Make the changes before then. Packets meet the last cut before the controller does."""
        while self._changes and self._changes[0][0] < time:
            self.wait()
            moment, arcs, up = self._changes.popleft()
            self._client._call("PUT", "/v1/clock", {"time": moment})
            for link in {self._job.network.arcs[arc].link for arc in arcs}:
                self._set_link(link, up=up)
                self._out, self._noticed = self._out ^ {link}, False

    def wait(self) -> None:
        def agreed() -> bool:
            return all(k["up"] == (k["link"] not in self._out) for k in self._client.links())

        if not self._noticed:
            self._noticed = wait_until(agreed, "the controller to see which links are up")


def _play(
    job: Job,
    client: Client,
    ticks: list[Moment],
    player: Player,
    cutter: _Cutter,
    progress: Progress,
) -> list[Decision]:
    arrivals = deque(enumerate(request.time or 0.0 for request in timed(job.plan.requests)))
    decisions = []
    for done, (time, sources) in enumerate([*ticks, (math.inf, [])]):
        progress("playing the calendar", done, len(ticks))
        player.keep_only(sources)
        while arrivals and arrivals[0][1] <= time:
            number, arrival = arrivals.popleft()
            cutter.until(arrival)
            cutter.wait()
            decision = job.decision(job.ask(client, number, arrival), timed=True)
            planned = job.plan.decisions[number]
            decisions.append(planned if _agree(decision, planned, bool(job.cuts)) else decision)
        if sources:
            cutter.until(math.nextafter(time, math.inf))
            client._call("PUT", "/v1/clock", {"time": time})
            player.play(sources)
    for flow in client.flows():
        client.release(flow["id"])
    return decisions


def _agree(answer: Decision, planned: Decision, moved: bool) -> bool:
    """The simulator's decision has the steps of the price too, and the terms that were renewed.

    Prices may differ in their last bits, since the two calendars add them up in other groups.
    If flows may be `moved`, it has their later paths as well.
    """
    if not (answer.admitted and planned.admitted):
        same = replace(answer, asking=None) == replace(planned, asking=None)
        return same and math.isclose(answer.asking or 0, planned.asking or 0)
    start, end = answer.schedule[0].start, answer.schedule[-1].end
    if planned.schedule[-1].end > end and answer.total is None:
        same = (start, answer.paths) == (planned.schedule[0].start, planned.paths)
        waited = any(piece.start < end and not piece.paths for piece in planned.schedule)
        paid = amount(until_moment(planned.charges, end)) / (end - start)
        price = answer.payment if waited else paid
    elif moved:
        same, price = answer.paths == planned.paths, planned.payment
    else:
        same = (answer.schedule, answer.payouts) == (planned.schedule, planned.payouts)
        price = planned.payment
    return same and math.isclose(answer.payment, price)
