"""Link probes must cross a link that best-effort traffic has filled."""

from simulation import BEST_EFFORT, World

from pricepath.controller.network.frames import LLDP


def test_probes_take_the_reserved_queue_where_the_port_has_one(tmp_path):
    with World(tmp_path, "line:2", *BEST_EFFORT, quirks={"s2": {"queues": ()}}) as net:
        queues = {name: set() for name in net.switches}

        def watch(name, act):
            def acting(actions, origin, frame, *rest):
                for out, queue, sent in act(actions, origin, frame, *rest):
                    if out == 2 and int.from_bytes(sent[12:14]) == LLDP:
                        queues[name].add(queue)
                    yield out, queue, sent

            return acting

        for name, switch in net.switches.items():
            switch.act = watch(name, switch.act)

        def probed():
            assert queues == {"s1": {1}, "s2": {0}}

        net.eventually(probed)
