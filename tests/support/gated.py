"""A plug-in that asks the test's gate before each run, so that the test says when a job ends."""

import os
import socket
import warnings

from pricepath.mechanisms.posted.exponential import Exponential
from pricepath.topologies import InputError


class Gated(Exponential):
    name = "gated"
    asked = False

    def decide(self, request, loads):
        if not self.asked:
            self.asked = True
            with socket.create_connection(("127.0.0.1", int(os.environ["GATE_PORT"]))) as gate:
                gate.sendall(f"{self.seed} {os.getpid()}\n".encode())
                order = gate.makefile().readline().strip()
            if order == "warn":
                warnings.warn(f"seed {self.seed} is odd", stacklevel=1)
            elif order == "refuse":
                raise InputError(f"seed {self.seed} is no good")
            elif order == "die":
                os._exit(3)
        return super().decide(request, loads)
