"""How a controller is set up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..topologies import InputError, Network
from ..topologies.errors import check_text, located, unknown
from ..topologies.loading import load_as_stated
from ..topologies.model import check_capacity
from ..topologies.quantities import RATE, check_range
from ..topologies.text.documents import read_document
from .ledger.location import Location, locate

if TYPE_CHECKING:
    from ..mechanisms import Mechanism, Request

_MARKINGS = ("auto", "vlan", "dscp")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The flags of `pricepath controller`, and those that only the testbed sets.

    `scale` is the Mbit/s on the wire for each Mbit/s booked. With `replay`, requests bring
    their own `time`, which the clock follows, and learning is done before the next
    request, so that a trace gets the simulator's decisions. The clock starts at `replay_from`,
    and the mechanism first studies the `history`.
    """

    network: Network | None = None
    network_source: str | None = None  # What `network` was loaded from, to reload it.
    capacity: float | None = None
    mechanism: "str | type[Mechanism]" = "exponential"
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    listen: str = "127.0.0.1:6653"
    api: str = "127.0.0.1:8080"
    state: Location = Path("pricepath.db")
    lease: float = 2.0
    unreserved: str = "best-effort"
    queue: int = 1
    marking: str = "auto"
    policy: Path | None = None
    tokens: Path | None = None
    webhooks: Path | None = None
    api_cert: Path | None = None
    api_key: Path | None = None
    switch_cert: Path | None = None
    switch_key: Path | None = None
    switch_ca: Path | None = None
    switch_timeout: float = 3.0
    audit_interval: float = 30.0
    scale: float = 1.0
    replay: bool = False
    replay_from: float = 0.0
    history: "Sequence[Request]" = ()

    def __post_init__(self) -> None:
        if isinstance(self.mechanism, str) and ":" in self.mechanism:
            from ..mechanisms.registry import parse_mechanism

            name, options = parse_mechanism(self.mechanism, self.options)
            vars(self).update(mechanism=name, options=options)
        vars(self).update(state=locate(self.state))
        check_text({"listen": self.listen, "api": self.api})
        check_capacity(self.capacity)
        check_range("lease", self.lease, 0.5, 600)
        check_range("queue", self.queue, 0, 2**32 - 2)
        check_range("switch-timeout", self.switch_timeout, 0.1, 600)
        check_range("audit-interval", self.audit_interval, 1, 86400)
        if self.unreserved not in ("best-effort", "drop"):
            raise unknown("unreserved mode", self.unreserved, ("best-effort", "drop"))
        if self.marking not in _MARKINGS:
            raise unknown("marking", self.marking, _MARKINGS)
        if self.api_key and not self.api_cert:
            raise InputError("--api-key needs --api-cert")
        if (self.switch_key or self.switch_ca) and not self.switch_cert:
            raise InputError("--switch-key and --switch-ca need --switch-cert")


_NOT_IN_FILES = (
    "network_source",
    "listen",
    "switch_cert",
    "switch_key",
    "switch_ca",
    "scale",
    "replay",
    "replay_from",
    "history",
)


def read_settings(path: Path) -> Settings:
    """Settings for a run under `ryu-manager`, whose own flags set up the switch channel."""
    keys = [f.name.replace("_", "-") for f in fields(Settings) if f.name not in _NOT_IN_FILES]
    values: dict[str, Any] = {}
    for key, value in read_document(path).fields("the settings", keys).items():
        name = key.replace("-", "_")
        if key == "options":
            if not isinstance(value.content, dict):
                raise value.fail("options must be a mapping, such as {gamma: 2}")
            values[name] = value.plain()
        elif key in ("seed", "queue"):
            values[name] = value.whole(key)
        elif key in ("capacity", "lease", "switch-timeout", "audit-interval"):
            values[name] = value.number(key, RATE if key == "capacity" else {})
        elif key in ("policy", "tokens", "webhooks", "api-cert", "api-key"):
            values[name] = Path(value.text(key))
        else:
            values[name] = value.text(key)
    with located(str(path)):
        if "network" in values:
            values["network_source"] = values["network"]
            values["network"] = load_as_stated(values["network"], values.get("capacity"))
        return Settings(**values)
