"""The network's links and nodes."""

from typing import Any

from .. import views
from ..calls import Call
from ..listing import query
from ..listing.pages import LIMIT, OFFSET, Paged, paged
from ..route_table import RouteTable
from ..schemas import LinkView, NetworkView

routes = RouteTable()

_STATES = ("up", "down")


class LinksView(Paged):
    links: list[LinkView]


@routes.add(
    "GET",
    "/v1/links",
    "List each direction of each link",
    answer=LinksView,
    parameters=(query.any_of("state", _STATES), query.NODE, LIMIT, OFFSET),
)
def links(call: Call) -> Any:
    node, states = query.node(call), query.chosen(call, "state", _STATES) or _STATES
    chosen = [
        link
        for link in call.engine.call(lambda: views.links(call.engine))
        if node in (None, link["from"], link["to"]) and ("up" if link["up"] else "down") in states
    ]
    return paged(call, "links", chosen)


@routes.add("GET", "/v1/network", "List the nodes, laid out for a map", answer=NetworkView)
def network(call: Call) -> Any:
    return call.site.shared(views.NetworkMap).document()
