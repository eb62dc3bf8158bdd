import numpy as np
import pytest

import raresim_core as rs
from tests import exact


def test_reactive_paths_of_brownian_motion():
    # Given that it reaches 1 before 0, its mean duration from x is (1 − x²)/3,
    # and 2y(1 − y) is its Green function.
    problem = rs.load(
        "headwind", drift=[0, 0], epsilon=1, dt=1e-4, avoid="x <= 0", start=[0.02, 0], c=0
    )
    found = rs.reactive_paths(problem, 40, 1, window=[[0, 1], [-3, 3]], replicas=50)
    assert exact.agrees(*found.mean("t"), 1 / 3, slack=0.025)  # steps overshoot each end by 0.006
    assert exact.agrees(*found.mean("y^2"), 1 / 3, slack=0.025)
    assert found.density.sum(axis=1).reshape(4, -1).sum(axis=1) == pytest.approx(
        np.array([5, 11, 11, 5]) / 32, abs=0.03
    )
