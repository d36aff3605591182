"""TCP traffic from iperf3."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from .isolation import SCRATCH
from .machine import wait_until
from .shaping import FULL_FRAME
from .udp import Stream

MAX_CONNECTIONS = 128  # Of one iperf3 client.
SEGMENT = 1448  # A full frame's payload, with TCP timestamps on.
# Against its meter, TCP stalls for a timeout or two and then catches up from the bucket. So at any
# moment it may be half a second behind, and only a window this long shows its rate to within 5%.
POLICED_SECONDS = 15
_CONNECT_SECONDS = 3
_FINISH_SECONDS = 10
_PACING_MICROS = 10_000  # At its default of 1,000, fifty idle clients keep a core busy.

Process = subprocess.Popen[bytes]
Rates = tuple[float, float]  # Mbit/s offered and delivered.


@contextmanager
def sending_tcp(
    streams: Sequence[Stream], seconds: int, warm_up: int
) -> Iterator[Callable[[Callable[[float], None]], list[Rates]]]:
    """Start the connections of each stream, and yield a function that waits for their rates.

    iperf3 counts payload, which is converted to whole frames. Delivery is the receiver's
    count after the warm-up. A connection that is never made offers and delivers nothing.
    """
    with ExitStack() as stack:

        def start(pid: int, *arguments: object) -> tuple[Process, IO[bytes]]:
            report = stack.enter_context(TemporaryFile(dir=SCRATCH))
            command = map(str, ("mnexec", "-a", pid, "iperf3", "--json", *arguments))
            process = subprocess.Popen(
                list(command), stdin=subprocess.DEVNULL, stdout=report, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process, report

        servers = [start(s.receiver, "-s", "-1", "-B", s.address, "-p", s.port) for s in streams]
        wait_until(lambda: all(map(_listening, streams)), "iperf3 to listen")
        clients = [
            start(
                stream.sender,
                *("-c", stream.address, "-p", stream.port, "-t", warm_up + seconds, "-l", SEGMENT),
                *_connections(stream),
                *("--connect-timeout", _CONNECT_SECONDS * 1000, "--pacing-timer", _PACING_MICROS),
                *("-C", "cubic"),  # Named, so that results do not follow the machine's default.
            )
            for stream in streams
        ]
        began = time.monotonic()

        def finish(tick: Callable[[float], None]) -> list[Rates]:
            def ended(processes: list[Process], within: float) -> None:
                deadline = time.monotonic() + within
                while any(p.poll() is None for p in processes) and time.monotonic() < deadline:
                    tick(min(time.monotonic() - began, warm_up + seconds))
                    time.sleep(0.1)

            senders = [client for client, _ in clients]
            ended(senders, began + warm_up + seconds + _FINISH_SECONDS - time.monotonic())
            # A client that has failed leaves a server that would wait for ever. One that is
            # stuck is cut off, and then both ends report the intervals that they have.
            waiting = [s for (s, _), c in zip(servers, senders, strict=True) if not c.poll()]
            for process in senders:
                process.terminate()
            ended(senders + waiting, 1)
            for process in waiting:
                process.terminate()
            ended(waiting, 1)
            return [
                (_rate(sent, warm_up, seconds), _rate(received, warm_up, seconds))
                for (_, sent), (_, received) in zip(clients, servers, strict=True)
            ]

        yield finish


def _connections(stream: Stream) -> tuple[object, ...]:
    """iperf3's flags for a connection from each source port, with equal parts of the rate."""
    ports = stream.source_ports
    bits = max(round(stream.rate * 1e6 * SEGMENT / FULL_FRAME / (len(ports) or 1)), 1)
    return ("-b", bits, *(("-P", len(ports), "--cport", ports.start) if ports else ()))


def _listening(stream: Stream) -> bool:
    return (
        f":{stream.port:04X} 00000000:0000 0A"
        in Path(f"/proc/{stream.receiver}/net/tcp").read_text()
    )


def _rate(report: IO[bytes], warm_up: int, seconds: int) -> float:
    report.seek(0)
    try:
        document: Any = json.JSONDecoder().raw_decode(report.read().decode())[0]
    except ValueError:
        return 0.0
    counted = [each["sum"] for each in document.get("intervals", ())][warm_up : warm_up + seconds]
    took = sum(each["seconds"] for each in counted) + seconds - len(counted)
    return float(sum(each["bytes"] for each in counted) * FULL_FRAME / SEGMENT * 8e-6 / took)
