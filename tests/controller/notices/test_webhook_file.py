"""Reading the webhooks file."""

import base64

import pytest
from receiver import SECRET

from pricepath.controller.notices.webhook_file import read_webhooks
from pricepath.topologies import InputError

GOOD = {"name": "ops", "url": "http://127.0.0.1:1/a-hidden-path", "secret": SECRET}


def read(folder, *entries):
    lines = ("{" + ", ".join(f"{k}: {v}" for k, v in entry.items()) + "}" for entry in entries)
    (folder / "hooks.yaml").write_text("webhooks:\n" + "".join(f"- {line}\n" for line in lines))
    return read_webhooks(folder / "hooks.yaml")


def test_filters_and_a_secret_in_base64(tmp_path):
    secret = f"whsec_{base64.b64encode(bytes(range(24))).decode()}"
    (hook,) = read(tmp_path, GOOD | {"secret": secret, "events": "[down]", "tenant": "red"})
    assert hook.key == bytes(range(24))
    event = {"kind": "flow", "event": "down", "tenant": "red"}
    assert hook.wants(event) and not hook.wants(event | {"tenant": "blue"})
    assert not hook.wants(event | {"event": "up"})
    assert not hook.wants({"kind": "link", "event": "down"})


@pytest.mark.parametrize(
    "fields, message",
    [
        ({}, "line 3: two webhooks are named 'ops'"),
        ({"url": "file:///a-hidden-path"}, "url must be such as"),
        ({"url": "http://127.0.0.1:99999/"}, "url must be such as"),
        ({"url": "http://me:a-hidden-path@127.0.0.1/"}, "cannot hold a user or a password"),
        ({"secret": "short"}, "at least 16 bytes"),
        ({"secret": "'${WEBHOOK_SECRET_VALUE}'"}, "placeholder"),
        ({"secret": "whsec_a-hidden-path"}, "goes on in base64"),
        ({"events": "[dwon]"}, "unknown event 'dwon'; did you mean 'down'?"),
        ({"kinds": "[]"}, "kinds is empty"),
        ({"ca": "ca.pem"}, "ca needs an https URL"),
        ({"url": "https://127.0.0.1:1/", "ca": "none.pem"}, "cannot load a certificate"),
    ],
)
def test_a_fault_is_placed_and_no_secret_is_shown(tmp_path, fields, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, GOOD, GOOD | fields)
    assert message in str(caught.value) and "line 3" in str(caught.value)
    assert SECRET not in str(caught.value) and "hidden" not in str(caught.value)
