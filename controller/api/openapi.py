"""The OpenAPI document, from the same models that check the bodies."""

from importlib.metadata import version
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from . import relay_schemas as r
from . import schemas as s


class Operation(NamedTuple):
    method: str
    path: str
    summary: str
    answer: type[BaseModel] | None
    body: type[BaseModel] | None = None
    status: int = 200
    parameter: str | None = None


OPERATIONS = (
    Operation("post", "/v1/quotes", "Price a request; book nothing", s.DecisionView, s.FlowBody),
    Operation("post", "/v1/flows", "Book a flow", s.FlowView, s.FlowBody, 201, "key"),
    Operation("post", "/v1/flows/batch", "Decide many", s.BatchView, s.BatchBody, 200, "key"),
    Operation("get", "/v1/flows", "List the live flows", s.FlowsView),
    Operation("get", "/v1/flows/{id}", "Inspect a live flow", s.FlowView, parameter="id"),
    Operation("delete", "/v1/flows/{id}", "Release a flow", s.FlowView, parameter="id"),
    Operation("get", "/v1/history", "Page through all flows", s.HistoryView, parameter="after"),
    Operation("get", "/v1/links", "List each direction of each link", s.LinksView),
    Operation("get", "/v1/network", "List the nodes, laid out for a map", s.NetworkView),
    Operation("get", "/v1/revenue", "Total what flows have been charged", s.RevenueView),
    Operation("get", "/v1/relays", "List the auction's relays", r.RelaysView),
    Operation("get", "/v1/relays/{name}", "Inspect a relay", r.RelayView, parameter="name"),
    Operation("put", "/v1/relays/{name}", "Report", r.RelayView, r.ReportBody, 200, "name"),
    Operation(
        "get", "/v1/settlements", "Page through payouts", r.SettlementsView, parameter="after"
    ),
    Operation("get", "/healthz", "Whether the controller can book", s.HealthView),
    Operation("get", "/metrics", "Prometheus metrics", None),
)

_PARAMETERS = {
    "id": {"name": "id", "in": "path", "required": True, "schema": {"type": "integer"}},
    "name": {"name": "name", "in": "path", "required": True, "schema": {"type": "string"}},
    "after": {"name": "after", "in": "query", "schema": {"type": "integer", "minimum": 0}},
    "key": {
        "name": "Idempotency-Key",
        "in": "header",
        "schema": {"type": "string", "minLength": 1, "maxLength": s.MAX_KEY},
    },
}


def _content(model: type[BaseModel] | None, media: str = "application/json") -> dict[str, Any]:
    if model is None:
        return {"text/plain": {"schema": {"type": "string"}}}
    return {media: {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}


def openapi_document() -> dict[str, Any]:
    problem = _content(s.ProblemView, "application/problem+json")
    paths: dict[str, dict[str, Any]] = {}
    for operation in OPERATIONS:
        described: dict[str, Any] = {
            "summary": operation.summary,
            "parameters": [_PARAMETERS[operation.parameter]] if operation.parameter else [],
            "responses": {
                str(operation.status): {
                    "description": "Done",
                    "content": _content(operation.answer),
                },
                "default": {"description": "A refusal (409) or an error", "content": problem},
            },
        }
        if operation.body:
            described["requestBody"] = {"required": True, "content": _content(operation.body)}
        paths.setdefault(operation.path, {})[operation.method] = described
    models = {model for op in OPERATIONS for model in (op.answer, op.body) if model}
    models.add(s.ProblemView)
    _, definitions = models_json_schema(
        [(model, "validation") for model in models], ref_template="#/components/schemas/{model}"
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "pricepath", "version": version("pricepath")},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
