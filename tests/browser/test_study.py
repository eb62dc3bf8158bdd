"""A study belongs to its problem, from one tab to the next."""

import ast
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

import raresim_core as rs
from app.session import links

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def table(visitor):
    """A row for each candidate, by the columns' headings."""
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    rows = visitor.page.locator("tr").evaluate_all(cells)
    return by_heading([[cell.lstrip("● ") for cell in row] for row in rows])


def by_heading(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def printed(visitor):
    """By Share's script."""
    visitor.click("Share")
    visitor.click("Copy as Python")
    code = visitor.page.evaluate("navigator.clipboard.readText()")
    visitor.page.keyboard.press("Escape")
    command = [sys.executable, "-X", "utf8", "-c", code]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout


def exported(visitor, title, kind):
    visitor.page.get_by_role("button", name=f"Download {title} as {kind}").first.focus()
    return visitor.download(f"Download {title} as {kind}")


def words_in(svg):
    return set(ElementTree.fromstring(svg).itertext())


def test_a_study_is_stopped_goes_on_is_replayed_and_opens_again(visitor):
    problem = rs.load("double-well", epsilon=0.2, dt=0.01, replicas=20)
    text = problem.to_toml().encode()
    visitor.upload("Open", {"name": "p.toml", "mimeType": "text/plain", "buffer": text})
    expect(visitor.field("Time step dt")).to_have_value("0.01")
    visitor.click("Compare")
    visitor.type("Candidates", "N=10 | x^3")
    visitor.type("Runs", "900000")
    visitor.until(lambda: [row["candidate"] for row in table(visitor)] == ["N=10", "x^3"])
    visitor.sees("runs are done")
    visitor.click("Stop")
    visitor.sees("Go on keeps the runs")
    stopped = table(visitor)
    visitor.screenshot("a stopped study")
    output = printed(visitor)
    rows = [ast.literal_eval(line) for line in output.splitlines() if line.startswith("[")]
    assert by_heading(rows) == stopped
    assert any(
        "A sample: " in text for text in words_in(exported(visitor, "Every run (click one)", "SVG"))
    )
    assert {"N=10", "x^3", "density"} <= words_in(exported(visitor, "Histograms", "SVG"))

    visitor.click("Replay the outlier")
    visitor.sees("Your settings are unchanged")
    visitor.screenshot("a replay")
    expect(visitor.field("Score ξ")).to_have_value(problem.method.score)
    expect(visitor.field("Replicas N")).to_have_value("20")
    visitor.until(lambda: "&of=" in visitor.page.url)
    link = links.read_link(links.fields_of(visitor.page.url.partition("?")[2]), None)
    assert (link.problem, link.seed) == (problem, 1)
    visitor.click("Back to the study")
    visitor.sees("Go on keeps the runs")
    assert table(visitor) == stopped

    def runs():
        return int(table(visitor)[0]["runs"].replace(",", ""))

    before = runs()
    visitor.click("Go on")
    visitor.until(lambda: runs() != before)
    assert runs() > before
    visitor.type("Runs", "40")
    visitor.until(lambda: runs() == 40)
    expect(visitor.page.get_by_role("button", name="Stop", exact=True)).to_be_disabled()
    whole, saved = table(visitor), visitor.download("Save study")

    visitor.pick("Example", "Headwind")
    visitor.upload("Open study", {"name": "s.sqlite", "mimeType": "text/plain", "buffer": saved})
    expect(visitor.field("Time step dt")).to_have_value("0.01")
    expect(visitor.field("Runs")).to_have_value("40")
    expect(visitor.field("Candidates")).to_have_value("N=10 | x^3")
    visitor.click("Run")
    visitor.until(lambda: table(visitor) == whole)


def test_the_offer_lasts_and_apply_keeps_the_slider_as_it_was(visitor):
    visitor.pick("Example", "Headwind")
    visitor.click("Judge")
    visitor.sees("Poor score")
    visitor.click("Improve my score")
    visitor.sees("Apply makes it yours")
    visitor.click("Two clones")
    visitor.click("Cancel the clones")
    visitor.click("Watch")
    visitor.sees("Pause")
    visitor.click("Judge")
    visitor.sees("Apply makes it yours")
    visitor.screenshot("the offer")
    visitor.click("Apply")
    visitor.sees("loses nothing")
    assert "level l of the score ξ" in words_in(exported(visitor, "Loss", "SVG"))
    assert b"\nLoss_O," in exported(visitor, "Loss", "CSV")
    visitor.click("Compare")
    expect(visitor.field("Candidates")).to_have_value("x + c*y | x | x + 0.5*y")
