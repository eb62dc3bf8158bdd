"""How often it happens: a rate, from the page alone."""

import pytest
from playwright.sync_api import expect

import raresim_core as rs
from raresim_core.problem.wording import readable

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def test_a_rate_is_watched_judged_and_compared(visitor):
    visitor.pick("Example", "Double well")
    visitor.sees("loses nothing")
    visitor.click("Pause")
    visitor.click("Domain")
    visitor.pick("Event", "at a rate")
    visitor.sees("How often does the process go from A to B")
    expect(visitor.field("A, the state that it leaves")).to_have_value("x <= -0.9")
    visitor.click("Domain")
    problem = rs.load("double-well", kind="transition")

    visitor.sees("0 of 100 exits sampled")
    visitor.until(lambda: visitor.data("level sets"))
    visitor.click("Step")
    visitor.until(lambda: len(visitor.data("exits", "x")) == 100)
    assert -0.9 < min(visitor.data("exits", "x")) < max(visitor.data("exits", "x")) < -0.75
    visitor.click("Step")
    visitor.sees("100 replicas start from those exits")

    visitor.pick("Speed", "Flat out")
    visitor.click("Play")
    for title, name in (("Count on", "crude"), ("Forward flux", "fms"), ("Adaptive", "ams")):
        visitor.pick("Algorithm", title)
        result = rs.run(problem, seed=1, algorithm=name)
        visitor.sees(f"Rate k̂ = {result.headline}")
        visitor.sees(f"mean time {readable(result.mean_time)}; the crossing lasts")
    expect(visitor.page.get_by_text("probabilit").filter(visible=True)).to_have_count(0)

    visitor.click("Judge")
    visitor.sees(f"or a mean time of {readable(rs.predict(problem).mean_time)}")
    visitor.until(lambda: visitor.data("variance"))

    visitor.click("Compare")
    for title in ("Adaptive multilevel splitting", "Forward flux sampling", "Weighted ensemble"):
        expect(visitor.page.locator("td", has_text=title)).to_be_visible()
        visitor.until(lambda title=title: visitor.data(f"{title}: mean"))
    visitor.page.set_viewport_size({"width": 1024, "height": 768})
    expect(visitor.page.locator("th", has_text="steps for 10%")).to_be_in_viewport(ratio=1)
    visitor.page.set_viewport_size({"width": 1366, "height": 768})
    visitor.pick("Study", "Sweep: epsilon")
    visitor.type("Runs", "20")
    visitor.sees("the quasipotential of B, which is 0.25")
    visitor.sees("Arrhenius plot")
    expect(visitor.page.get_by_role("button", name="Save study")).to_be_enabled()
    measured, exact = visitor.data("measured"), visitor.data("generator")
    assert measured == pytest.approx(exact, abs=0.2)  # in log10, at an error of 5% a point
    assert visitor.data("Eyring–Kramers", "x") == pytest.approx([20, 1 / 0.07, 10, 1 / 0.15])
