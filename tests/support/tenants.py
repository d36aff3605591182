"""A tokens file with an operator and two tenants, and calls in their names."""

NOC, RED, BLUE = "n" * 16, "r" * 16, "b" * 16
TOKENS = f"""tokens:
  - {{name: noc, token: {NOC}, role: operator}}
  - {{name: red, token: {RED}, hosts: [10.0.0.0/24]}}
  - {{name: blue, token: {BLUE}, hosts: [10.0.0.0/24]}}
"""


def tokens_flag(folder, text=TOKENS):
    (folder / "tokens.yaml").write_text(text)
    return "--tokens", folder / "tokens.yaml"


def ask(net, route, token=NOC, method="GET", body=None):
    """The status and the parsed answer."""
    return net.controller.send(method, route, body, Authorization=f"Bearer {token}")[:2]


def get(net, route, token=NOC):
    status, answer = ask(net, route, token)
    assert status == 200, answer
    return answer
