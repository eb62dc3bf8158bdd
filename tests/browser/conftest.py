import os

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.driver import Visitor, launch, serving

NO_BROWSER = "No Chromium. Put one on PATH (Debian: apt install chromium), or run: playwright install chromium"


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
    """Opens the page. Whatever the test does, neither the console nor the server's log may show an error."""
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


@pytest.fixture
def visitor(visit):
    arrived = visit()
    arrived.until(lambda: arrived.data("progression")[1:] and arrived.data("loss"))
    return arrived
