"""The quasipotential solver: its time and its error on a closed form.

python -m tests.benchmarks.solver
"""

import time
from statistics import median

import numpy as np

import raresim_core as rs
from raresim_core.theory.quasipotential.costs import Costs
from tests.benchmarks.report import show

ROUNDS = 9
WINDOW = np.array([[-2.0, 0.0], [-1.0, 1.0]])
TARGET_SECONDS = 0.21 / 1.5  # at 257², for an error of at most 10⁻³


def seconds_for(work):
    began = time.thread_time()
    work()
    return time.thread_time() - began


if __name__ == "__main__":
    problem = rs.load("rotating-well", a=10, start=[-1, 0], avoid="1 < 0", window=WINDOW.tolist())
    for nodes in (65, 129, 257, 513):
        costs, has_target = Costs(problem, WINDOW, nodes), nodes == 257
        seconds = median(seconds_for(costs.solve_from_start) for _ in range(ROUNDS))
        show(
            f"{nodes}²: one solve", seconds, "s of CPU", most=TARGET_SECONDS if has_target else None
        )
        x, y = np.meshgrid(*costs.axes, indexing="ij")
        truth = (x * x - 1) ** 2 + y * y
        errors = (costs.from_start - truth)[truth < 0.8]  # outside B
        error = np.sqrt(np.mean(errors**2))
        show(f"{nodes}²: root-mean-square error", error, most=1e-3 if has_target else None)
