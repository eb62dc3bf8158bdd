"""Judging a score, and watching a better one being learned."""

import re

import pytest
from playwright.sync_api import expect

import raresim_core as rs

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def labels(visitor):
    return set(visitor.model("Landscape labels", "model.data.text") or ())


def backdrop(visitor):
    return visitor.model("backdrop", "model.tags[3]")


def test_on_a_grid_the_paths_are_labelled_and_a_score_is_tuned(visitor):
    visitor.pick("Example", "Headwind")
    visitor.click("Judge")
    visitor.sees("Poor score: it")
    visitor.until(lambda: {"typical path", "lucky path", "best path"} <= labels(visitor))
    assert visitor.data("lucky path")[-1] < 0 < visitor.data("typical path")[-1]
    visitor.sees("times the ideal")
    visitor.click("Why?")
    visitor.sees("Theorem 3.18) fails")
    visitor.sees("Predicted: p = 3.9")
    visitor.page.keyboard.press("Escape")
    visitor.click("Improve my score")
    visitor.sees("Time for a 10% error")
    assert visitor.data("new level sets")
    visitor.click("Apply")
    expect(visitor.page.get_by_role("textbox", name="c", exact=True)).to_have_value("0")
    visitor.sees("loses nothing")


def test_without_a_grid_a_score_is_graded_and_a_better_one_learned(visitor):
    visitor.pick("Example", rs.load("duffing").name)
    visitor.sees("It ignores p.")
    visitor.sees("Loss at this ε")
    visitor.click("Judge")
    expect(visitor.page.get_by_role("button", name="Pause")).to_be_hidden()
    visitor.until(lambda: backdrop(visitor) == "log₁₀ learned committor" and visitor.data("loss"))

    visitor.click("Improve my score")
    visitor.click("Cancel")
    visitor.sees("The score is as it was")
    visitor.click("Improve my score")
    visitor.sees("Time for a 10% error")
    variances = visitor.text("gain").split(". ")[0].removeprefix("Relative variance ")
    before, after = map(float, variances.split(" → "))
    assert after < before / 3
    visitor.wait(1)
    assert visitor.data("new level sets")
    assert len(visitor.data("relative variance")) > 1
    visitor.click("Apply")
    expect(visitor.field("Score ξ")).to_have_value("learned")
    visitor.sees("Good score")


def test_particles_get_a_grade_and_loss(visitor):
    visitor.pick("Example", rs.load("ou-exit").name)
    for algorithm, shown in (("RESTART", "Shown: run"), ("Importance", "Shown: the first")):
        visitor.pick("Algorithm", algorithm)
        visitor.sees(shown)
        visitor.sees(re.compile("(Good|Fair) score: |shape of its levels is (good|fair)"))
        visitor.until(lambda: visitor.data("loss"))


def test_auto_says_what_it_chose_and_can_be_cancelled(visitor):
    visitor.pick("Example", rs.load("futile-cycle").name)
    visitor.until(lambda: backdrop(visitor) == "log₁₀ committor")
    visitor.type("Score ξ", "learned")
    expect(visitor.page.locator("progress").filter(visible=True)).to_have_count(1)
    visitor.click("Use the first score")
    visitor.sees("Learning was cancelled, so the score is -S5.")
    visitor.click("Judge")
    visitor.type("Score ξ", "-S5")
    visitor.sees("Score against committor")
    visitor.until(lambda: visitor.data("visited states"))
    visitor.pick("Up", "S2")
    visitor.until(lambda: visitor.model("Landscape", "model.left[0].axis_label") == "S2")

    visitor.click("Watch")
    visitor.pick("Example", rs.load("tandem").name)
    visitor.type("Score ξ", "auto")
    visitor.pick("Speed", "Flat out")
    result = rs.run(rs.load("tandem", score="auto"), seed=1)
    visitor.sees(result.choice.sentence)
    visitor.sees(f"p̂ = {result.headline}")


def test_a_missed_route_is_named_and_drawn(visitor):
    visitor.pick("Example", "A back door")
    visitor.click("Judge")
    visitor.sees("Poor score: it misses a route")
    visitor.sees("That route goes by (x = -0.")
    visitor.until(lambda: any(label.startswith("cost 0.48") for label in labels(visitor)))
    assert visitor.data("missed routes", "x")[-1] < -0.9 and visitor.data("routes", "x")[-1] > 0.9
