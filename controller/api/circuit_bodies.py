"""A circuit's ends, as the API takes and shows them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ...topologies import InputError
from ...topologies.errors import located
from ..model.ports import CircuitEnd

_NAME = {"type": "string", "maxLength": 1000}


class PortBody(BaseModel):
    """One end of a layer-2 circuit."""

    model_config = ConfigDict(extra="forbid", strict=True)

    node: str = Field(max_length=1000)
    # CircuitEnd checks these two, so that every mistake gets one message.
    port: Annotated[
        Any,
        Field(
            description="Its number, or its name in the network file",
            json_schema_extra={"anyOf": [{"type": "integer"}, _NAME]},
        ),
    ]
    vlan: Annotated[
        Any,
        Field(
            description="With `any`, the controller picks one",
            json_schema_extra={"anyOf": [{"type": "integer"}, {"enum": ["untagged", "any"]}]},
        ),
    ]


class CircuitEndView(BaseModel):
    node: str
    port: int
    vlan: int | Literal["untagged"]


class CircuitView(BaseModel):
    src: CircuitEndView
    dst: CircuitEndView


def read_circuit(terms: dict[str, Any]) -> tuple[CircuitEnd, CircuitEnd]:
    """Take the ends out of a body's `terms`, which then are a request between their nodes."""
    ends = []
    for name in ("src", "dst"):
        if not isinstance(body := terms[name], PortBody):
            raise InputError(
                f"a circuit joins two ports, so {name} needs a node, port and vlan too"
            )
        with located(name):
            ends.append(CircuitEnd.parse(body.node, body.port, body.vlan))
        terms[name] = body.node
    if terms["reverse_rate"] is None:
        terms["reverse_rate"] = terms["rate"]
    return ends[0], ends[1]
