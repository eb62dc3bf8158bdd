import numpy as np

import raresim_core as rs
from raresim_core.theory.quasipotential.window import costs_on


def test_the_order_of_convergence_with_a_strong_rotation():
    problem, errors = rs.load("rotating-well", a=10, start=[-1, 0], avoid="1 < 0"), []
    for nodes in (65, 129, 257):
        costs = costs_on(problem, nodes)
        x, y = np.meshgrid(*costs.axes, indexing="ij")
        truth = (x * x - 1) ** 2 + y * y
        errors.append(np.nanmean(np.abs(costs.from_start - truth)[(truth > 0.3) & (truth < 0.75)]))
    assert errors[0] / errors[2] > 4**1.5
    assert errors[2] < 1e-3
