"""The real controller on a network of scripted switches, with no need of root or Mininet.

    with Fabric(tmp_path, "ring:4", quirks={"s2": {"max_rules": 20}}) as net:
        flow = net.book("s1", "s3", 2, port=5)
        assert net.delivers("s1", "s3", port=5)
        with net.switches["s2"].silent():
            ...

Each node has a host on port 1. `quirks` are fields of `scripted_switch.Switch`.
"""

import gc
import re
import signal

from live import Controller, eventually
from scripted_network import ARP, EVERYONE, IPV4, Host, ScriptedNetwork, wire
from scripted_tables import ETH_DST

__all__ = ["ARP", "EVERYONE", "IPV4", "Fabric", "Host", "wire"]


class Fabric(ScriptedNetwork):
    """The controller is told nothing of the network, so nodes must be named s1, s2 and so on.

    Unless `wait` is false, it has found every link and host when the block begins.
    """

    eventually = staticmethod(eventually)

    def __init__(self, folder, network, *flags, capacity=10, quirks=None, wait=True, **options):
        super().__init__(network, capacity, quirks)
        anywhere = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
        self.controller = Controller(*anywhere, *flags, folder=folder, **options)
        self._wait = wait

    def __enter__(self):
        # A pass over this process's whole heap would silence the switches for up to seconds.
        gc.freeze()
        try:
            self.connect(wait=self._wait)
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, failure, *_):
        self.controller.stop(signal.SIGKILL)
        for switch in self.switches.values():
            switch.disconnect()
        if failure:
            print(self.log()[-6000:])

    @property
    def port(self):
        """Where the controller listens for switches."""
        return int(re.findall(r"OpenFlow 1.3 on \w+:\S+:(\d+)", self.log())[-1])

    def log(self):
        return self.controller.log.read_text()

    def connect(self, *, wait=True):
        for switch in self.switches.values():
            switch.connect(self.port)
        if wait:
            self.controller.wait_for_links(len(self.network.arcs))
            eventually(self._hosts_are_known)

    def _hosts_are_known(self):
        for host in self.hosts.values():
            host.announce()
        for host in self.hosts.values():
            mac = int.from_bytes(host.mac)
            assert any(rule.fields.get(ETH_DST) == (mac, -1) for rule in host.switch.select())

    def restart(self, how=signal.SIGKILL, *, wait=True):
        self.controller.stop(how)
        self.controller.start()
        self.connect(wait=wait)
