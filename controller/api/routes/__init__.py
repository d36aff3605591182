"""Every route of the API. Each module declares those of one subject."""

from ..route_table import RouteTable
from . import billing, bookings, calendar, flows, network, outlook, pages, relays, status, switches

ROUTES = RouteTable(
    bookings.routes,
    flows.routes,
    calendar.routes,
    outlook.routes,
    billing.routes,
    network.routes,
    relays.routes,
    status.routes,
    switches.routes,
    pages.routes,
)
