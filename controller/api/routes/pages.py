"""The dashboard's files and the OpenAPI document.

They hold no data, so anyone may read them. The dashboard's script asks for a token, and sends it
as any client does.
"""

from functools import partial
from pathlib import Path
from typing import Any

from ..calls import Call
from ..openapi import openapi_document
from ..replies import Reply, not_found
from ..route_table import Access, RouteTable

routes = RouteTable()
_page = partial(routes.add, "GET", access=Access.ANYONE, documented=False)

_DASHBOARD = Path(__file__).parents[1] / "dashboard"
# The machine's own table of media types may be wrong, and a browser then refuses a module.
_MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


@_page("/", "The dashboard", answer="text/html")
@_page("/dashboard/{name}", "One of the dashboard's files", answer="text/*")
def dashboard(call: Call, name: str = "index.html") -> Reply:
    for file in _DASHBOARD.iterdir():
        if file.name == name and file.suffix in _MEDIA:
            media = f"{_MEDIA[file.suffix]}; charset=utf-8"
            return Reply(file.read_bytes(), 200, {"Content-Type": media})
    raise not_found("GET", f"/dashboard/{name}")


@_page("/openapi.json", "The OpenAPI document", answer="application/json")
def openapi(call: Call) -> Any:
    return openapi_document(call.site.routes)
