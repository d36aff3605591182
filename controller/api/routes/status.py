"""What monitoring systems read."""

from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST

from ...model.problems import Problem
from .. import views
from ..calls import Call
from ..replies import Reply
from ..route_table import Access, RouteTable
from ..schemas import HealthView

routes = RouteTable()


@routes.add(
    "GET", "/healthz", "Whether the controller can book", answer=HealthView, access=Access.ANYONE
)
async def health(call: Call) -> Any:
    document = views.health(call.engine)
    if document["status"] not in ("ok", "degraded"):
        raise Problem(503, document["status"])
    return document


@routes.add(
    "GET",
    "/metrics",
    "Prometheus metrics",
    answer="text/plain",
    access=Access.OPERATOR,
    refusal="metrics are for operators",
)
def metrics(call: Call) -> Reply:
    engine = call.engine
    watch = engine.monitor.delivery.flows
    links, traffic = engine.call(lambda: (views.links(engine), list(watch.each_traffic())))
    text = engine.metrics.render(views.health(engine), links, traffic)
    return Reply(text, 200, {"Content-Type": CONTENT_TYPE_LATEST})
