"""The bound on kept refusals, and what of them outlives the process."""

from contextlib import closing
from types import SimpleNamespace

from pricepath.controller.admission.orders import Order
from pricepath.controller.admission.refusal_log import KEPT, SAVED_PER_ROUND, RefusalLog
from pricepath.controller.ledger.store import Ledger
from pricepath.controller.model.callers import Caller
from pricepath.controller.model.match import Match
from pricepath.controller.model.problems import Problem
from pricepath.controller.network.hosts import Hosts
from pricepath.mechanisms import Request

NETWORK = SimpleNamespace(hosts=Hosts({}, {}))


def refuse(log, tenant, count, status=409):
    order = Order(Caller(tenant), Request("a", "b", 1, 2), Match())
    log.take([order] * count, [Problem(status, "no")] * count, 5.0)


def test_a_flood_displaces_only_its_own_and_is_saved_a_little_at_a_time(tmp_path):
    with closing(Ledger(tmp_path / "ledger")) as ledger:
        log = RefusalLog(ledger, NETWORK)
        refuse(log, "quiet", 1, 429)
        refuse(log, "quiet", 1, 422)
        refuse(log, "loud", 200)
        log.save()
        assert ledger.staged == SAVED_PER_ROUND and ledger.commit()
        refuse(log, "loud", KEPT + 500)
        kept = sorted(log.each())
        assert 0.98 * KEPT < len(kept) <= KEPT and kept[-1].id == KEPT + 701
        assert [(one.id, one.reason) for one in kept if one.tenant == "quiet"] == [(1, "limit")]
        log.save(None)
        assert ledger.commit()
        again = RefusalLog(ledger, NETWORK)
        assert sorted(again.each()) == kept
        refuse(again, "quiet", 1)
        assert max(again.each()).id == kept[-1].id + 1
