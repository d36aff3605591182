"""The real controller on scripted switches, in one thread and on a clock that the test sets.

with World(tmp_path, "ring:3", "--mechanism", "first-come") as net:
    flow = net.book("s1", "s2", 2, port=5, start=T0 + 60, duration=30)
    net.at(60)
    net.cut(0)
    assert net.delivers("s1", "s2", port=5)
"""

from scripted_network import T0, spans

from .world import BEST_EFFORT, World

__all__ = ["BEST_EFFORT", "T0", "World", "spans"]
