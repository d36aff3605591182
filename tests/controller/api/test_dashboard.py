"""The dashboard in Chromium, against a live controller."""

import re

import pytest
from browser import expect, needs_browser, open_page
from live import Bed, Controller, isolated

from pricepath.controller import Client
from pricepath.controller.api.routes import ROUTES
from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.topologies import Link, Network

SCRIPT, IMAGE = "<script>", "<img src=x onerror=alert(1)>"
LONG = "São João da Boa Vista, the exchange by the old railway station"
TRIANGLE = Network([Link(SCRIPT, LONG, 10), Link(SCRIPT, IMAGE, 10), Link(IMAGE, LONG, 10)])
OPERATOR, TENANT = "o" * 16, "t" * 16
TOKENS = f"""
tokens:
  - {{name: noc, token: {OPERATOR}, role: operator}}
  - {{name: <b>red</b>, token: {TENANT}, hosts: [10.0.0.1]}}
"""
ANY_PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


def expect_lit(page, *links):
    expect(page.locator(".arc.lit")).to_have_count(len(links))
    for link in links:
        expect(page.locator(f".arc.lit[data-link='{link}']")).to_have_count(1)


@needs_browser
@isolated
def test_a_flow_is_booked_moved_by_a_cut_and_released():
    (SCRATCH / "tokens.yaml").write_text(TOKENS)
    bed = Bed(TRIANGLE, "--tokens", SCRATCH / "tokens.yaml", token=OPERATOR)
    with open_page(bed.controller.url) as page:
        sign_in(page, "not a token of this controller")
        expect(page.get_by_role("alert")).to_have_text("That token is not known.")
        expect(page.locator("main")).to_be_hidden()
        sign_in(page, OPERATOR)
        direct = page.locator(f".arc[data-link='0'][data-from='{SCRIPT}']")
        expect(direct).to_contain_text("reserved 0 of 10")
        idle = direct.locator(".wire").evaluate("wire => getComputedStyle(wire).stroke")

        page.locator(f".node[data-node='{SCRIPT}']").click()
        page.locator(f".node[data-node='{LONG}']").click()
        page.get_by_label("Rate").fill("5")
        page.get_by_role("button", name="Quote").click()
        expect(page.locator("#answer")).to_have_text(f"It would cost 0 once, by {SCRIPT} › {LONG}")
        expect_lit(page, 0)
        assert bed.client.flows() == []
        page.get_by_role("button", name="Book at 0").click()
        row = page.locator("tr[data-flow='1']")
        expect(row.locator(".path")).to_have_text(f"{SCRIPT} › {LONG}")
        expect(direct).to_contain_text("reserved 5 of 10")
        expect(direct.locator(".wire")).not_to_have_css("stroke", idle)
        expect(page.locator("#map .price", has_text="1.65")).to_be_visible()  # √7 − 1.
        expect(page.locator("#price-key")).to_contain_text("highest 1.65")
        expect_lit(page, 0)

        bed.rig.set_link(0, up=False)
        expect(direct).to_have_class(re.compile("down"))
        expect(page.locator("#map .cross")).to_have_count(1)
        expect(row.locator(".path")).to_have_text(f"{SCRIPT} › {IMAGE} › {LONG}")
        expect_lit(page, 1, 2)
        assert bed.shares([bed.stream(SCRIPT, LONG, 1, 9000)], seconds=1)[0] > 0.9

        page.get_by_label("To", exact=True).fill(IMAGE)
        page.get_by_label("Rate").fill("2")
        page.get_by_label("Pay at most").fill("1")
        page.get_by_role("button", name="Book").click()
        expect(page.locator("#answer")).to_contain_text("above the limit; it would cost 3.29")
        assert Client(token=TENANT).request(SCRIPT, IMAGE, 2)["id"] == 2
        assert bed.client.request(IMAGE, LONG, 1)["id"] == 3
        expect(page.locator("#revenue-key")).to_have_text("charged 4.94")
        page.locator("tr[data-flow='3']").hover()
        expect_lit(page, 2)
        page.get_by_role("button", name="Release flow 3").click()
        expect(page.locator("tbody tr")).to_have_count(2)
        assert bed.states() == {1: "up", 2: "up"}
        assert bed.controller.send("GET", "/v1/revenue", Authorization=f"Bearer {OPERATOR}")[1] == {
            "revenue": pytest.approx(3 * (7**0.5 - 1))
        }
        expect(page.locator("#map .name", has_text=SCRIPT)).to_be_visible()
        assert page.locator("body script, body img, td b").count() == 0

        page.get_by_role("button", name="Sign out").click()
        sign_in(page, TENANT)
        expect(page.locator("tbody tr")).to_have_text([re.compile("^2up.*<b>red</b>")])
        expect(page.locator("#revenue-key")).to_have_text("charged 3.29")
        bed.controller.stop()
        expect(page.locator("#status")).to_have_text("Not live: no answer from the controller")


@needs_browser
def test_a_hundred_nodes_stay_readable_and_every_path_of_a_flow_is_lit(tmp_path):
    controller = Controller("gabriel/100/0", *ANY_PORTS, folder=tmp_path)
    try:
        # Without switches every link is down and nothing can be booked, so the page is told.
        links = [link | {"up": True} for link in controller.client.links()]
        paths = [{"nodes": [a["from"], a["to"]], "links": [a["link"]], "rate": 1} for a in links]
        flow = {"id": 1, "state": "up", "tenant": "t", "rate": 2, "payment": 0, "duration": None}
        flow |= {"match": {"protocol": "any"}, "paths": [paths[0], paths[10]]}
        with open_page(controller.url) as page:
            page.route("**/v1/links", lambda route: route.fulfill(json={"links": links}))
            page.route("**/v1/flows", lambda route: route.fulfill(json={"flows": [flow]}))
            expect(page.locator("#map .node")).to_have_count(100)
            expect(page.locator("#map .cross")).to_have_count(0)
            boxes = page.evaluate(
                "[...document.querySelectorAll('#map .name')].map(name => name.getBBox())"
                ".map(box => [box.x, box.y + 3, box.x + box.width, box.y + box.height - 3])"
            )
            assert len(boxes) >= 90
            for count, a in enumerate(boxes):
                for b in boxes[:count]:
                    assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
            page.locator("tr[data-flow='1']").click()
            expect_lit(page, 0, 5)
    finally:
        controller.stop()


def test_only_the_pages_own_files_are_open_and_no_route_is_to_other_origins(tmp_path):
    (tmp_path / "tokens.yaml").write_text(TOKENS)
    controller = Controller("line:3", *ANY_PORTS, "--tokens", "tokens.yaml", folder=tmp_path)
    try:
        foreign = {"Origin": "http://other.example", "Authorization": f"Bearer {OPERATOR}"}
        opened = set()
        for route in ROUTES:
            path = re.sub("{.*?}", "1", route.template.replace("{name}", "main.js"))
            assert controller.send(route.method, path, **foreign)[0] == 403
            if controller.send(route.method, path)[0] != 401:
                opened.add(path)
        assert opened == {"/", "/dashboard/main.js", "/healthz", "/openapi.json"}
        assert "frame-ancestors 'none'" in controller.send("GET", "/")[2]["Content-Security-Policy"]
        for path in ("/dashboard/..", "/dashboard/../access.py", "/dashboard/%2e%2e%2faccess.py"):
            assert controller.send("GET", path)[0] in (401, 404)
    finally:
        controller.stop()
