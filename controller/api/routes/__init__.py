"""Every route of the API. Each module declares those of one subject."""

from ..route_table import RouteTable
from . import (
    billing,
    bookings,
    calendar,
    events,
    flows,
    network,
    outlook,
    pages,
    ports,
    refusals,
    relays,
    status,
    switches,
    totals,
)

ROUTES = RouteTable(
    bookings.routes,
    flows.routes,
    refusals.routes,
    events.routes,
    totals.routes,
    calendar.routes,
    outlook.routes,
    billing.routes,
    network.routes,
    ports.routes,
    relays.routes,
    status.routes,
    switches.routes,
    pages.routes,
)
