import numpy as np
import pytest

import raresim_core as rs

STEIN = rs.load("maier-stein")


@pytest.mark.slow
def test_shares_from_runs_agree_with_the_grid():
    problem = STEIN.replace(epsilon=0.04, replicas=200)
    grid = rs.predict(problem).shares
    levels = np.array([0.2, 0.35, 0.5, 0.7, 2])
    expected = np.diff(np.interp(levels, grid.levels, np.append(0, grid.parts.cumsum())))
    found = rs.variance_shares(problem, 200, 1, levels=levels)
    assert (np.abs(found.parts - expected) < 4 * found.errors + 0.1 * expected).all()
    assert (found.errors < 0.2 * expected).all()
