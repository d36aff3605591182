"""Webhooks, to a receiver on loopback."""

from live import eventually
from receiver import SECRET, Receiver
from scripted import Fabric


def test_events_arrive_in_order_through_failures_and_a_crash_and_delay_no_booking(tmp_path):
    with Receiver(302) as shaky, Receiver() as stuck:
        hooks = (
            f"- {{name: {name}, url: '{receiver.url}', secret: {SECRET}, kinds: [flow]}}\n"
            for name, receiver in (("shaky", shaky), ("stuck", stuck))
        )
        (tmp_path / "hooks.yaml").write_text("webhooks:\n" + "".join(hooks))
        stuck.open.clear()
        with Fabric(tmp_path, "line:2", "--webhooks", "hooks.yaml") as net:
            net.book("s1", "s2", 1, 1)
            (first,) = shaky.take(1)
            assert shaky.calls == [("/hook?key=hidden", f"events-{first['id']}-{first['id']}")] * 2
            assert "webhook shaky: it answered with status 302" in net.log()

            def waits():
                assert stuck.calls

            eventually(waits)
            assert net.book("s1", "s2", 1, 2)["admitted"] and net.client.release(1)
            happened = list(net.client.events(after=0, kind="flow", follow=False))
            assert [first, *shaky.take(2)] == happened

            net.controller.stop(9)
            stuck.statuses.extend([500] * len(stuck.calls))
            stuck.open.set()
            net.controller.start()
            assert stuck.take(3) == happened
            assert "hidden" not in net.log() and SECRET not in net.log()
