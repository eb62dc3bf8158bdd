import numpy as np
import pytest

import raresim_core as rs

HEADWIND = rs.load("headwind")


@pytest.mark.slow
def test_two_clones():
    found = rs.two_clones(HEADWIND, 100_000, 1, epsilons=[0.8, 0.6, 0.1], dt=2e-4)
    assert (np.abs(found.measured - found.predicted) < 4 * found.errors)[:2].all()
    assert np.isnan(found.measured[2])
    assert found.limit == pytest.approx(0.8 - 4, abs=0.01)
    assert found.predicted[2] == pytest.approx(found.limit, abs=0.1)
