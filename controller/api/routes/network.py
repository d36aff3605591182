"""The network's links and nodes."""

from typing import Any

from .. import views
from ..calls import Call
from ..route_table import RouteTable
from ..schemas import LinksView, NetworkView

routes = RouteTable()


@routes.add("GET", "/v1/links", "List each direction of each link", answer=LinksView)
def links(call: Call) -> Any:
    return {"links": call.engine.call(lambda: views.links(call.engine))}


@routes.add("GET", "/v1/network", "List the nodes, laid out for a map", answer=NetworkView)
def network(call: Call) -> Any:
    return call.site.shared(views.NetworkMap).document()
