"""The machine's Chromium under Playwright, kept off the network."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

# The headless shell is the same engine without the browser round it, and takes far less time.
NAMES = (
    os.environ.get("CHROMIUM", "chromium-headless-shell"),
    *("chromium", "chromium-browser", "google-chrome"),
)
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-sync",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

needs_browser = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium on PATH, or in CHROMIUM"
)
expect.set_options(timeout=20_000)


@contextmanager
def open_page(url, width=1400, height=860, **options):
    """A page that must not raise, open a dialog, break its content policy or call elsewhere."""
    assert CHROMIUM, "Chromium is not on PATH; run scripts/setup --test, or set CHROMIUM"
    trouble = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on(
            "console", lambda line: "Security Policy" in line.text and trouble.append(line.text)
        )
        own = (url, f"blob:{url}")
        page.on("request", lambda call: call.url.startswith(own) or trouble.append(call.url))
        try:
            page.goto(url)
            yield page
        finally:
            browser.close()
            assert not trouble


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    press(page, "Sign in")


def press(within, name):
    within.get_by_role("button", name=name, exact=isinstance(name, str)).click()


def go_to(page, name):
    """Follow a link of the menu."""
    page.get_by_role("navigation").get_by_role("link", name=name).click()


def fill(within, **values):
    """Type into fields, each named by the start of its label."""
    for label, value in values.items():
        pattern = re.compile(f"^{label.replace('_', ' ')}(,|$)")
        within.get_by_label(pattern).fill(str(value))


def expect_lit(page, *links):
    expect(page.locator(".arc.lit")).to_have_count(len(links))
    for link in links:
        expect(page.locator(f".arc.lit[data-link='{link}']")).to_have_count(1)
