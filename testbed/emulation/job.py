"""What one emulation is to run, and the steps that its two ways of measuring share."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ...controller import Client
from ...controller.model.way_back import ACK_SHARE
from ...controller.settings import Settings
from ...mechanisms import Decision, Mechanism, Path, Piece
from ...mechanisms.decision import DELAY_FIELDS, Backup
from ...topologies import Network
from ..cuts import Cut
from ..progress import Progress
from ..results.result import Emulation, Result
from .isolation import SCRATCH
from .process import start_controller
from .rig import Rig
from .scaling import choose_scale, forwarding_peak
from .windows import Source, Sums

FIRST_PORT = 1024  # Each request has the next port, and background traffic those after.
TOLERABLE_LAG = 0.1

Check = tuple[object, str]  # Whether a warning holds, and its text.


@dataclass(frozen=True)
class Job:
    network: Network
    plan: Result  # The simulator's, by which the scale is chosen before there is a controller.
    settings: Settings
    protocols: list[str]
    overdrives: list[float]
    background: float
    seconds: int
    scale: float | None
    datapath: str
    mechanism: Mechanism  # For its costs and assumptions; the controller makes its own.
    cuts: Sequence[Cut] = ()
    bfd: int | None = None  # In ms. With it, cuts are silent.

    def source(self, number: int, decision: Decision) -> Source:
        request = self.plan.requests[number]
        rate = request.rate
        if request.volume is not None and decision.paths:
            rate = math.fsum(path.rate for path in decision.paths)
        return Source(
            request.src,
            request.dst,
            self.protocols[number],
            FIRST_PORT + number,
            rate * self.overdrives[number],
            max([rate, *(path.rate for path in decision.paths)]) * decision.admitted,
            max((len(path.arcs) for path in decision.paths), default=0),
            tuple(path.rate for path in decision.paths),
            request.burst,
            request.packet,
        )

    def floods(self) -> list[Source]:
        arcs = [arc for arc in self.network.arcs if self.background and arc.capacity != math.inf]
        return [
            Source(arc.src, arc.dst, "udp", port, arc.capacity * self.background, 0, 1)
            for port, arc in enumerate(arcs, FIRST_PORT + len(self.protocols))
        ]

    @property
    def headroom(self) -> float:
        """The share by which links exceed their capacity, for acknowledgements not booked."""
        pairs = zip(self.protocols, self.plan.requests, strict=True)
        return ACK_SHARE * any(p == "tcp" and request.reverse_rate is None for p, request in pairs)

    def set_up(
        self, work: Callable[[float], float], sources: Iterable[Source], progress: Progress
    ) -> tuple[Rig, float, Client]:
        """The network, its scale and its controller. `work` is what a scale asks of the machine."""
        progress("building the network", 0, 0)
        rig = Rig(self.network, self.datapath)
        slowest = min(request.rate for request in self.plan.requests)
        scale = self.scale or choose_scale(work, forwarding_peak(rig), slowest)
        rig.shape(scale, self.headroom)
        if self.bfd:
            rig.run_bfd(self.bfd)
        rig.fill_arp_caches({(source.src, source.dst) for source in sources})
        progress("starting the controller", 0, 0)
        settings = replace(self.settings, network=rig.network, scale=scale)
        client = start_controller(settings, SCRATCH / "controller.log")
        if self.background:
            rig.announce_hosts()
        return rig, scale, client

    def ask(self, client: Client, number: int, time: float) -> dict[str, Any]:
        fields: dict[str, Any] = asdict(self.plan.requests[number]) | {"time": time}
        if not self.mechanism.meets_delay_bounds:
            # The simulator ignores them with a warning, but the API would refuse.
            fields |= {"max_delay": None, "max_jitter": None}
        match = {"protocol": self.protocols[number], "dst_port": FIRST_PORT + number}
        return client.request(**{k: v for k, v in fields.items() if v is not None}, match=match)

    def decision(self, answer: dict[str, Any], *, timed: bool) -> Decision:
        """The controller's answer. Only a `timed` one keeps its schedule, as in the simulator."""
        arcs = {(arc.src, arc.link): number for number, arc in enumerate(self.network.arcs)}

        def course(path: dict[str, Any]) -> Backup:
            steps = zip(path["nodes"], path["links"], strict=False)
            return Backup(tuple(path["nodes"]), tuple(arcs[step] for step in steps))

        def paths(part: dict[str, Any]) -> tuple[Path, ...]:
            backup = course(part["backup"]) if part.get("backup") else None
            return tuple(
                Path(*course(path), path["rate"], path.get("reverse_rate", 0.0), backup)
                for path in part["paths"]
            )

        names = ("payouts", "reason", "asking", "note", "earliest_finish", *DELAY_FIELDS)
        extras: dict[str, Any] = {name: answer.get(name) for name in names}
        if timed and answer["admitted"]:
            pieces = (Piece(p["start"], p["end"] or math.inf, paths(p)) for p in answer["schedule"])
            extras |= {"schedule": tuple(pieces), "total": answer["total"]}
        return Decision(paths(answer), answer["payment"], **extras)

    def emulation(
        self, rig: Rig, scale: float, sums: Mapping[int, Sums], windows: int, drops_before: int
    ) -> Emulation:
        """How the run went, once every flow is released. `sums` are by the sources' port."""
        floods = [sums[flood.port] for flood in self.floods()]
        return Emulation(
            scale=scale,
            ack_headroom=self.headroom,
            datapath=rig.datapath,
            link_delay=rig.link_delay,
            seconds=self.seconds,
            windows=windows,
            machine_drops=rig.machine_drops() - drops_before,
            leftover_entries=rig.flow_entries(),
            background_offered=sum(flood.offered / flood.windows for flood in floods) / scale,
            background_delivered=sum(flood.delivered / flood.windows for flood in floods) / scale,
        )

    def warnings(
        self, run: Emulation, decisions: Sequence[Decision], lag: float, checks: Iterable[Check]
    ) -> list[str]:
        differing = sum(a != b for a, b in zip(decisions, self.plan.decisions, strict=True))
        lower = f"; try a --scale below {run.scale:g}"
        every: list[Check] = [
            (
                run.machine_drops,
                f"the machine, not the network, dropped {run.machine_drops} packets{lower}",
            ),
            (
                lag > TOLERABLE_LAG,
                f"the machine held the senders up by as much as {lag:.2f} s{lower}",
            ),
            (
                not run.link_delay and any(link.delay for link in self.network.links),
                "link delay was not emulated, as this kernel has no netem; "
                "delays are queueing only",
            ),
            *checks,
            (differing, f"{differing} of the controller's decisions differ from the simulator's"),
            (run.leftover_entries, f"{run.leftover_entries} rules and meters outlived their flows"),
        ]
        return [warning for holds, warning in every if holds]
