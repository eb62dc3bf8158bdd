"""Nothing typed can be lost."""

import psutil
import pytest
from playwright.sync_api import expect

import raresim_core as rs
from app.session import links
from tests.browser.driver import serving

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

DISTANCE = "sqrt((x+1)^2 + y^2)"


def in_address(visitor):
    return links.read_link(links.fields_of(visitor.page.url.partition("?")[2]), rs.load("queue"))


def test_undo_and_redo_by_buttons_keys_and_the_browser(visitor):
    score, page = visitor.field("Score ξ"), visitor.page
    score.fill("x + y^2")
    visitor.click("Undo")  # at once, with no Enter
    expect(score).to_have_value(DISTANCE)
    visitor.click("Redo")
    expect(score).to_have_value("x + y^2")

    slider = page.get_by_role("slider", name="beta").bounding_box()
    middle = slider["y"] + slider["height"] / 2
    page.mouse.move(slider["x"] + slider["width"] / 2, middle)
    page.mouse.down()
    for share in (0.6, 0.7, 1.0):
        page.mouse.move(slider["x"] + share * slider["width"], middle)
        visitor.wait(0.2)
    page.mouse.up()
    visitor.until(lambda: in_address(visitor).problem.parameters["beta"] == 20)
    visitor.until(lambda: visitor.data("loss"))

    page.mouse.move(*visitor.pixel("Landscape", -0.8, 0))
    page.mouse.down()
    page.mouse.move(*visitor.pixel("Landscape", -0.6, 0.3), steps=4)
    page.mouse.up()
    visitor.until(lambda: in_address(visitor).problem.model.start != (-0.8, 0))
    visitor.pick("Example", "Double well")
    expect(visitor.field("Variables")).to_have_value("x")

    page.keyboard.press("Control+z")
    expect(visitor.field("Variables")).to_have_value("x, y")
    visitor.until(lambda: in_address(visitor).problem.dimension == 2)
    page.go_back()
    visitor.until(lambda: visitor.data("start", "x") == pytest.approx([-0.8]))
    page.go_back()  # the whole move of the slider is one step
    expect(visitor.field("beta")).to_have_value("10")
    expect(score).to_have_value("x + y^2")
    page.go_forward()
    expect(visitor.field("beta")).to_have_value("20")
    page.keyboard.press("Control+Shift+z")
    page.keyboard.press("Control+y")
    expect(visitor.field("Variables")).to_have_value("x")


def test_a_lesson_and_compare_outlive_a_reload_and_leave_gives_the_model_back(visitor):
    visitor.click("Compare")
    visitor.type("Runs", "12")
    expect(visitor.page.get_by_role("button", name="Reset", exact=True)).to_be_hidden()
    visitor.field("Candidates").fill("x | x + y^2")
    visitor.page.get_by_role("button", name="Run", exact=True).click()  # with no Enter
    expect(visitor.page.locator("td", has_text="x + y^2")).to_be_visible()
    expect(visitor.page.get_by_role("button", name="Save study")).to_be_enabled()
    expect(visitor.page.get_by_role("button", name="Stop", exact=True)).to_be_disabled()
    assert [one.runs for one in rs.load_study(visitor.download("Save study")).results] == [12, 12]

    visitor.field("Drift of y").fill("-3y + (")
    visitor.click("Lessons")
    visitor.pick("Lesson", "1. Why")  # the bar opens where an earlier test left it
    visitor.sees("1 of ")
    visitor.click("Next")
    visitor.until(lambda: in_address(visitor).lesson == (0, 1))
    visitor.page.goto(visitor.page.url.replace("/app?", "/?"))
    visitor.sees("2 of ")
    visitor.click("Leave")
    expect(visitor.field("Drift of y")).to_have_value("-3y + (")
    expect(visitor.field("Candidates")).to_have_value("x | x + y^2")
    expect(visitor.field("Runs")).to_have_value("12")
    visitor.click("Undo")
    visitor.sees("2 of ")
    visitor.click("Leave")


def test_a_lost_server_is_announced_and_edits_wait_for_it(visit):
    """The server has a prefix and signs its sessions."""
    command = [
        "panel",
        "serve",
        "app",
        "--address",
        "localhost",
        "--prefix",
        "class",
        "--session-ids",
        "signed",
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BOKEH_SECRET_KEY", "only for this test, " * 2)
        with serving(*command) as server:
            visitor = visit(address=f"{server.address}class/?example=double-well")
            visitor.type("Noise ε", "0.07")
            visitor.until(lambda: in_address(visitor).problem.model.epsilon == 0.07)
            notice = visitor.page.get_by_role("alert").filter(has_text="connection is lost")
            expect(notice).to_be_hidden()
            psutil.Process(server.pid).suspend()  # no socket closes, as when a network drops
            expect(notice).to_be_visible()
            visitor.type("Score ξ", "2x")
        visitor.field("Potential V").fill("x^4 - x^2")
        with serving(*command, port=server.port):
            visitor.until(lambda: in_address(visitor).problem.model.potential == "x^4 - x^2")
            assert in_address(visitor).problem.method.score == "2x"
            expect(visitor.field("Noise ε")).to_have_value("0.07")
            expect(notice).to_be_hidden()
            visitor.page.goto("about:blank")
    visitor.faults[:] = [fault for fault in visitor.faults if "net::ERR" not in fault]
