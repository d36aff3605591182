"""What a flow owes."""

import pytest

from pricepath.controller.model.flow import Flow
from pricepath.controller.model.match import Match
from pricepath.controller.model.ports import Endpoint, Port
from pricepath.mechanisms import Charge, Request
from pricepath.mechanisms.replanning.schedule import Stretch


def test_a_transfer_that_ran_on_while_it_was_planned_anew_pays_no_more_than_its_price():
    transfer = Flow(
        id=1,
        tenant="a",
        request=Request("s1", "s2", 1, volume=1.25e6, deadline=30),
        src=Endpoint("10.0.0.1", Port(1, 1)),
        dst=Endpoint("10.0.0.2", Port(2, 1)),
        match=Match(),
        schedule=(Stretch(0, 10, 1),),
        payment=10,
        payouts={},
        charges=(Charge(0, 10, 1),),
        created=0,
        since=0,
        begins=0,
    )
    plan_at_4 = {"schedule": (Stretch(20, 26, 1),), "charges": (Charge(20, 26, 1),)}
    resumed = transfer.after("paused", 4.5, **plan_at_4).after("started", 20)
    assert resumed.charge(25) == pytest.approx(9.5) and resumed.charge(26) == 10
    assert sum(entry.amount for entry in resumed.unbilled(26)) == 5_500_000
