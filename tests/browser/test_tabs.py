import io
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

import raresim_core as rs
from app.session import links
from tests.browser.test_watch import MARKUP

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def test_apply_can_be_undone_and_a_table_is_uploaded(visitor):
    visitor.pick("Example", "Headwind")
    visitor.click("Judge")
    tilt = visitor.page.get_by_role("textbox", name="c", exact=True)
    before = tilt.input_value()
    visitor.click("Improve my score")
    visitor.click("Apply")
    expect(tilt).to_have_value("0")
    visitor.click("Undo")
    expect(tilt).to_have_value(before)
    visitor.click("Redo")
    visitor.sees("loses nothing")

    visitor.click("More")
    np.save(
        file := io.BytesIO(), np.linspace(-0.3, 1.2, 200)[:, None] + np.linspace(-2.4, 1.4, 200) / 2
    )
    visitor.upload(
        ".npz)",
        {"name": "score.npy", "mimeType": "application/octet-stream", "buffer": file.getvalue()},
    )
    visitor.sees("Poor score")
    visitor.click("More")
    visitor.type("Score ξ", "/etc/score.csv")
    visitor.sees("cannot name one")
    visitor.type("Score ξ", "table")
    visitor.click("Share")
    visitor.sees("too large for a link")
    assert rs.loads(visitor.download("Save the file")).table.values.shape == (200, 200)
    visitor.page.keyboard.press("Escape")


def test_comparing_stopping_saving_and_replaying(visitor, tmp_path):
    visitor.pick("Example", "Double well")
    visitor.click("Compare")
    visitor.type("Runs", "900000")
    visitor.sees("× 10")
    visitor.until(
        lambda: (
            visitor.page.get_by_role("button", name="Stop", exact=True).is_enabled()
            and visitor.page.locator("td").count()
        )
    )
    visitor.click("Stop")
    expect(visitor.page.get_by_role("button", name="Save study")).to_be_enabled()
    study = rs.load_study(visitor.download("Save study"))
    assert 0 < study.results[0].runs < 900_000
    assert (
        study.results[0].estimate
        == rs.run(rs.load("double-well"), study.results[0].runs, 1).estimate
    )

    found = rs.compare(
        rs.load("drifted-walk"), {MARKUP: "N=20", "=1+1": "N=30"}, 30, 5, out=tmp_path / "study"
    )
    visitor.upload("Open study", tmp_path / "study")
    expect(visitor.page.locator("td", has_text=MARKUP)).to_be_visible()
    assert b"\n'=1+1,6,0," in visitor.download("Runs as CSV")
    visitor.page.get_by_role("button", name="Download Every run (click one) as CSV").focus()
    assert b"\n'=1+1," in visitor.download("Download Every run (click one) as CSV")
    assert visitor.page.locator("img[src=x]").count() == 0
    overflow = (
        "(view => view.layout.bbox.height - view.el.offsetHeight)(Bokeh.index.find_one(model))"
    )
    for height in ("120px", ""):  # plots give way to long warnings, and take the room back
        visitor.wait(0.5)
        visitor.page.locator(".warnings").evaluate(
            "(pane, height) => { pane.style.minHeight = height }", height
        )
        visitor.until(lambda: abs(visitor.model("Study plot 3", overflow)) <= 1)

    result = found.results[0]
    run = int(result.ratios.argmax())
    place = result.log_estimates[run] / np.log(10), 0.6 * (run * 0.618034 % 1 - 0.5)
    visitor.page.mouse.click(*visitor.pixel("Every run", *place))
    visitor.pick("Speed", "Flat out")
    visitor.sees(f"p̂ = {rs.Result(result.problem, 5, 1, result.rows[run : run + 1], 0.0).headline}")


def test_extrapolating_in_dt(visitor):
    problem = rs.load("double-well", dt=0.05)
    visitor.upload(
        "Open", {"name": "p.toml", "mimeType": "text/plain", "buffer": problem.to_toml().encode()}
    )
    expect(visitor.field("Time step dt")).to_have_value("0.05")
    visitor.click("Compare")
    visitor.click("Extrapolate to dt → 0")
    visitor.sees(
        "As dt → 0 the estimates tend to "
        + rs.run(problem, 100, 1, extrapolate=True).limit.headline
    )


def test_the_link_the_script_the_keys_and_the_downloads(visitor, visit):
    problem = rs.load("double-well", name=f"'''\n{MARKUP}", epsilon=0.08)
    visitor.upload(
        "Open", {"name": "p.toml", "mimeType": "text/plain", "buffer": problem.to_toml().encode()}
    )
    visitor.type("Seed", "7")
    visitor.sees("loses nothing")
    visitor.field("Seed").blur()
    visitor.page.keyboard.press("s")
    visitor.sees("Play")
    visitor.page.keyboard.press("p")
    visitor.sees("Stop presenting")
    visitor.until(
        lambda: visitor.model("Landscape", "model.left[0].axis_label_text_font_size") == "16.8px"
    )
    visitor.screenshot("presenting")
    visitor.page.keyboard.press("p")
    visitor.page.keyboard.press(" ")
    visitor.sees("Pause")
    for kind, mark in (("SVG", b"<svg"), ("PNG", b"\x89PNG"), ("CSV", b"\nprogression,")):
        visitor.page.get_by_role("button", name=f"Download Level progression as {kind}").focus()
        assert mark in visitor.download(f"Download Level progression as {kind}")

    visitor.type("Score ξ", "x + (")
    visitor.sees("ends too early")
    visitor.click("Share")
    expect(visitor.page.get_by_role("img", name="QR code")).to_be_visible()
    copied = []
    for label in ("Copy link", "Copy as Python"):
        visitor.click(label)
        copied.append(visitor.page.evaluate("navigator.clipboard.readText()"))
    visitor.screenshot("share")
    visitor.page.keyboard.press("Escape")
    assert copied[0] == visitor.page.url
    printed = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", copied[1]],
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    assert printed.stdout.startswith(rs.run(problem, seed=7).describe())

    phone = visit(address=copied[0], width=390, height=800, has_touch=True)
    phone.sees("Mend the marked field")
    assert phone.page.evaluate("document.documentElement.scrollWidth") <= 390
    phone.click("Settings")
    expect(phone.field("Score ξ")).to_have_value("x + (")
    expect(phone.field("Seed")).to_have_value("7")
    assert (
        links.read_link({"problem": copied[0].split("problem=")[1].split("&")[0]}, None).problem
        == problem
    )
