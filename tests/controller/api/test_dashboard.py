"""The dashboard in Chromium, against a real controller."""

import csv
import json
import math
import re
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from browser import expect, expect_lit, fill, go_to, needs_browser, open_page, press, sign_in
from live import Controller
from scripted import Fabric

from pricepath.controller import Client
from pricepath.controller.api.routes import ROUTES
from pricepath.topologies import Link, Network
from pricepath.topologies.formats.native import network_document

BOLD, SUM = "<b>", "=1+1"
IMAGE = "<img src=x onerror=alert(1)>, by the old railway station"
TRIANGLE = Network([Link(BOLD, SUM, 10), Link(BOLD, IMAGE, 10), Link(IMAGE, SUM, 10)])
OPERATOR, TENANT, RED = "o" * 16, "t" * 16, "<u>red</u>"
TOKENS = f"""
tokens:
  - {{name: noc, token: {OPERATOR}, role: operator}}
  - {{name: {RED}, token: {TENANT}, hosts: [10.0.0.0/24], budget: 1000}}
"""
ANY_PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
ZONE = "Asia/Kolkata"
HALF_FULL = 7**0.5 - 1  # The price of a link at half its capacity.
REACHED = """() => {
    const found = new Set([document.querySelector(".node[tabindex='0']")]);
    for (const node of found) {
        for (const way of ["Left", "Right", "Up", "Down"]) {
            node.dispatchEvent(new KeyboardEvent("keydown", {key: `Arrow${way}`, bubbles: true}));
            if (document.activeElement.matches(".node")) found.add(document.activeElement);
        }
    }
    return found.size;
}"""


@pytest.fixture
def net(tmp_path):
    (tmp_path / "tokens.yaml").write_text(TOKENS)
    (tmp_path / "net.json").write_text(json.dumps(network_document(TRIANGLE)))
    with Fabric(tmp_path, TRIANGLE, "net.json", "--tokens", "tokens.yaml", token=OPERATOR) as net:
        yield net


def tomorrow(hour):
    """As a time field takes it, and in seconds."""
    day = datetime.now(ZoneInfo(ZONE)) + timedelta(days=1)
    moment = day.replace(hour=hour, minute=0, second=0, microsecond=0)
    return f"{moment:%Y-%m-%dT%H:%M}", moment.timestamp()


def expect_text(page, *names):
    """These names are on the page, and no name has become an element."""
    for name in names:
        expect(page.locator("main")).to_contain_text(name)
    assert page.locator("body :is(img, u, script)").count() == 0
    assert page.locator("b", has_text=re.compile("^ [→›–]")).count() == 0


def confirm(page, action):
    press(page.get_by_role("dialog"), action)
    expect(page.get_by_role("dialog")).to_have_count(0)


