import numpy as np
import pytest
from playwright.sync_api import expect

from app.tabs.lessons.files import lessons
from tests.browser.test_plots import CUT, ENDS
from tests.browser.test_watch import MARKUP

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def titles(visitor):
    found = visitor.page.locator(".legend b").filter(visible=True).all_inner_texts()
    return {title.lower().split(" (")[0].removesuffix(" at this ε") for title in found}


def is_zoomed_to(visitor, zoom):
    """Equal axes show more along one of the two."""
    sizes = np.ptp(np.reshape(visitor.model("Landscape", ENDS), (2, 2)), axis=1)
    return min(sizes / np.ptp(zoom, axis=1)) == pytest.approx(1, abs=0.01)


def check_the_screen(visitor, step):
    visitor.sees(step.text)
    wanted = set(step.plots) - {"verdict", "rounds"}  # the rounds come when they are asked for
    if step.study == "Sweep: swap_rate":  # it is there for a reader who sweeps the temperatures
        wanted.remove("decay rate")
    visitor.until(lambda: titles(visitor) == wanted)
    if step.zoom is not None:
        visitor.until(lambda: is_zoomed_to(visitor, step.zoom))
    assert visitor.page.locator("[aria-invalid=true]").count() == 0
    assert visitor.page.locator(".lesson pre, .ask pre").evaluate_all(CUT) == []
    if step.study.startswith(("Compare", "Sweep")):
        visitor.sees("95% interval")
        assert visitor.page.locator("th, td").evaluate_all(CUT) == []
    assert visitor.illegible() == [], step.text


def test_every_step_shows_what_it_talks_about_on_a_small_projector(visit):
    visitor = visit(width=1024)
    visitor.click("Lessons")
    visitor.click("Present")
    for lesson in lessons():
        for number, step in enumerate(lesson.steps, 1):
            check_the_screen(visitor, step)
            visitor.screenshot(f"lesson {lesson.title.split()[0]}{number}")
            if step.goal is not None:
                visitor.sees("Keep going")
                assert not (step.problem.scores or step.problem.parameters), "no hint, no slider"
                visitor.click("Settings")
                visitor.type("Score ξ", step.claims[-1]["set"]["score"])
                visitor.click("Settings")
                visitor.sees("Well done")
            visitor.click("Next")

    own = f'title = "{MARKUP}"\n[[steps]]\nexample = "double-well"\nplots = ["loss"]\n'
    own += f'text = "{MARKUP}"\nask = "{MARKUP}?"'
    visitor.upload(
        "Open lesson", {"name": "own.toml", "mimeType": "text/plain", "buffer": own.encode()}
    )
    visitor.sees(f"1 of 1. {MARKUP}")
    visitor.until(lambda: titles(visitor) == {"loss"})
    assert visitor.page.locator("img[src=x]").count() == 0
    visitor.click("Leave")
    expect(visitor.page.locator(".lesson")).to_be_hidden()
    visitor.click("Watch")
    visitor.until(lambda: len(titles(visitor)) == 4)
