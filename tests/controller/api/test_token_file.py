import json
import random
import string

import pytest

from pricepath.controller.api.access import Tokens
from pricepath.topologies import InputError
from pricepath.topologies.text.secrets import is_placeholder

SECRET = "made-up-0123456789abcdef"


def refusal(tmp_path, text):
    (tmp_path / "tokens").write_text(text)
    with pytest.raises(InputError) as caught:
        Tokens(tmp_path / "tokens")
    return str(caught.value)


@pytest.mark.parametrize(
    "token",
    [
        "PASTE-A-TOKEN-HERE",
        "PASTE-ANOTHER-HERE",
        "${PRICEPATH_NOC_TOKEN}",
        "${TOKEN:-some-default-1}",
        "${{ secrets.NOC_TOKEN }}",
        "$PRICEPATH_NOC_TOKEN",
        "%PRICEPATH_NOC_TOKEN%",
        "$(openssl rand -hex 24)",
        "{{ vault_noc_token }}",
        "<the operator token>",
        "your_token_goes_here",
        "changeme-changeme-123",
        "REPLACE_WITH_A_TOKEN",
        "xxxxxxxxxxxxxxxxxxxxxxxx",
    ],
)
def test_a_placeholder_is_no_token(tmp_path, token):
    text = f"tokens:\n  - name: noc\n    token: '{token}'\n    role: operator"
    assert "line 3: this token is a placeholder" in refusal(tmp_path, text)


def test_random_tokens_are_not_taken_for_placeholders():
    draw = random.Random(0)
    letters = string.ascii_letters + string.digits
    for alphabet in ("0123456789abcdef", letters + "-_", letters + string.punctuation):
        assert not any(is_placeholder("".join(draw.choices(alphabet, k=24))) for _ in range(3000))


@pytest.mark.parametrize(
    "entry",
    [
        f"{{name: noc, token:{SECRET}, role: operator}}",
        f"{{name: noc, token={SECRET}, role: operator}}",
        f"{{name: noc, token {SECRET}, role: operator}}",
        f"{{{SECRET}: operator}}",
        f"{{{SECRET}: a, {SECRET}: b}}",
        f"{{name: noc, token: *{SECRET}}}",
        f"{{name: {SECRET}, token: 0123456789-0123456789}}",
        f"{{name: noc, token: {SECRET}, role: {SECRET}}}",
        f"{{name: noc, token: {SECRET}, hosts: [{SECRET}]}}",
    ],
)
def test_an_error_names_the_line_and_not_the_token(tmp_path, entry):
    message = refusal(tmp_path, f"tokens:\n  - {entry}\n")
    assert "line 2: " in message
    assert "made-up" not in message


@pytest.mark.parametrize("document", [{"tokens": [{SECRET: "noc"}]}, {SECRET: "noc"}])
def test_a_place_in_json_does_not_spell_out_the_token(tmp_path, document):
    assert "made-up" not in refusal(tmp_path, json.dumps(document))


def test_a_limit_left_empty_is_refused(tmp_path):
    text = f"tokens:\n  - name: a\n    token: {SECRET}\n    hosts: [10.0.0.1]\n    max_flows:\n"
    assert "line 5: max_flows is empty" in refusal(tmp_path, text)