@needs_browser
def test_an_operator_books_ahead_changes_drains_a_link_and_releases(net):
    (typed, start), answer = tomorrow(9), "#answer"
    net.book(BOLD, SUM, 5, port=1, start=start, duration=7200)
    with open_page(net.controller.url, timezone_id=ZONE) as page:
        sign_in(page, "not a token of this controller")
        expect(page.locator("#sign-in-error")).to_have_text("That token is not known.")
        expect(page.locator("main")).to_be_hidden()
        sign_in(page, OPERATOR)

        go_to(page, "Book")
        page.locator(".map .name", has_text=BOLD).click()
        page.locator(".map .name", has_text=SUM).click()
        press(page, "Ahead")
        fill(page, Rate=11, Duration="an hour", Start=typed, Name=RED)
        expect(page.locator(answer)).to_contain_text("Duration must be a time such as")
        fill(page, Duration="1h")
        expect(page.locator(answer)).to_contain_text("Refused. No path has room")
        page.get_by_text("Which packets").click()
        page.get_by_label("Protocol").select_option("udp")
        page.get_by_text("Path and protection").click()
        page.get_by_label("Avoid").select_option(label=IMAGE)
        fill(page, Rate=2, To_port=2)
        total = 2 * HALF_FULL * 3600
        expect(page.locator(f"{answer} .total")).to_have_text(f"{total:,.0f} in all")
        expect_lit(page, 0)
        page.get_by_label("Start times within").select_option(label="2 hours")
        expect(page.locator(".bars button")).to_have_count(24)
        expect(page.locator(".bars button").last).to_have_accessible_name(
            re.compile(f"10:55: {total / 12:,.0f}$")  # It overlaps the other by five minutes.
        )
        assert len(net.client.flows()) == 1
        press(page, f"Book for at most {math.ceil(total / 100) * 100:,}")
        expect(page.get_by_role("heading", level=1)).to_have_text("Flow 2")
        expect_text(page, RED, f"{BOLD} › {SUM}", IMAGE, "scheduled")
        flow = net.client.flow(2)
        assert (flow["begins"], flow["duration"], flow["name"]) == (start, 3600, RED)
        assert flow["total"] == pytest.approx(total)

        press(page, "Change")
        fill(page.get_by_role("dialog"), Rate=3)
        press(page.get_by_role("dialog"), "Change")
        expect(page.get_by_role("dialog")).to_contain_text("below the price")
        assert net.client.flow(2)["rate"] == 2
        confirm(page, re.compile("Change, and pay at most"))
        expect(page.locator(".events")).to_contain_text("changed")
        assert net.client.flow(2)["rate"] == 3

        go_to(page, "Calendar")
        busiest = page.locator(".heatmap button").first
        expect(busiest).to_have_text(f"{BOLD} → {SUM}80%")
        busiest.press("ArrowRight")
        expect(page.locator(".reading")).to_contain_text(f"{BOLD} → {SUM}")
        expect(page.locator(".key").first).to_contain_text("reserved 8")

        go_to(page, "Overview")
        direct = page.locator(f".arc[data-link='0'][data-from='{BOLD}']")
        expect(direct).to_contain_text("reserved 0 of 10")
        page.get_by_label("How far ahead").select_option("3 days")
        hours = math.ceil((start - time.time()) / 3600)
        page.get_by_label("Time shown on the map").fill(str(1 + hours))
        expect(page.locator(".slider output")).to_contain_text("10:00")
        nine = "09:00" in page.locator(".slider output").text_content()  # Or an hour just struck.
        expect(direct).to_contain_text(f"reserved {8 if nine else 5} of 10")

        # From a node to its link and on to draining it, by the keyboard alone.
        page.locator(f".node[data-node='{BOLD}']").press("Enter")
        page.locator("#inspector").get_by_role("button", name=SUM).press("Enter")
        page.get_by_role("link", name="Drain").press("Enter")
        expect(page.get_by_label("Link or switch")).to_have_value('{"link":0}')
        fill(page, Start=typed, Duration="30m", Note=RED)
        press(page, "Dry run")
        expect(page.locator("#outcome")).to_contain_text("would be down, with no other way: 2")
        expect(page.locator("#outcome")).to_contain_text("1 flow would go round it: 1")
        assert net.client.maintenance() == []
        press(page, "Drain…")
        confirm(page, "Drain")
        expect(page.locator("#windows")).to_contain_text(RED)
        assert [(w["start"], w["end"]) for w in net.client.maintenance()] == [(start, start + 1800)]
        assert net.client.flow(1)["paths"][0]["nodes"] == [BOLD, IMAGE, SUM]

        go_to(page, "Flows")
        expect(page.locator("tbody tr").first).to_contain_text("2scheduledat risk")
        page.locator("tbody tr").first.click()
        press(page, "Release")
        page.keyboard.press("Enter")  # The focus is on Cancel.
        expect(page.get_by_role("dialog")).to_have_count(0)
        assert len(net.client.flows()) == 2
        press(page, "Release")
        confirm(page, "Release")
        expect(page.locator(".title .badge")).to_have_text(["released"])
        assert [flow["id"] for flow in net.client.flows()] == [1]

        go_to(page, "Switches")
        expect_text(page, "3 of 3 ready", BOLD, SUM, IMAGE)
        net.controller.stop()
        expect(page.locator("#trouble")).to_have_text("Not live: no answer from the controller")


