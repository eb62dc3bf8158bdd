"""The page can be read and used at every size, in both themes."""

from functools import partial

import pytest
from playwright.sync_api import expect
from scipy import optimize

import raresim_core as rs
from tests.browser.driver import LEGIBLE

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

SCREENS = ((390, 780), (844, 390), (768, 1024), (1024, 768), (1366, 768))
BEYOND = "(box) => [box.scrollWidth - box.clientWidth, box.scrollHeight - box.clientHeight]"


def check_every_screen(visitor, name):
    for width, height in SCREENS:
        visitor.resize(width, height)
        for _ in range(2):
            visitor.click("Toggle theme")
            where = f"{name} {width} {visitor.page.locator('html').get_attribute('data-theme')}"
            assert visitor.illegible() == [], where
            visitor.screenshot(where)


def test_every_tab_and_a_lesson_are_legible_at_every_width_in_both_themes(visit):
    visitor = visit("?example=headwind")
    visitor.pick("Speed", "Flat out")
    visitor.sees("p̂ =")
    visitor.sees("Poor score")
    check_every_screen(visitor, "Watch")
    visitor.click("Judge")
    visitor.sees("times the ideal")
    check_every_screen(visitor, "Judge")
    visitor.click("Compare")
    visitor.sees("rel. variance")
    visitor.click("Stop")
    check_every_screen(visitor, "Compare")
    visitor.click("Lessons")
    visitor.pick("Speed", "Flat out")
    visitor.sees("p̂ =")
    check_every_screen(visitor, "Lesson")


def test_the_check_finds_planted_faults(visitor):
    assert visitor.illegible() == []
    plant = f"""(one, style) => {{
      one.style.cssText = style
      const found = ({LEGIBLE.strip().removesuffix(";")})()
      one.style.cssText = ""
      return found
    }}"""
    for subject, style, fault in (
        (".question", "color: #ccc", "has a contrast of 1.6"),
        (".question", "font-size: 8px", "is tiny"),
        (".question", "height: 6px; overflow: hidden", "is cut off"),
        (".question", "translate: 0 300px", "lies on a plot"),
        (".remedy", "translate: 0 -18px", "lies over"),
        (".question", "position: fixed; inset: 0; z-index: 9", 'the button "Step" is covered'),
    ):
        found = visitor.page.locator(subject).filter(visible=True).first.evaluate(plant, style)
        assert fault in " ".join(found)


def test_a_long_formula_is_whole_or_shows_that_there_is_more(visitor):
    formula = visitor.page.locator(".math").first
    for name in ("three-well", "muller-brown"):
        visitor.pick("Example", rs.load(name).name)
        expect(visitor.field("Potential V")).to_have_value(rs.load(name).model.potential)
        assert formula.evaluate(BEYOND) == [0, 0]

    visitor.type(
        "Potential V", f"({' + '.join(f'{n}*(x - {n})^2' for n in range(2, 12))})/(2 + y^2)"
    )
    visitor.until(lambda: formula.evaluate(BEYOND)[0] > 0)
    assert "local" in formula.evaluate("(box) => getComputedStyle(box).backgroundAttachment")


def test_a_finger_scrolls_over_a_handle_and_moves_it_only_after_a_rest(visit):
    phone = visit(width=390, height=780, has_touch=True, is_mobile=True, color_scheme="dark")
    phone.sees("Fair score")
    phone.click("Pause")
    assert phone.illegible() == []
    finger = phone.page.context.new_cdp_session(phone.page)
    scrolled = "document.querySelector('main').scrollTop"

    def swipe_from_the_start(rest, rise):
        """The events carry their own times, so a busy machine does not make a rest of a swipe."""
        x, y = phone.pixel("Landscape", -0.8, 0)
        now = phone.page.evaluate("Date.now()") / 1000
        for step, kind in enumerate(["touchStart", *["touchMove"] * 5, "touchEnd"]):
            points = [] if kind == "touchEnd" else [{"x": x, "y": y - rise * step / 5}]
            when = now + 0.02 * step + rest * bool(step)
            event = {"type": kind, "touchPoints": points, "timestamp": when}
            finger.send("Input.dispatchTouchEvent", event)

    swipe_from_the_start(rest=0.5, rise=40)
    phone.until(lambda: phone.data("start")[0] > 0.2)
    assert phone.page.evaluate(scrolled) == 0
    phone.click("Undo")
    phone.until(lambda: phone.data("start") == [0])
    swipe_from_the_start(rest=0, rise=150)
    phone.until(lambda: phone.page.evaluate(scrolled) > 80)
    assert phone.data("handles")[0] == 0

    phone.click("Settings")
    phone.type("Score ξ", "x")
    phone.sees("Poor score")
    assert phone.illegible() == []
    phone.click("Examples")
    expect(phone.page.get_by_role("dialog")).to_be_visible()
    assert phone.illegible() == []


def test_the_cost_is_drawn_as_numbered_lines(visitor):
    """Within a well of a gradient flow, the cost of a point is its height over the bottom."""
    problem = rs.load("three-well")
    visitor.pick("Example", problem.name)
    visitor.sees("levels of the cost from x₀")

    def labels():
        columns = visitor.model("contour values", "[model.data.text, model.data.x, model.data.y]")
        return {text: place for text, *place in zip(*columns, strict=True)}

    visitor.until(lambda: {"1", "2"} <= labels().keys())
    height = partial(problem.evaluate, problem.formulas.potential)
    bottom = optimize.minimize(height, problem.model.start).fun
    for cost in (1, 2):
        assert height(labels()[str(cost)]) - bottom == pytest.approx(cost, abs=0.1)
