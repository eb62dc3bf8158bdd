import re

import pytest
from playwright.sync_api import expect

import raresim_core as rs
from tests.browser.driver import serving

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

MARKUP = "<img src=x onerror=console.error('ran')>"
NOTE_WIDTHS = """(label) => {  // of a button, in its first 30 frames
  const all = (root) => [...root.querySelectorAll("*")]
    .flatMap((one) => one.shadowRoot ? all(one.shadowRoot) : one)
  const note = () => {
    const button = all(document)
      .find((one) => one.tagName == "BUTTON" && one.textContent.includes(label))
    if (button?.offsetWidth) widths.push(button.offsetWidth)
    if (widths.length < 30) requestAnimationFrame(note)
  }
  window.widths = []
  note()
}"""


def iteration(visitor):
    return int(re.search(r"iteration ([\d,]+)", visitor.text("detail"))[1].replace(",", ""))


def test_it_plays_pauses_steps_and_ends(visitor):
    for layer in ("progression", "killed", "level"):
        before = visitor.data(layer)
        visitor.until(lambda layer=layer, before=before: visitor.data(layer) != before)
    visitor.click("Pause")
    visitor.sees("Play")
    visitor.wait(0.5)
    paused, level = iteration(visitor), visitor.data("level")
    visitor.wait(0.5)
    assert (iteration(visitor), visitor.data("level")) == (paused, level)

    visitor.click("Step")
    visitor.sees("picked at random, is copied")
    visitor.until(lambda: visitor.data("copy")[1:] and visitor.data("killed path"))
    visitor.click("Step")
    visitor.until(lambda: iteration(visitor) > paused)
    assert iteration(visitor) <= paused + 2

    visitor.click("Reset")
    visitor.sees("0 of 100 first paths")
    visitor.pick("Speed", "Flat out")
    visitor.click("Play")
    visitor.sees(f"p̂ = {rs.run(rs.load('maier-stein'), seed=1).headline}")


def test_a_typed_potential_and_score_change_the_plots(visitor):
    level_sets = visitor.data("level sets")
    visitor.type("Score ξ", "x")
    visitor.sees("Poor score")
    visitor.until(lambda: visitor.data("level sets") != level_sets)
    assert max(visitor.data("loss")) == pytest.approx(0.119, abs=0.006)

    visitor.click("Potential V")
    visitor.type("Potential V", "(x² − 1)²/4 + y²")
    visitor.sees("loses nothing")
    visitor.until(lambda: max(map(abs, visitor.data("instanton") or [1])) < 0.03)
    visitor.type("Noise ε", "0.05")
    visitor.pick("Speed", "Flat out")
    typed = rs.load("maier-stein", potential="(x^2 - 1)^2/4 + y^2", score="x", epsilon=0.05)
    typed = typed.replace(window=None)  # it went with the example's model
    visitor.sees(f"p̂ = {rs.run(typed, seed=1).headline}")
    for title, name in (("Fixed-level", "fms"), ("Crude", "crude")):
        visitor.pick("Algorithm", title)
        visitor.sees(f"p̂ = {rs.run(typed, seed=1, algorithm=name).headline}")


def test_errors_stand_under_their_fields_and_lose_nothing(visitor):
    visitor.type("Score ξ", "x + (y")
    visitor.sees("This '(' is not closed")
    expect(visitor.field("Score ξ")).to_have_value("x + (y")
    expect(visitor.field("Score ξ")).to_have_attribute("aria-invalid", "true")
    assert visitor.data("loss")
    assert b"x + (y" in visitor.download("Save")

    visitor.page.evaluate(NOTE_WIDTHS, "Make gamma a slider")
    visitor.type("Score ξ", "x + gamma*y^2")
    visitor.sees("'gamma' is not known")
    widths = visitor.page.wait_for_function("widths.length == 30 && widths").json_value()
    assert max(widths) < 1.2 * min(widths), "a new button must not jump away under a click"
    visitor.click("Make gamma a slider")
    expect(visitor.field("gamma")).to_have_value("1")
    expect(visitor.field("Score ξ")).to_have_attribute("aria-invalid", "false")

    visitor.type("Kill k", "100")
    visitor.sees("Keep kill below replicas")
    visitor.type("Kill k", "1")
    visitor.type("Score ξ", "-sqrt(-x)")
    visitor.sees("The score is undefined at")
    expect(visitor.field("Score ξ")).to_have_attribute("aria-invalid", "true")


