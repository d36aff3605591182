import json
import subprocess
import sys

import pytest

from pricepath.mechanisms.warm_up import compile_kernels

# In a process of its own, where no other test has had anything compiled.
SERVE = """
import gc, json, sys
import numba, numpy as np
from pricepath.mechanisms import Calendar, Loads, PostedPrice, Request, create_mechanism
from pricepath.mechanisms.planning.availability import availability
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.mechanisms.warm_up import compile_kernels
from pricepath.topologies import Link, Network, Node

def kernels():
    found = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return [k for k in found if k.__module__.startswith("pricepath")]

def signatures():
    return {f"{k.__name__}{signature}" for k in kernels() for signature in k.signatures}

class Awkward(PostedPrice):
    def prices(self, loads):
        return np.broadcast_to(np.float64(1), loads.capacity.shape)

name = sys.argv[1] if sys.argv[1:] else None
compile_kernels(name)
ready = signatures()
compiled = [k.__name__ for k in kernels() if k.stats.cache_misses]
relays = [Node(relay, cost=1, capacity=30, prior={"uniform": [0, 3]}) for relay in "bce"]
links = [Link(*ends, 20, 1) for ends in ("ab", "bd", "ac", "ce", "ed", "bc", "ad")]
network = Network(links, relays)
variants = [
    (Awkward, {}),
    ("split", {"max_paths": 2, "curve": "mm1", "max_hops": 2}),
    ("split", {"curve": "0:1,0.5:2,1:9"}),
    ("qos", {"epsilon": 1}),
    ("qos", {"target": 0.5}),
    ("auction", {"paths": "single"}),
    ("adaptive", {"horizon": 20}),
]
extras = [{}, {"max_hops": 1}, {"max_hops": 2.0, "duration": 3}, {"max_delay": 0.1}]
extras += [{"burst": 3000, "packet": 1500, "max_delay": 20, "max_jitter": 15}]
for kind, options in [(name, {})] if name else [*((k, {}) for k in BUILT_IN), *variants]:
    mechanism, loads = create_mechanism(kind, network, options), Loads(network)
    for number in range(25):
        rate = (1, 2.5, 25, np.float64(7))[number % 4]
        request = Request("a", "da"[number == 7], rate, 90, **extras[number % 5])
        loads.usable[0] = number < 15
        mechanism.reroute(request, loads), mechanism.on_one_path().decide(request, loads)
        decision = mechanism.decide(request, loads)
        loads.fits(decision.paths), loads.book(decision.paths)
        (mechanism.observe(request, decision, loads) or bool)()
        mechanism.prices(loads), mechanism.cost(loads), mechanism.doubts(request, decision)
        mechanism.recall(mechanism.memory())
    loads.release(decision.paths)
    calendar = Calendar(network)
    for number in range(12):
        terms = [{"start": number + 2}, {"deadline": 30}, {}][number % 3]
        moves = number == 4 and kind not in ("auction", "vcg")
        terms |= {"volume": 9e6} if moves else {"duration": 3}
        calendar.advance(number)
        mechanism.plan(Request("a", "d", 2, time=number, reverse_rate=1, **terms), calendar)
        mechanism.plan(Request("a", "d", 2, time=number, via=["c"], max_hops=3, **terms), calendar)
        calendar.book(mechanism.plan(Request("a", "d", 9, time=number, **terms), calendar).schedule)
    availability(mechanism, calendar, "a", "d", 12, 14)
print(json.dumps({"ready": len(ready), "late": sorted(signatures() - ready), "compiled": compiled}))
"""


def python(*arguments, **how):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("names", [(), ("adaptive",)])
def test_a_second_process_loads_every_kernel_from_disk_before_any_request(names):
    compile_kernels()
    seen = python("-c", SERVE, *names)
    assert seen["ready"] > 0
    assert (seen["compiled"], seen["late"]) == ([], [])


def test_an_edit_to_a_kernel_reaches_its_callers_in_other_files(tmp_path):
    package = tmp_path / "layers"
    (package / "below").mkdir(parents=True)

    def write(name, imports, value):
        (package / f"{name}.py").write_text(
            f"from pricepath.mechanisms.compiling import compiled\n{imports}\n"
            f"@compiled\ndef {name.rpartition('/')[2]}():\n    return {value}\n"
        )

    write("top", "from . import middle", "middle.middle()")
    write("middle", "from .below.bottom import bottom", "bottom()")
    for value in (1, 22):
        write("below/bottom", "", value)
        assert python("-c", "from layers.top import top; print(top())", cwd=tmp_path) == value
