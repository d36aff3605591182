"""From a forecast to what room on a link costs, by how much of it is left.

Room is worth what the demand still to come would pay for it. That demand thins out as the price
rises, and chance calls for a margin on top of it, which shrinks as the price rises. The price of
the last r Mbit/s is the one at which the two add up to r.
"""

import numpy as np

from ..arrays import Floats
from .curves import DEMAND, MARGIN, PRICE, Curves, mean_prices
from .forecast import FITTED, Forecast
from .sample import SLOTS, WEEK

# The prices at which a curve breaks, in mean values of the cell's flow.
_KNOTS = np.array([0, 0.01, 0.03, 0.07, 0.13, 0.21, 0.31, 0.43, 0.58, 0.77, 1, 1.35, 1.9, 2.8, 4.5])
_FLOOR = 0.005  # The price of an idle link, in typical values.
_UNFORESEEN = 0.6  # The share of a link that demand is taken to fill, too far ahead to forecast.


def curves_of(forecast: Forecast, capacity: Floats, period: float, max_density: float) -> Curves:
    price, flow, surplus = (part.T[:, :, None] for part in forecast.cells)
    knots = np.zeros((len(price) + 1, len(capacity), 3, len(_KNOTS)))
    slots, beyond = knots[:-1], knots[-1]
    slots[:, :, PRICE] = _FLOOR * forecast.typical + (price + surplus) * _KNOTS
    below = (price - slots[:, :, PRICE]) / surplus
    slots[:, :, DEMAND] = FITTED.kept * flow * (np.exp(np.minimum(below, 0)) + np.maximum(below, 0))
    chance = FITTED.give * np.sqrt(forecast.mean_rate * flow) + 1e-6 * forecast.mean_rate
    slots[:, :, MARGIN] = chance * -np.log(np.maximum(_KNOTS, _KNOTS[1] / 3))

    left = np.linspace(1, 0, len(_KNOTS))
    beyond[:, MARGIN] = np.minimum(capacity, 1e9)[:, None] * left
    # A few requests at a low value must not set the price of years.
    scale = forecast.typical if forecast.days >= 1 else max(forecast.typical, max_density / 2)
    unforeseen = 2 * scale * np.log(_UNFORESEEN / np.maximum(left, 0.02))
    beyond[:, PRICE] = np.maximum(mean_prices(knots), unforeseen)
    foreseen = SLOTS * min(max(int(4 * forecast.days), 1), 2 * WEEK)
    settled = FITTED.settled
    unsure = np.sqrt(settled + (1 - settled) * forecast.to_come)
    pace = (forecast.tick, forecast.leads, forecast.to_come, unsure)
    return Curves(knots, period / SLOTS, foreseen, *pace)
