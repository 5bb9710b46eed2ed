"""Headless Chromium, with pages that note every error and every request beyond loopback."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

DESKTOP = {"viewport": {"width": 1360, "height": 900}}
PHONE = {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True}
PATIENCE_MS = 120_000

_FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


@contextmanager
def watched_page(browser, device=DESKTOP, **options):
    """Yields a page and the list of its complaints, which must be empty at the end."""
    complaints = []

    def check_request(request):
        address = urlsplit(request.url)
        if address.scheme not in ("file", "data", "blob") and address.hostname != "127.0.0.1":
            complaints.append(f"request to {request.url}")

    with browser.new_context(**device, **options) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", check_request)
        page.on("console", lambda line: line.type in ("error", "warning") and complaints.append(line.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        yield page, complaints
    assert not complaints


def await_charts(page):
    page.wait_for_load_state()
    page.locator(".chart:not([data-drawn])").first.wait_for(state="detached")


def visit(page, address):
    page.goto(address)
    await_charts(page)


def spills_sideways(page):
    return page.evaluate("() => document.documentElement.scrollWidth") > page.viewport_size["width"]
