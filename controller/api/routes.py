"""The HTTP API: routes that check a request, hand it to the engine, and word the answer."""

import logging
import time
from pathlib import Path

from flask import Blueprint, Flask, Response, current_app, g, request, send_from_directory
from prometheus_client import CONTENT_TYPE_LATEST
from werkzeug.exceptions import HTTPException

from ...topologies.errors import quoted
from ..bookings.orders import Order, Release
from ..engine.loop import Engine
from ..model.problems import FAILED, Problem
from . import booking_routes as booking
from . import relay_routes as relay_api
from . import views
from .access import Tokens, check_origin, identify
from .flask_request import current_engine, page_start, read_body
from .openapi import openapi_document
from .replies import PRIVATE, Reply, json_reply, problem_reply
from .revenue import Revenue
from .schemas import MAX_BODY, too_large

log = logging.getLogger("pricepath")
routes = Blueprint("api", __name__)

# The dashboard's files hold no data. Its script asks for a token, and sends it as any client does.
_OPEN_TO_ALL = ("api.health", "api.openapi", "api.dashboard")
_DASHBOARD = Path(__file__).with_name("dashboard")
_MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def create_site(engine: Engine, tokens: Tokens | None) -> Flask:
    site = Flask(__name__, static_folder=None)
    site.config.update(MAX_CONTENT_LENGTH=MAX_BODY + 1, ENGINE=engine, TOKENS=tokens)
    site.config.update(MAP=views.NetworkMap(engine), REVENUE=Revenue(engine))
    site.register_blueprint(routes)
    site.register_blueprint(relay_api.routes)
    return site


@routes.before_app_request
def _authorize() -> None:
    tokens = current_app.config["TOKENS"]
    host, origin, token = map(request.headers.get, ("Host", "Origin", "Authorization"))
    if request.endpoint in _OPEN_TO_ALL:
        check_origin(host, origin, loopback_only=tokens is None)
    else:
        relays = request.blueprint in (None, relay_api.routes.name)
        g.caller = identify(tokens, host, origin, token, relays=relays)


@routes.after_app_request
def _keep_private(response: Response) -> Response:
    response.headers.update(PRIVATE)
    return response


@routes.app_errorhandler(Exception)
def _problem(error: Exception) -> Reply:
    if isinstance(error, Problem):
        return problem_reply(error)
    if not isinstance(error, HTTPException):
        log.exception("%s %s failed", request.method, quoted(request.path))
        return problem_reply(Problem(500, FAILED))
    if error.code == 413:
        return problem_reply(too_large())
    detail = f"{request.method} {quoted(request.path)}: {error.name}"
    reply = problem_reply(Problem(error.code or 400, detail))
    reply.headers.update((name, value) for name, value in error.get_headers() if name == "Allow")
    return reply


def _orders(*, batch: bool) -> list[Order]:
    """Check the body, and look for any of its hosts that is not known yet."""
    engine, data = current_engine(), read_body()
    engine.backlog.check()
    key = request.headers.get("Idempotency-Key")
    orders = booking.read_orders(data, g.caller, key, batch=batch)
    engine.find_hosts(engine.unknown_hosts(orders))
    return orders


@routes.post("/v1/quotes")
def quote() -> Reply:
    engine, (order,) = current_engine(), _orders(batch=False)
    return json_reply(engine.call(lambda: engine.parts.admission.quote(order)).to_dict())


@routes.post(booking.ONE, defaults={"batch": False})
@routes.post(booking.BATCH, endpoint="book_many", defaults={"batch": True})
def book(batch: bool) -> Reply:
    return booking.booked(current_engine().admit(_orders(batch=batch)), batch=batch)


@routes.get("/v1/flows")
def flows() -> Reply:
    engine, now = current_engine(), time.time()
    live = engine.call(lambda: sorted(engine.parts.register.reservations.flows.items()))
    return json_reply({"flows": [flow.to_dict(now) for _, flow in live if g.caller.sees(flow)]})


@routes.get("/v1/flows/<int:id>")
def inspect(id: int) -> Reply:
    engine, caller = current_engine(), g.caller
    return json_reply(
        engine.call(lambda: engine.parts.admission.find(caller, id)).to_dict(time.time())
    )


@routes.delete("/v1/flows/<int:id>")
def release(id: int) -> Reply:
    return json_reply(current_engine().release(Release(g.caller, id)).to_dict(time.time()))


@routes.get("/v1/history")
def history() -> Reply:
    engine, after = current_engine(), page_start("flow")
    tenant = None if g.caller.operator else g.caller.name
    page = engine.call(lambda: engine.parts.ledger.history(tenant, after, time.time()))
    return json_reply({"flows": page})


@routes.get("/v1/links")
def links() -> Reply:
    engine = current_engine()
    return json_reply({"links": engine.call(lambda: views.links(engine))})


@routes.get("/v1/network")
def network() -> Reply:
    return json_reply(current_app.config["MAP"].document())


@routes.get("/v1/revenue")
def revenue() -> Reply:
    return json_reply({"revenue": current_app.config["REVENUE"].total(g.caller, time.time())})


@routes.get("/")
@routes.get("/dashboard/<name>")
def dashboard(name: str = "index.html") -> Response:
    # The machine's own table of media types may be wrong, and a browser then refuses a module.
    return send_from_directory(_DASHBOARD, name, mimetype=_MEDIA.get(Path(name).suffix))


@routes.get("/metrics")
def metrics() -> Response:
    if not g.caller.operator:
        raise Problem(403, "metrics are for operators")
    engine = current_engine()
    text = engine.metrics.render(views.health(engine), engine.call(lambda: views.links(engine)))
    return Response(text, content_type=CONTENT_TYPE_LATEST)


@routes.get("/healthz")
def health() -> Reply:
    document = views.health(current_engine())
    if document["status"] != "ok":
        raise Problem(503, document["status"])
    return json_reply(document)


@routes.get("/openapi.json")
def openapi() -> Reply:
    return json_reply(openapi_document())
