"""os-ken or Ryu, chosen here and nowhere else: Ryu if it has been loaded, otherwise os-ken.

os-ken runs on native threads. Ryu runs on eventlet, which patches sockets and `time`, and
`threading` only under `ryu-manager`. Code that waits must therefore use `Queue` and the tasks of
`hub`. What the API's event loop shares with them must be `native`.
"""

import importlib
import queue
import sys
from collections.abc import Callable
from typing import Any

ON_RYU = "ryu.lib.hub" in sys.modules

if ON_RYU:
    from ryu.base.app_manager import AppManager
    from ryu.base.app_manager import RyuApp as App
    from ryu.controller import handler, ofp_event
    from ryu.controller.controller import Datapath
    from ryu.controller.ofp_handler import OFPHandler
    from ryu.lib import hub
    from ryu.ofproto import ofproto_v1_3 as ofp
    from ryu.ofproto import ofproto_v1_3_parser as parser
else:
    from os_ken.base.app_manager import AppManager
    from os_ken.base.app_manager import OSKenApp as App
    from os_ken.controller import handler, ofp_event
    from os_ken.controller.controller import Datapath
    from os_ken.controller.ofp_handler import OFPHandler
    from os_ken.lib import hub
    from os_ken.ofproto import ofproto_v1_3 as ofp
    from os_ken.ofproto import ofproto_v1_3_parser as parser

__all__ = [
    "App", "AppManager", "Datapath", "OFPHandler", "handler", "hub", "ofp", "ofp_event", "parser",
]  # fmt: skip

NAME = "Ryu" if ON_RYU else "os-ken"
Queue: Any = hub.Queue if ON_RYU else queue.SimpleQueue


def native(module: str) -> Any:
    """A module of the standard library, without eventlet's patches."""
    if ON_RYU:
        from eventlet.patcher import original

        return original(module)
    return importlib.import_module(module)


def background(task: Callable[..., object], *arguments: Any) -> None:
    """Start a task that does not keep the process alive, and nor do those it starts."""
    if ON_RYU:
        hub.spawn(task, *arguments)
    else:
        thread = hub.HubThread(task, arguments, {})
        thread.daemon = True
        thread.start()


def give_way() -> None:
    """Let other tasks run. A busy green thread would otherwise starve every socket."""
    if ON_RYU:
        hub.sleep(0)
