"""The OpenAPI document, from the route table and the models that check the bodies."""

from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from .replies import EVENT_STREAM
from .route_table import Parameter, Route, RouteTable
from .schemas import ProblemView, StreamedEventView


def _content(model: type[BaseModel] | str, media: str = "application/json") -> dict[str, Any]:
    if model == EVENT_STREAM:  # The schema is that of one event.
        data = {"type": "string", "contentMediaType": media}
        data |= {"contentSchema": _content(StreamedEventView)[media]["schema"]}
        fields = {"id": {"type": "string"}, "data": data}
        return {EVENT_STREAM: {"schema": {"type": "object", "properties": fields}}}
    if isinstance(model, str):
        return {model: {"schema": {"type": "string"}}}
    return {media: {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}


def _parameter(parameter: Parameter) -> dict[str, Any]:
    required = {"required": True} if parameter.place == "path" else {}
    return {"name": parameter.name, "in": parameter.place, **required, "schema": parameter.schema}


def _operation(route: Route) -> dict[str, Any]:
    in_path = [
        Parameter(name, "path", {"type": "integer" if kind == "int" else "string"})
        for name, kind in route.placeholders.items()
    ]
    problem = _content(ProblemView, "application/problem+json")
    described: dict[str, Any] = {
        "summary": route.summary,
        "parameters": [_parameter(parameter) for parameter in (*in_path, *route.parameters)],
        "responses": {
            str(route.status): {"description": "Done", "content": _content(route.answer)},
            "default": {"description": "A refusal (409) or an error", "content": problem},
        },
    }
    if route.body:
        described["requestBody"] = {"required": True, "content": _content(route.body)}
    return described


def openapi_document(routes: RouteTable) -> dict[str, Any]:
    paths: dict[str, dict[str, Any]] = {}
    models: set[type[BaseModel]] = {ProblemView, StreamedEventView}
    for route in routes:
        if route.documented:
            paths.setdefault(route.template, {})[route.method.lower()] = _operation(route)
            models.update(m for m in (route.answer, route.body) if isinstance(m, type))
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
