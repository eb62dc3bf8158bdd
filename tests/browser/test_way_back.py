"""What is on the screen is the problem, and a reload or a lesson loses none of it."""

import gzip

import pytest
from playwright.sync_api import expect

import raresim_core as rs
from app.tabs.lessons.files import lessons
from tests.app.test_nothing_unseen import bulky, network
from tests.browser.test_keeping import in_address

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

LESSON = """title = "1. Why crude Monte Carlo fails"
[[steps]]
example = "double-well"
text = "My own first step."
[[steps]]
text = "My own second step."
"""


def as_file(content):
    return {"name": "file", "mimeType": "text/plain", "buffer": content}


def button(visitor, name):
    return visitor.page.get_by_role("button", name=name, exact=True)


def test_typing_over_an_example_and_saving_with_a_fault(visitor):
    visitor.pick("Example", "A double well with inertia")
    visitor.sees("Noise shape σ: [0, 1]")
    visitor.click("Potential V")
    visitor.field("Potential V").fill("x^4/4 - x^2/2 + p^2/2")
    visitor.click("Drift b")  # at once
    expect(visitor.field("Drift of x")).to_have_value("-x^3 + x")
    visitor.sees("went with its model")
    visitor.screenshot("typed over")
    visitor.until(lambda: in_address(visitor).problem.model.sigma == "sqrt(2)")
    visitor.page.reload()
    visitor.click("Potential V")
    expect(visitor.field("Potential V")).to_have_value("x^4/4 - x^2/2 + p^2/2")
    visitor.until(lambda: in_address(visitor).problem.model.sigma is None)

    visitor.field("Score ξ").fill("x + (")
    saved = visitor.download("Save")
    visitor.upload("Open", as_file(gzip.compress(network({"a": 40, "b": 0}, {"a => b": "a"}))))
    visitor.sees("is a placeholder")
    expect(visitor.field("Domain to leave")).to_be_visible()
    visitor.screenshot("sbml")
    visitor.upload("Open", as_file(saved))
    expect(visitor.field("Score ξ")).to_have_value("x + (")
    expect(visitor.field("Score ξ")).to_have_attribute("aria-invalid", "true")


def test_a_model_too_large_for_a_link_outlives_a_reload_in_this_browser(visitor, visit):
    large = bulky(500).replace(name="Bulky")
    visitor.upload("Open", as_file(large.to_toml().encode()))
    visitor.until(lambda: "?kept=" in visitor.page.url)
    first = visitor.page.url
    visitor.type("Noise ε", "0.07")
    visitor.until(lambda: visitor.page.url != first)
    address = visitor.page.url
    visitor.page.reload()
    expect(visitor.field("Noise ε")).to_have_value("0.07")
    assert rs.loads(visitor.download("Save")) == large.replace(epsilon=0.07)
    assert visitor.page.url == address
    visitor.page.go_back()
    expect(visitor.field("Noise ε")).to_have_value("0.05")

    other = visit(address=address)
    other.sees("this browser has not kept it")
    other.page.evaluate("() => { Storage.prototype.setItem = () => { throw Error('full') } }")
    other.upload("Open", as_file(large.to_toml().encode()))
    other.sees("a reload would lose it")


def test_an_opened_lesson_outlives_a_reload_and_an_example_keeps_the_way_back(visitor):
    visitor.type("Drift of y", "-3y")
    visitor.click("Lessons")
    visitor.upload("Open lesson", as_file(LESSON.encode()))
    visitor.sees("My own first step")
    visitor.field("Score ξ").press("PageDown")
    visitor.until(lambda: in_address(visitor).lesson == (len(lessons()), 1))
    visitor.page.reload()
    visitor.sees("My own second step")
    visitor.page.get_by_role("combobox", name="Lesson").press("PageUp")
    visitor.sees("My own first step")

    visitor.pick("Speed", "Story")
    visitor.click("Next")  # which keeps the focus
    visitor.sees("My own second step")
    visitor.pick("Speed", "⅛ ×")
    for label in ("Play", "Pause"):
        visitor.page.keyboard.press("Space")
        expect(button(visitor, label)).to_be_visible()
        visitor.page.get_by_role("combobox", name="Speed").focus()

    visitor.click("Share")
    visitor.sees("your model from before the lesson")
    visitor.screenshot("share in a lesson")
    visitor.click("Share only the lesson")
    expect(visitor.page.get_by_text("from before the lesson")).to_have_count(0)
    assert "own=" not in visitor.field("Copy link").input_value()
    visitor.click("Close")

    visitor.pick("Example", "Müller")
    visitor.sees("not the step's problem")
    visitor.screenshot("off the step")
    visitor.click("Return to the step")
    expect(visitor.field("Variables")).to_have_value("x")
    visitor.pick("Example", "Müller")
    visitor.click("Leave")
    expect(visitor.field("Drift of y")).to_have_value("-3y")


def test_a_link_to_a_lesson_that_is_gone_shows_no_other_and_keeps_the_own_model(visitor):
    visitor.type("Drift of y", "-3y")
    visitor.click("Lessons")
    visitor.pick("Lesson", "2. AMS")
    visitor.until(lambda: "lesson_id=2-ams" in visitor.page.url)
    visitor.page.goto(visitor.page.url.replace("lesson_id=", "lesson_id=x"))
    visitor.sees("not its lesson")
    expect(visitor.page.locator(".lesson")).to_be_hidden()
    visitor.click("Undo")
    expect(visitor.field("Drift of y")).to_have_value("-3y")


def test_the_verdict_agrees_with_the_challenge(visitor):
    visitor.click("Lessons")
    visitor.pick("Lesson", "Challenge")
    visitor.sees("Keep going")
    visitor.type("Score ξ", "x + 0.15y")
    visitor.sees("more than the goal")
    assert "Keep going" in visitor.text("grade") and "Keep it" not in visitor.text("remedy")
    visitor.screenshot("challenge")
    visitor.type("Score ξ", "x")
    visitor.sees("Well done")
    visitor.type("Score ξ", "x +")
    expect(visitor.page.get_by_text("Well done")).to_have_count(0)
    visitor.click("Leave")
