"""A controller's hold on its ledger, and the plain case: a file, which it holds until it stops."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from ..engine.loop import Engine
from ..ledger.store import Ledger
from ..model.standing import Standing
from ..openflow.events import Event


class Tenure(Protocol):
    @property
    def engine(self) -> Engine | None: ...

    @property
    def post(self) -> Callable[[Event], None]:
        """Takes the switches' events."""

    def standing(self) -> Standing: ...

    def run(self) -> None: ...

    def stop(self) -> None: ...


class Sole:
    def __init__(
        self, path: Path, build: Callable[[Ledger], Engine], serve: Callable[[Engine], None]
    ) -> None:
        ledger = Ledger(path)
        with ExitStack() as on_failure:
            on_failure.callback(ledger.close)
            self.engine = build(ledger)
            on_failure.pop_all()
        self.post = self.engine.post
        serve(self.engine)

    def standing(self) -> Standing:
        return Standing()

    def run(self) -> None:
        self.engine.run()

    def stop(self) -> None:
        self.engine.stop()
