import os

import pytest
from playwright.sync_api import expect, sync_playwright

from raresim_core.problem.loading import preset_text
from tests.browser.driver import Visitor, launch, serving

START = preset_text("maier-stein").encode()
NO_BROWSER = (
    "No Chromium. Put one on PATH (Debian: apt install chromium), "
    "or run: playwright install chromium"
)


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        if (found := launch(playwright)) is None:
            (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(NO_BROWSER)
        yield found
        found.close()


@pytest.fixture(scope="package")
def server(browser):
    with serving() as started:
        yield started


@pytest.fixture
def visit(browser, server, request):
    """Opens the page. Neither the console nor the server's log may ever show an error."""
    visitors, logged = [], len(server.log.read_text())

    def open_page(query="", address=server.address, **options):
        visitors.append(Visitor(browser, address + query, **options))
        return visitors[-1]

    yield open_page
    for visitor in visitors:
        visitor.screenshot(request.node.name)
        visitor.page.context.close()
    assert [fault for visitor in visitors for fault in visitor.faults] == []
    assert "Traceback" not in (log := server.log.read_text()[logged:]), log


@pytest.fixture(scope="package")
def regular(browser, server):
    arrived = Visitor(browser, server.address, permissions=["clipboard-read", "clipboard-write"])
    yield arrived
    arrived.page.context.close()


@pytest.fixture
def visitor(regular, visit, request):
    """One page for most tests, since loading is slow. Each finds it playing Maier–Stein."""
    visitor = regular
    if visitor.used:
        if visitor.page.locator(".lesson").is_visible():
            visitor.click("Leave")
        visitor.click("Watch")
        visitor.pick("Speed", "1 ×")
        visitor.upload("Open", {"name": "p.toml", "mimeType": "text/plain", "buffer": START})
        expect(visitor.field("Drift of x")).to_have_value("x - x^3 - beta*x*y^2")
        visitor.type("Seed", "1")
        visitor.sees("Fair score")
    visitor.used += 1
    visitor.until(lambda: visitor.data("progression")[1:] and visitor.data("loss"))
    yield visitor
    visitor.screenshot(request.node.name)
    faults, visitor.faults[:] = list(visitor.faults), []
    assert faults == []
