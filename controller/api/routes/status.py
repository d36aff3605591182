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

_ACTIVE = b"""# HELP pricepath_active 1 on the active controller, and 0 on a standby
# TYPE pricepath_active gauge
pricepath_active %d
"""


@routes.add(
    "GET", "/healthz", "Whether the controller can book", answer=HealthView, access=Access.ANYONE
)
async def health(call: Call) -> Any:
    role, active, switches, trouble = call.site.standing()
    if role == "active":
        document = views.health(call.engine)
    else:
        idle = {"unusable_switches": 0, "flows": {}, "active": active}
        document = {"status": trouble or "ok", "switches": switches, **idle}
    if document["status"] not in ("ok", "degraded"):
        raise Problem(503, document["status"], role=role)
    return document | {"role": role}


@routes.add(
    "GET",
    "/metrics",
    "Prometheus metrics",
    answer="text/plain",
    access=Access.OPERATOR,
    refusal="metrics are for operators",
)
def metrics(call: Call) -> Reply:
    headers = {"Content-Type": CONTENT_TYPE_LATEST}
    if call.site.standing().role == "standby":
        return Reply(_ACTIVE % 0, 200, headers)
    engine = call.engine
    watch = engine.monitor.delivery.flows
    links, traffic = engine.call(lambda: (views.links(engine), list(watch.each_traffic())))
    text = engine.metrics.render(views.health(engine), links, traffic)
    return Reply(text + _ACTIVE % 1, 200, headers)
