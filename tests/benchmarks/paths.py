"""Loss by least action, and the search for routes: how long a person waits.

python -m tests.benchmarks.paths
"""

import time
from statistics import median

import raresim_core as rs
from raresim_core.scores import routes as surveys
from raresim_core.scores.learning.effort import Effort
from raresim_core.theory.action import routes
from tests.benchmarks.report import show
from tests.scores.test_routes import HIDDEN
from tests.theory.loss.test_by_paths import hidden

ROUNDS = 3
PLANE = rs.load("maier-stein", score="x")
DRIFT = ["x - x^3 - 10*x*y^2", "-(1 + x^2)*y"]


def seconds_for(work, keeps_routes=False):
    found = []
    for _ in range(ROUNDS):
        surveys._kept.cache_clear()
        if not keeps_routes:
            routes._kept.cache_clear()
        began = time.perf_counter()
        work()
        found.append(time.perf_counter() - began)
    return median(found)


if __name__ == "__main__":
    turned = hidden(DRIFT, PLANE.model.start, PLANE.event.avoid, PLANE.event.target, "x", 8)
    show("Loss in 8 variables", seconds_for(lambda: rs.loss(turned)), "s")
    show("the same for a retyped score", seconds_for(lambda: rs.loss(turned), True), "s", most=1.5)
    for name, (problem, *_) in HIDDEN.items():
        seconds = seconds_for(lambda problem=problem: surveys.survey(problem, Effort(budget=3)))
        show(f"a study's search for routes: {name}", seconds, "s", most=3)
    field = rs.load("allen-cahn", variables="u[64]", window=None)
    show("Loss for a field of 64 sites", seconds_for(lambda: rs.loss(field)), "s", most=20)