def test_pointing_and_dragging(visitor):
    visitor.pick("Speed", "Flat out")
    visitor.sees("p̂ =")
    visitor.page.mouse.move(*visitor.pixel("Loss", 0.5, 0.01), steps=3)
    visitor.until(lambda: max(visitor.data("lit level") or [0]) == pytest.approx(0.5, abs=0.02))
    lines = visitor.page.locator(".cursor").evaluate_all("all => all.map((one) => one.offsetLeft)")
    assert lines == pytest.approx([visitor.pixel("Loss", 0.5, 0.01)[0]] * 3, abs=2)
    visitor.page.mouse.move(*visitor.pixel("Genealogy", 1.0, 0.5), steps=3)
    visitor.until(lambda: visitor.data("picked path"))

    visitor.click("Domain")  # B stays by its well, or else paths would be trapped there
    for label, source, target in (
        ("Start", (-0.8, 0), (-0.6, 0.3)),
        ("B, the target", (1, 0), (0.9, -0.1)),
    ):
        before = visitor.field(label).input_value()
        visitor.page.mouse.move(*visitor.pixel("Landscape", *source))
        visitor.page.mouse.down()
        visitor.wait(0.4)  # people hesitate
        visitor.page.mouse.move(*visitor.pixel("Landscape", *target), steps=8)
        visitor.page.mouse.up()
        expect(visitor.field(label)).not_to_have_value(before)
        visitor.until(lambda: visitor.data("start") != [0] and visitor.data("loss"))
        visitor.sees("p̂ =")
    saved = rs.loads(visitor.download("Save"))
    assert saved.model.start == pytest.approx((-0.6, 0.3), abs=0.02)
    assert saved.evaluate(saved.formulas.target, (0.9, -0.1))

    for kind, words in (("End above", "Loss at this ε"), ("Leave a domain", "Domain to leave")):
        visitor.pick("Event", kind)
        visitor.sees(words)
    visitor.type("Noise ε", "0.1")
    visitor.type(
        "Score ξ", "cost_from_start"
    )  # RESTART reads a score as a cost, and the distance is far too steep
    visitor.pick("Algorithm", "RESTART")
    visitor.sees("Shown: run")
    visitor.sees(re.compile("(Good|Fair|Poor) score: |shape of its levels is "))
    visitor.until(lambda: visitor.data("loss"))
    visitor.click("Why?")
    visitor.sees("the largest population was")
    visitor.page.keyboard.press("Escape")
    visitor.click("Domain")


def test_a_file_opens_and_its_text_stays_text(visitor, tmp_path):
    problem = rs.load(
        "headwind",
        name=MARKUP,
        description=MARKUP,
        scores={MARKUP: "x"},
        window=None,
        variables=list("xyz"),
        drift=["-1", "-y", "y - z"],
        start=[0, 0, 0],
    )
    (path := tmp_path / "problem.toml").write_bytes(problem.to_toml().encode("utf-16"))
    visitor.upload("Open", path)
    visitor.sees("Loss at this ε")
    visitor.sees(MARKUP)
    visitor.pick("Up", "z")
    visitor.until(lambda: visitor.model("Landscape", "model.left[0].axis_label") == "z")
    assert rs.loads(visitor.download("Save")) == problem

    path.write_text(MARKUP)
    visitor.upload("Open", path)
    visitor.sees("The file was not opened")
    visitor.type("Score ξ", MARKUP)
    visitor.sees("is not known")
    assert visitor.page.locator("img[src=x]").count() == 0


def test_raresim_serve_opens_the_problem_given(visit):
    with serving("raresim_core.cli", "serve", "double-well", "--set", "epsilon=0.07") as server:
        visitor = visit(address=server.address)
        expect(visitor.field("Noise ε")).to_have_value("0.07")
        visitor.sees("loses nothing")
        visitor.page.goto("about:blank")
