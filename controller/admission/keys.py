"""Idempotency keys. A key stands for one call: a single request, or one whole batch."""

from collections.abc import Sequence

from ..ledger.store import Ledger
from ..model.flow import Flow
from ..model.problems import Problem
from .orders import Order


class Keys:
    """For one round of admissions, whose flows may not be in the ledger yet.

    An order's `key` is the call's, and in a batch also a newline and its number. Its
    `fingerprint` is its body's digest, and in a batch also a colon and the whole batch's.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._booked: dict[tuple[str, str], list[Flow]] = {}

    def note(self, flow: Flow) -> None:
        if flow.key is not None:
            self._booked.setdefault((flow.tenant, _call_key(flow.key)), []).append(flow)

    def repeated(self, batch: Sequence[Order]) -> dict[str | None, Flow]:
        """The flows that an earlier call with this key booked, by their orders' keys."""
        if not batch or batch[0].key is None:
            return {}
        key, found = _call_key(batch[0].key), []
        for tenant in {order.tenant for order in batch}:
            booked = self._booked.get((tenant, key), [])
            if self._ledger.unwritable and self._ledger.staged and not booked:
                # The ledger may lack a rollback, and would answer with a flow that is not there.
                raise Problem(507, f"{self._ledger.unwritable}; nothing was booked")
            found += self._ledger.flows_with_key(tenant, key) + booked
        prints = {order.key: order.fingerprint or "" for order in batch}
        for flow in found:
            stated = prints.get(flow.key, "")
            # A flow from a ledger of format 1 has no digest of its batch.
            if flow.fingerprint not in (stated, stated.partition(":")[0]):
                raise Problem(422, "this Idempotency-Key was used for a different request")
        return {flow.key: flow for flow in found}


def _call_key(key: str) -> str:
    return key.partition("\n")[0]
