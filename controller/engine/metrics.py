"""Prometheus metrics."""

import collections
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from ..admission.booking import Answer
from ..delivery.flows import Traffic
from ..model.flow import Flow
from ..model.problems import Problem

_LINK_GAUGES = {
    "up": ("up", "1 if flows can be booked on it"),
    "capacity": ("capacity_mbps", "Capacity"),
    "reserved": ("reserved_mbps", "Booked rate"),
    "backup": ("backup_mbps", "Rate set aside for backups"),
    "measured": ("measured_mbps", "Rate sent, from port counters"),
    "price": ("price", "Price per Mbit/s"),
}
_FLOW_GAUGES = {
    "offered": ("offered_mbps", "Rate that reaches its first switch"),
    "measured": ("measured_mbps", "Rate that leaves its last switch"),
    "dropped": ("dropped_packets", "Packets policed or lost between the two"),
}

Flows = list[tuple[Flow, Traffic]]


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        common: dict[str, Any] = {"namespace": "pricepath", "registry": self._registry}
        self._requests = Counter("requests", "Flow requests by outcome", ["outcome"], **common)
        self.packet_ins = Counter("packet_ins", "Packet-ins by kind", ["kind"], **common)
        self.reload_failed = Gauge("reload_failed", "1 if the last reload failed", **common)
        self.ledger_unwritable = Gauge("ledger_unwritable", "1 while commits fail", **common)
        self.webhook_failing = Gauge(
            "webhook_failing", "1 while it does not take its events", ["webhook"], **common
        )
        self._admission_seconds = Histogram(
            "admission_seconds",
            "From a request or batch to its last barrier",
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
            **common,
        )

    def count(self, answers: Iterable[Answer], waits: Iterable[float]) -> None:
        """Count the answers to some calls, and the seconds that each call waited."""
        labels = collections.Counter(
            outcome.members.get("reason") or "error" if isinstance(outcome, Problem) else "admitted"
            for answer in answers
            for outcome in ([answer] if isinstance(answer, Problem) else answer)
        )
        for label, count in labels.items():
            self._requests.labels(label).inc(count)
        for seconds in waits:
            self._admission_seconds.observe(seconds)

    def render(self, health: dict[str, Any], links: list[dict[str, Any]], flows: Flows) -> bytes:
        """The counters, and gauges of the given documents, in the text format."""
        return generate_latest(self._registry) + generate_latest(_Gauges(health, links, flows))


class _Gauges:
    def __init__(self, health: dict[str, Any], links: list[dict[str, Any]], flows: Flows) -> None:
        self._health = health
        self._links = links
        self._flows = flows

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("pricepath_switches", "Switches ready", self._health["switches"])
        flows = GaugeMetricFamily("pricepath_flows", "Live flows by state", labels=["state"])
        for state, count in self._health["flows"].items():
            flows.add_metric([state], count)
        yield flows
        for field, (name, meaning) in _LINK_GAUGES.items():
            gauge = GaugeMetricFamily(
                f"pricepath_link_{name}", meaning, labels=["from", "to", "link"]
            )
            for link in self._links:
                value = float("inf") if link[field] is None else link[field]
                gauge.add_metric([link["from"], link["to"], str(link["link"])], value)
            yield gauge
        for field, (name, meaning) in _FLOW_GAUGES.items():
            gauge = GaugeMetricFamily(f"pricepath_flow_{name}", meaning, labels=["flow", "tenant"])
            for flow, traffic in self._flows:
                if (value := getattr(traffic, field)) is not None:
                    gauge.add_metric([str(flow.id), flow.tenant], value)
            yield gauge
