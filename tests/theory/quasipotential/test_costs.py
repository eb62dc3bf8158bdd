import numpy as np
import pytest

import raresim_core as rs
from raresim_core.theory.quasipotential import marching
from raresim_core.theory.quasipotential.marching import make_front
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


@pytest.mark.parametrize("sigma", [[["1", "0.5"], ["0", "2"]], [["1 + x^2", "y/2"], ["0", "1"]]])
def test_hops_that_are_priced_together_cost_what_they_do_singly(monkeypatch, sigma):
    costs = costs_on(rs.load("maier-stein", sigma=sigma), 65)

    def all_moved(*given):
        front = make_front(*given)
        front.is_moved[:] = True
        return front

    monkeypatch.setattr(marching, "make_front", all_moved)
    for singly, together in zip(costs.solve_from_start(), costs.forward, strict=True):
        np.testing.assert_array_equal(singly, together)
