"""From the page alone to a model of one's own."""

import pytest
from playwright.sync_api import expect

import raresim_core as rs
from tests.browser.driver import serving

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

SCRIPT = """
import raresim_core as rs

def well(x):
    return x**4 / 4 - x**2 / 2

rs.dashboard(rs.load("double-well", potential=well, replicas=10, epsilon=0.2)).servable()
"""


def test_a_new_model_in_five_actions(visitor):
    visitor.click("New model")
    visitor.sees("Each start already runs")
    visitor.screenshot("new model")
    visitor.click("A potential")
    expect(visitor.field("Variables")).to_have_value("x")
    visitor.type("Variables", "q")
    expect(visitor.field("Domain to leave")).to_have_value("q < 1.5")
    visitor.type("Potential V", "q^4/4")
    visitor.type("Domain to leave", "q < 1.3")
    visitor.pick("Speed", "Flat out")
    model = {"variables": "q", "potential": "q^4/4", "epsilon": 0.1, "dt": 0.01, "start": 0}
    event = {"kind": "exit", "domain": "q < 1.3", "horizon": 5}
    own = rs.Problem({"name": "My model", "model": model, "event": event, "method": {"score": "q"}})
    visitor.sees(rs.run(own, seed=1).headline)
    assert rs.loads(visitor.download("Save")) == own

    one_line = visitor.field("Potential V").bounding_box()["height"]
    visitor.type("Potential V", "q^4/4 + r^2" + " + 0.001*q^2" * 9)
    visitor.type("Horizon T", "soon")
    visitor.type("Score ξ", "q +")
    for words in ("'r' is not known", "To mend: Potential V; Horizon T; Score ξ"):
        expect(visitor.page.get_by_text(words)).to_be_attached()
    expect(visitor.page.get_by_text("To mend")).to_be_in_viewport()
    assert visitor.field("Potential V").bounding_box()["height"] > 1.8 * one_line
    visitor.screenshot("faults")
    visitor.field("Horizon T").fill("5")
    visitor.field("Score ξ").fill("q")
    visitor.click("Make r a variable")
    expect(visitor.field("Start")).to_have_value("0, 0")
    expect(visitor.page.locator("[aria-invalid=true]")).to_have_count(0)
    visitor.click("Domain")
    visitor.click("Compare")
    expect(visitor.field("Candidates")).to_have_value("q | auto")


def test_a_phone_opens_on_the_plots_scrolls_and_offers_the_tour_once(visit):
    phone = visit(width=390, height=700, has_touch=True)
    phone.until(lambda: phone.data("loss"))
    expect(phone.page.get_by_role("textbox", name="Score ξ")).to_be_hidden()
    assert phone.page.evaluate("document.documentElement.scrollWidth") <= 390
    phone.screenshot("phone")

    x, y = phone.pixel("Landscape", 0, -0.6)
    finger = phone.page.context.new_cdp_session(phone.page)
    moves = [("touchStart", 0), *(("touchMove", 25 * step) for step in range(1, 9))]
    for kind, rise in moves:
        points = [{"x": x, "y": y - rise}]
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    phone.until(lambda: phone.pixel("Landscape", 0, 0)[1] < y - 200)

    phone.click("New here?")
    guide = phone.page.get_by_role("dialog", name="Tour")
    for title in ("The question", "Splitting, live", "How far it has got", "any good?"):
        expect(guide).to_contain_text(title)
        expect(guide).to_be_in_viewport(ratio=1)
        guide.get_by_role("button", name="Next").click()
    guide.get_by_role("button", name="Done").click()
    phone.click("Settings")
    expect(phone.field("Score ξ")).to_be_in_viewport()
    phone.page.reload()
    phone.sees("Watch")
    expect(phone.page.get_by_text("New here?")).to_have_count(0)


def test_the_page_for_python_functions(visit, tmp_path):
    (script := tmp_path / "my_model.py").write_text(SCRIPT)
    with serving("panel", "serve", str(script), "--address", "localhost") as server:
        visitor = visit(address=server.address)
        expect(visitor.field("Potential V")).to_have_value("<callable well>")
        visitor.type("Seed", "4")
        visitor.until(lambda: "seed=4" in visitor.page.url)
        visitor.page.reload()
        visitor.pick("Speed", "Flat out")
        visitor.sees(rs.run(rs.load("double-well", replicas=10, epsilon=0.2), seed=4).headline)
        visitor.page.goto("about:blank")

    page = rs.dashboard(rs.load("double-well", score=lambda x: x))
    try:
        visitor.page.goto(f"{page.address}static/js/bokeh.min.js")  # any page of this machine
        visitor.page.set_content(page._repr_html_())  # as a notebook shows it
        inside = visitor.page.frame_locator("iframe")
        expect(inside.get_by_role("textbox", name="Score ξ")).to_have_value("<callable lambda>")
        visitor.page.goto("about:blank")
    finally:
        page.stop()
