"""One controller's process."""

import subprocess
import sys
from typing import TextIO

from pricepath.controller import ApiError, Client
from pricepath.controller.client import Document
from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.emulation.machine import favour
from pricepath.testbed.emulation.rig import OPENFLOW_PORT


class Controller:
    """It is `ready` from its first answer until it is ended, and takes signals meanwhile."""

    def __init__(self, number: int, flags: list[str], log: TextIO) -> None:
        self.url, self.port = f"http://127.0.0.1:{8080 + number}", OPENFLOW_PORT + number
        self.ready = False
        self._flags = [f"--listen={self.port}", f"--api={8080 + number}", *flags]
        self._log = log

    def launch(self) -> None:
        command = [sys.executable, "-P", "-m", "pricepath.cli", "controller", *self._flags]
        self.process = subprocess.Popen(
            command, cwd=SCRATCH, stdout=self._log, stderr=self._log, start_new_session=True
        )
        favour(self.process.pid, -10)

    def health(self) -> Document:
        """Empty if it gives no answer."""
        try:
            with Client(self.url, timeout=2) as client:
                return client.health()
        except ApiError as error:
            return error.problem if error.status else {}
