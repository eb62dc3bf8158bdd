"""The page in Chromium, with a warm server.

Times run from the key or the click to the data in the browser.

python -m tests.benchmarks.page
"""

from itertools import dropwhile
from statistics import median

import psutil
from playwright.sync_api import sync_playwright

from tests.benchmarks.report import show
from tests.browser.driver import Visitor, launch, serving

# Notes when a source gets data, in the browser itself, since polling would slow it down.
LISTEN = """() => {
  window.seen = []
  document.addEventListener("keydown", () => {
    window.began = performance.now()
    window.seen = []
  }, true)
  const last = {}
  raresim.model("frame").properties.tags.change.connect(() => {
    for (const name of ["loss", "peaks"]) {
      const y = Array.from(plots.layer(name)?.y ?? []).filter(Number.isFinite)
      if (`${y}` != last[name]) seen.push([name, y.length, (performance.now() - began) / 1000])
      last[name] = `${y}`
    }
  })
  window.began = 0
}"""
PAUSE = """(button) => new Promise((resolve) => {
  const began = performance.now()
  const look = () => {
    if (/Play/.test(button.innerText)) resolve((performance.now() - began) / 1000)
    else setTimeout(look, 5)
  }
  button.click()
  look()
})"""


def times(visitor, label, text, source):
    """When the source got new data. What it held before is gone once it shrinks."""
    visitor.click("Reset")
    visitor.wait(2)
    before = len(visitor.data(source))
    visitor.type(label, text)
    visitor.wait(4)
    seen = [
        (size, seconds) for name, size, seconds in visitor.page.evaluate("seen") if name == source
    ]
    return [seconds for size, seconds in dropwhile(lambda one: one[0] >= before, seen) if size]


def measure(visitor, server):
    visitor.until(lambda: visitor.data("progression")[1:] and visitor.data("loss"))
    visitor.wait(12)
    visitor.page.evaluate(LISTEN)
    visitor.click("Reset")
    first = visitor.model("frame", "model.tags[0]")
    visitor.wait(8)
    show(
        "frames a second, with 100 replicas",
        (visitor.model("frame", "model.tags[0]") - first) / 8,
        least=20,
    )
    pauses = []
    for _ in range(3):
        visitor.click("Reset")
        visitor.wait(1)
        pauses.append(visitor.page.get_by_role("button", name="Pause").evaluate(PAUSE))
        visitor.click("Play")
    show("Pause shows", median(pauses), "s", most=0.3)
    found = [
        times(visitor, "Score ξ", score, "loss") for score in ("x", "x + y^2", "(x+1)^2 + 3*y^2")
    ]
    show("a retyped score: the first Loss", median(one[0] for one in found), "s", most=0.5)
    show("a retyped score: the refined Loss", median(one[-1] for one in found), "s", most=3)
    visitor.click("Potential V")
    visitor.type("Noise ε", "0.05")
    found = [times(visitor, "Potential V", f"(x^2 - 1)^2/4 + {n}*y^2", "peaks") for n in (2, 3, 4)]
    show("a retyped potential is running", median(one[0] for one in found), "s", most=1.5)

    visitor.pick("Speed", "4 ×")
    process, sizes = psutil.Process(server.pid), []
    for _ in range(24):
        visitor.click("Again")
        visitor.wait(1)
        sizes.append(process.memory_info().rss / 1e6)
    show("the server after 12 runs", sizes[11], "MB")
    show("the server after 24 runs", sizes[-1], "MB")


if __name__ == "__main__":
    with sync_playwright() as playwright, serving() as started:
        measure(Visitor(launch(playwright), started.address), started)
