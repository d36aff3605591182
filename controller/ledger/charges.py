"""Running sums of the tenants' entries, so that a budget is checked without reading them all."""

import json
import math
from collections.abc import Iterable

from ..model.money import Entry
from .backend import Database, RowWrite
from .reading import ENTRY, where
from .tables import FACTS, row_entry

CHECKPOINT_ENTRIES = 1000


class Charges:
    """The sums are saved now and then as facts, and a restart adds only the later entries."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._sums: dict[str, tuple[float, int]] = {}  # Each since a moment.
        self._last = 0  # The serial number of the last entry, while there are sums.
        self._unsaved = 0

    def total(self, tenant: str, since: float) -> int:
        """The millionths in a tenant's committed entries from a moment on."""
        known, total = self._sums.get(tenant, (None, 0))
        if known != since:
            ((last,),) = self._db.query("SELECT coalesce(max(rowid), 0) FROM entries")
            after, total = self._saved(tenant, since)
            # Each uses the index that leaves the fewest rows.
            own = {"tenant || '' = ?": tenant, "rowid > ?": after}
            clause, values = where(own if after else {"tenant = ?": tenant, "finish >= ?": since})
            rows = self._db.query(f"SELECT {ENTRY} FROM entries {clause}", values)
            total += sum(row_entry(row).share(since, math.inf) for row in rows)
            self._sums[tenant], self._last = (since, total), last
            self._unsaved += last - after
        return total

    def _saved(self, tenant: str, since: float) -> tuple[int, int]:
        query = "SELECT value FROM facts WHERE kind = 'charged' AND key = ?"
        for (value,) in self._db.query(query, (tenant,)):
            saved = json.loads(value)
            if float(saved["since"]) == since:
                return saved["entry"], saved["total"]
        return 0, 0

    def checkpoints(self) -> list[RowWrite]:
        """What to write with the next commit. It describes the ledger before that commit."""
        if self._unsaved < CHECKPOINT_ENTRIES:
            return []
        facts = {
            tenant: json.dumps({"since": str(since), "entry": self._last, "total": total})
            for tenant, (since, total) in self._sums.items()
        }
        return [RowWrite(FACTS, "put", ("charged", *fact)) for fact in facts.items()]

    def add(self, committed: Iterable[Entry]) -> None:
        """Call it after each commit."""
        if self._unsaved >= CHECKPOINT_ENTRIES:
            self._unsaved = 0
        for entry in committed if self._sums else ():
            self._last += 1
            self._unsaved += 1
            if entry.tenant in self._sums:
                since, total = self._sums[entry.tenant]
                self._sums[entry.tenant] = since, total + entry.share(since, math.inf)
