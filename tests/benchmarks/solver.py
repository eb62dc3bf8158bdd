"""The quasipotential solver: its time and its error on a closed form.

python -m tests.benchmarks.solver
"""

import time

import numpy as np

import raresim_core as rs
from raresim_core.theory.quasipotential.costs import Costs
from tests.benchmarks.report import show

if __name__ == "__main__":
    problem = rs.load("rotating-well", a=10, start=[-1, 0], avoid="1 < 0")
    Costs(problem, np.array(problem.model.window), 33)
    for nodes in (65, 129, 257, 513):
        costs = Costs(problem, np.array(problem.model.window), nodes)
        began = time.perf_counter()
        costs.solve_from_start()
        show(
            f"{nodes}²: one solve",
            time.perf_counter() - began,
            "s",
            most=0.5 if nodes == 257 else None,
        )
        x, y = np.meshgrid(*costs.axes, indexing="ij")
        truth = (x * x - 1) ** 2 + y * y
        show(
            f"{nodes}²: mean error",
            np.nanmean(np.abs(costs.from_start - truth)[(truth > 0.3) & (truth < 0.75)]),
        )
