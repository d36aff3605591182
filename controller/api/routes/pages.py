"""The dashboard's files, whom they are shown to, and the OpenAPI document.

The files hold no data, so anyone may read them. The dashboard's script asks for a token, and sends
it as any client does.
"""

import hashlib
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from ..calls import Call
from ..openapi import openapi_document
from ..replies import Reply, not_found
from ..route_table import Access, RouteTable

routes = RouteTable()
_page = partial(routes.add, "GET", access=Access.ANYONE, documented=False)

_DASHBOARD = Path(__file__).parents[2] / "console"
# The machine's own table of media types may be wrong, and a browser then refuses a module.
_MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class CallerView(BaseModel):
    name: str
    role: Literal["operator", "tenant"]
    tenants: list[str] = Field(description="Those of the token file; a tenant is told only its own")


@cache
def _files() -> dict[str, Path]:
    """A name is only ever looked up here, so none can lead out of the folder."""
    served = (file for file in _DASHBOARD.rglob("*") if file.suffix in _MEDIA)
    return {file.relative_to(_DASHBOARD).as_posix(): file for file in served}


@_page("/", "The dashboard", answer="text/html")
@_page("/dashboard/{name:path}", "One of the dashboard's files", answer="text/*")
def dashboard(call: Call, name: str = "index.html") -> Reply:
    """A browser keeps each file, and asks before each use whether it has changed."""
    if (file := _files().get(name)) is None:
        raise not_found("GET", f"/dashboard/{name}")
    body = file.read_bytes()
    tag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
    media = f"{_MEDIA[file.suffix]}; charset=utf-8"
    headers = {"Content-Type": media, "ETag": tag, "Cache-Control": "no-cache"}
    if tag in call.headers.get("if-none-match", ""):
        return Reply(b"", 304, headers)
    return Reply(body, 200, headers)


@routes.add("GET", "/v1/caller", "Whose token this is", answer=CallerView)
def caller(call: Call) -> Any:
    engine, name = call.engine, call.caller.name
    if not call.caller.operator:
        return {"name": name, "role": "tenant", "tenants": [name]}
    tenants = engine.call(lambda: sorted(engine.parts.accounts.limits))
    return {"name": name, "role": "operator", "tenants": tenants}


@_page("/openapi.json", "The OpenAPI document", answer="application/json")
def openapi(call: Call) -> Any:
    return openapi_document(call.site.routes)
