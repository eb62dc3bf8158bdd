"""The picture is the interface: its shape, the pointer, exports, and small screens."""

import struct
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

import raresim_core as rs

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

ENDS = "[model.x_range.start, model.x_range.end, model.y_range.start, model.y_range.end]"
FRAMES = "plots.shown().map((plot) => [plot.name, plot.inner_width, plot.inner_height])"
# Words that stick out of the window, or of anything around them that hides what does.
CUT = """(words) => words.filter((one) => {
  const box = one.getBoundingClientRect()
  if (!box.width) return false
  for (let around = one; around; around = around.parentElement ?? around.getRootNode().host) {
    const room = around.getBoundingClientRect()
    const hides = getComputedStyle(around).overflowY != "visible" && room.height > 0
    if (hides && (box.bottom > room.bottom + 1 || box.right > room.right + 1)) return true
  }
  return box.right > innerWidth || box.bottom > innerHeight
}).map((one) => one.textContent)"""


def shown(visitor):
    return {name for name, *_ in visitor.page.evaluate(FRAMES)}


def test_the_question_and_a_plain_verdict_come_first(visitor):
    visitor.sees("How likely is a path from x₀ to reach B before it falls into A?")
    for jargon in ("Loss_U", "U(x0, B)", "Theorem", "instanton"):
        expect(visitor.page.get_by_text(jargon).filter(visible=True)).to_have_count(0)
    visitor.click("Why?")
    visitor.sees("it loses 0.04")
    visitor.sees("Cérou, Martel and Rousset")
    visitor.page.keyboard.press("Escape")


def test_discs_are_round_and_every_plot_pans_zooms_and_resets(visitor):
    visitor.pick("Speed", "Flat out")
    visitor.sees("p̂ =")
    visitor.wait(0.5)
    mouse = visitor.page.mouse
    centre, corner = visitor.pixel("Landscape", 0, 0), visitor.pixel("Landscape", 0.5, 0.5)
    assert corner[0] - centre[0] == pytest.approx(centre[1] - corner[1], abs=0.5)

    for place, cursor in (((-0.8, 0), "grab"), ((1, 0), "grab"), ((0.5, -0.5), "crosshair")):
        mouse.move(*visitor.pixel("Landscape", *place), steps=2)
        style = "Bokeh.index.find_one(model).canvas_view.events_el.style.cursor"
        assert visitor.model("Landscape", style) == cursor
    x, y, cost = visitor.page.locator(".read-out").inner_text().splitlines()
    assert float(x.removeprefix("x: ")) == pytest.approx(0.5, abs=0.02)
    assert y.startswith("y: −0.")
    assert cost.startswith("cost from x₀")

    for name in shown(visitor):
        left, right, bottom, top = home = visitor.model(name, ENDS)
        x, y = visitor.pixel(name, (left + 3 * right) / 4, (bottom + 3 * top) / 4)
        mouse.move(x, y)
        mouse.wheel(0, -200)
        visitor.until(lambda name=name, home=home: visitor.model(name, ENDS) != home)
        zoomed = visitor.model(name, ENDS)
        assert zoomed[1] - zoomed[0] < 0.8 * (right - left)
        mouse.down()
        mouse.move(x - 40, y, steps=3)
        mouse.up()
        assert visitor.model(name, ENDS)[0] > zoomed[0]
        visitor.click(f"Show all of {name}")
        assert visitor.model(name, ENDS) == pytest.approx(home)


def test_an_exported_figure_has_its_title_and_legend(visitor):
    files = {}
    for kind in ("SVG", "PNG", "CSV"):
        folded = visitor.page.get_by_role("button", name=f"Download Landscape as {kind}")
        folded.locator("..").hover()
        files[kind] = visitor.download(f"Download Landscape as {kind}")
    words = set(ElementTree.fromstring(files["SVG"]).itertext())
    assert {"Landscape", "best path", "replicas", "x₀", "B"} <= words
    assert struct.unpack(">I", files["PNG"][16:20])[0] >= 2000
    assert b"\ninstanton," in files["CSV"]


def test_no_text_is_cut_and_no_plot_is_a_sliver(visitor):
    words = visitor.page.locator(".run pre, .verdict pre, .legend span, .legend b")
    visitor.click("Reset")
    visitor.click("Step")  # its story is the longest note
    for width in (1024, 1366):
        visitor.page.set_viewport_size({"width": width, "height": 768})
        for button in ("Present", "Stop presenting"):
            visitor.click(button)
            visitor.wait(1.5)
            visitor.screenshot(f"{width} after {button}")
            assert words.evaluate_all(CUT) == []
            frames = visitor.page.evaluate(FRAMES)
            assert len(frames) == 4
            assert all(across >= 170 and up >= 75 for _, across, up in frames), frames
    visitor.click("Play")


def test_what_does_not_apply_is_left_out_and_a_deadline_has_its_label(visitor):
    visitor.pick("Algorithm", "Crude")
    visitor.until(lambda: shown(visitor) == {"Landscape", "Level progression"})
    expect(visitor.page.get_by_text("Fair score").filter(visible=True)).to_have_count(0)
    visitor.pick("Example", rs.load("ou-tail").name)
    visitor.sees("How likely is the observable to be above 3")
    labels = "Object.fromEntries(model.data.text.map((text, n) => [text, model.data.align[n]]))"
    inward = {"x₀": "left", "target": "right"}
    visitor.until(lambda: visitor.model("Landscape labels", labels) == inward)