@needs_browser
def test_a_tenant_on_a_phone_holds_sees_trouble_first_and_reads_an_invoice(net):
    tenant = Client(net.controller.url, token=TENANT)
    net.book(SUM, BOLD, 5, port=1)
    phone = {"width": 375, "height": 720, "color_scheme": "dark", "timezone_id": ZONE}
    with open_page(net.controller.url, **phone) as page:

        def expect_to_fit():
            assert page.evaluate("document.documentElement.scrollWidth") == phone["width"]

        sign_in(page, TENANT)
        expect(page.get_by_role("navigation")).not_to_contain_text("Switches")
        go_to(page, "Book")
        fill(page, From=SUM, To=BOLD, Rate=2)
        page.get_by_text("Which packets").click()
        page.get_by_label("Protocol").select_option("icmp")
        page.get_by_text("Path and protection").click()
        page.get_by_label("Avoid").select_option(label=IMAGE)
        expect(page.locator("#answer .total")).to_have_text("3.29 once, with no end")
        expect_to_fit()
        press(page, "Hold")
        press(page, "Commit")
        confirm(page, "Commit")
        expect(page.locator(".title .badge")).to_have_text(["up"])
        expect_to_fit()

        go_to(page, "Book")
        press(page, "Transfer")
        fill(page, From=IMAGE, To=SUM, Rate=1, Volume="450 MB")
        fill(page, Start=tomorrow(9)[0], Deadline=tomorrow(12)[0])
        expect(page.locator("#answer")).to_contain_text("09:00 – 10:00")
        press(page, "Window")
        fill(page, Duration="1h 30m")
        expect(page.locator("#answer")).to_contain_text("09:00 – 10:30")
        press(page, re.compile("^Book"))
        expect(page.get_by_role("heading", level=1)).to_have_text("Flow 3")

        go_to(page, "Flows")
        ids = page.locator("tbody td:first-child")
        expect(ids).to_have_count(2)
        assert tenant.request(BOLD, IMAGE, 4)["id"] == 4
        net.set_link(0, up=False)
        expect(page.locator("tbody tr").first).to_contain_text("2down")
        press(page, "Mbit/s")
        expect(ids).to_have_text(["4", "2", "3"])
        page.get_by_label("Node").select_option(SUM)
        expect(ids).to_have_text(["2", "3"])
        press(page, re.compile("^Scheduled"))
        page.reload()
        expect(ids).to_have_text(["3"])
        expect_text(page, IMAGE)
        expect_to_fit()

        assert not tenant.request(IMAGE, BOLD, 50)["admitted"]
        page.get_by_role("link", name="Refused").click()
        expect_text(page, "capacity", f"{IMAGE} → {BOLD}")
        go_to(page, "Overview")
        expect(page.locator("#attention li")).to_have_text([f"2{SUM} → {BOLD}down"])
        expect(page.locator(".map .cross")).to_have_count(1)
        expect(page.locator("#activity")).to_contain_text("Flow 4admitted")
        expect(page.locator("#activity")).not_to_contain_text("Flow 1")
        expect_to_fit()

        go_to(page, "Account")
        owed = f"{2 * HALF_FULL:.6f}"
        expect(page.locator("#invoice .total")).to_have_text(f"{owed} in 1 line")
        expect(page.locator(".tile", has_text="Left")).to_contain_text("997")
        expect_text(page, f"Invoice for {RED}", f"{SUM} → {BOLD}")
        expect_to_fit()
        with page.expect_download() as download:
            press(page, "Download CSV")
        (line,) = csv.DictReader(download.value.path().read_text().splitlines())
        assert (line["tenant"], line["src"], line["amount"]) == (RED, f"'{SUM}", owed)

        press(page, "Sign out")
        expect(page.get_by_label("Token")).to_be_visible()
        assert RED not in page.locator("body").text_content()


