"""How soon the page grades a score that no grid can judge, and how soon it has a better one.

Times run from the click to the words in the browser. The server is warm, and each round has a
problem that it has not seen: the same model, with another number of replicas.

python -m tests.benchmarks.judge_page
"""

import re
import time
from statistics import median

from playwright.sync_api import sync_playwright

import raresim_core as rs
from tests.benchmarks.report import show
from tests.browser.driver import Visitor, launch, serving

ROUNDS = 5
GRADE = re.compile("(Good|Fair|Poor) score")


def one_round(visitor, problem):
    visitor.pick("Example", "Double well")
    visitor.sees("loses nothing")
    visitor.sees("the ideal, so")
    content = problem.to_toml().encode()
    began = time.monotonic()
    visitor.upload("Open", {"name": "p.toml", "mimeType": "text/plain", "buffer": content})
    visitor.until(lambda: "nothing" not in (said := visitor.text("verdict")) and GRADE.match(said))
    graded = time.monotonic()
    visitor.click("Improve my score")
    visitor.until(visitor.page.get_by_role("button", name="Apply").is_visible)
    return graded - began, time.monotonic() - graded


def measure(visitor):
    for name in ("duffing", "futile-cycle"):
        problems = [rs.load(name, replicas=100 + extra) for extra in range(ROUNDS + 1)]
        _, *warm = (one_round(visitor, problem) for problem in problems)
        grades, improvements = zip(*warm, strict=True)
        show(f"{name}: a first grade", median(grades), "s", most=3)
        show(f"{name}: an improved score", median(improvements), "s", most=15)


if __name__ == "__main__":
    with sync_playwright() as playwright, serving() as started:
        measure(Visitor(launch(playwright), started.address + "app?tab=Judge"))
