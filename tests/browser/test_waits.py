"""Choosing an algorithm gives something to watch, and a wait can be ended."""

import pytest
from playwright.sync_api import expect

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

OPACITY = "+getComputedStyle(Bokeh.index.find_one(model).el).opacity"


def test_restart_gets_a_score_that_suits_it_and_an_endless_run_is_cancelled(visitor):
    typed = visitor.field("Score ξ").input_value()
    visitor.pick("Algorithm", "RESTART")
    expect(visitor.field("Score ξ")).to_have_value("committor")
    visitor.sees("from 4,000 runs")
    visitor.until(lambda: visitor.model("Particles", OPACITY) == 1)

    visitor.click("Use my score")
    expect(visitor.field("Score ξ")).to_have_value(typed)
    visitor.sees("runs may not end")
    visitor.sees("Running: ")
    assert visitor.model("Particles", OPACITY) < 0.5
    expect(visitor.page.get_by_role("button", name="Cancel")).to_be_visible()
    visitor.screenshot("a wait")
    visitor.click("Cancel")
    visitor.sees("Press Again to start it anew")
    visitor.click("Again")
    visitor.sees("Running: ")

    visitor.pick("Algorithm", "Adaptive")
    visitor.sees("Fair score")