@needs_browser
def test_the_form_books_a_protected_flow_and_a_circuit_and_a_drained_link_shows(net):
    with open_page(net.controller.url) as page:
        sign_in(page, OPERATOR)
        go_to(page, "Book")
        fill(page, From=BOLD, To=SUM, Rate=2)
        page.get_by_text("Path and protection").click()
        page.get_by_label("Protect it").check()
        fill(page, Rate_back=1)
        press(page, re.compile("^Book for"))
        expect(page.locator(".legend")).to_contain_text(f"Backup: {BOLD} › {IMAGE} › {SUM}")
        expect(page.locator(".arc.backup")).to_have_count(2)
        flow = net.client.flow(1)
        assert (flow["protected"], flow["reverse_rate"]) == (True, 1)

        go_to(page, "Book")
        press(page, "Ports (a circuit)")
        fill(page, From=BOLD, To=IMAGE, Rate=1, Source_port=1, Destination_port=1)
        fill(page, Source_VLAN=100, Destination_VLAN=200)
        press(page, re.compile("^Book for"))
        expect_text(page, "VLAN 100", "VLAN 200")
        press(page, "Change")
        page.get_by_label("Pass through").select_option(label=SUM)
        fill(page.get_by_role("dialog"), Name=SUM, Pay_at_most="")
        confirm(page, "Change")
        expect_lit(page, 0, 2)
        assert net.client.flow(2)["name"] == SUM

        plain = net.book(IMAGE, SUM, 1, port=1)["id"]
        page.goto(f"{net.controller.url}/#/flows/{plain}")
        expect(page.get_by_role("heading", level=1)).to_have_text(f"Flow {plain}")
        press(page, "Change")
        page.get_by_label("Add a backup path").check()
        confirm(page, "Change")
        assert net.client.flow(plain)["protected"]

        go_to(page, "Overview")
        expect(page.locator(".tile", has_text="Links up")).to_contain_text("3/3")
        net.client.add_maintenance(None, time.time() + 600, link=1)
        expect(page.locator(".arc.down[data-link='1']")).to_have_count(2)
        expect(page.locator("#attention")).to_contain_text("no backup")

        standby = {"detail": "a standby", "role": "standby", "active": "http://127.0.0.1:1"}
        page.route("**/v1/links", lambda route: route.fulfill(status=503, json=standby))
        expect(page.locator("#status")).to_have_text("Standby")
        expect(page.locator("#trouble a")).to_have_attribute("href", "http://127.0.0.1:1#/")


@needs_browser
def test_a_hundred_nodes_stay_readable_and_the_arrow_keys_reach_them_all(tmp_path):
    controller = Controller("gabriel/100/0", *ANY_PORTS, folder=tmp_path)
    try:
        # Without switches every link is down, so the page is told otherwise.
        links = [link | {"up": True} for link in controller.client.links()]
        with open_page(controller.url, 1600, 1000) as page:
            page.route("**/v1/links", lambda route: route.fulfill(json={"links": links}))
            page.reload()
            expect(page.locator(".map .node")).to_have_count(100)
            expect(page.locator(".map .cross")).to_have_count(0)
            boxes = page.evaluate(
                "[...document.querySelectorAll('.map .name')].map(name => name.getBBox())"
                ".map(box => [box.x, box.y + 3, box.x + box.width, box.y + box.height - 3])"
            )
            assert len(boxes) >= 90
            for count, a in enumerate(boxes):
                for b in boxes[:count]:
                    assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
            assert page.evaluate(REACHED) == 100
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
        headers = controller.send("GET", "/dashboard/core/api.js")[2]
        assert headers.get_all("Cache-Control") == ["no-cache"]
        for name, answer in (("api", 304), ("pace", 200)):
            route = f"/dashboard/core/{name}.js"
            assert controller.send("GET", route, If_None_Match=headers["ETag"])[0] == answer
        for path in ("/dashboard/..", "/dashboard/../access.py", "/dashboard/%2e%2e%2faccess.py"):
            assert controller.send("GET", path)[0] in (401, 404)
    finally:
        controller.stop()
