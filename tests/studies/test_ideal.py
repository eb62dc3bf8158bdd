import math

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.theory import ideal_laws as laws
from tests import exact


@pytest.mark.parametrize(
    ("law", "threshold", "kill"), [("norm", 4, 1), (stats.pareto(2), 100, 1), ("gamma(2)", 12, 7)]
)
def test_the_ideal_case(law, threshold, kill):
    found = rs.ideal(law, threshold, 50, kill, 4000, 1)
    assert exact.agrees(found.ratios.mean(), found.ratios.std() / 4000**0.5, 1)
    if kill == 1:
        mean, squares = -50 * found.log_probability, np.square(found.ratios - 1)
        assert exact.agrees(found.iterations.var(), mean * (2 / 4000) ** 0.5, mean)
        assert exact.agrees(
            squares.mean(), squares.std() / 4000**0.5, math.expm1(-found.log_probability / 50)
        )
        covers = [
            low < found.log_probability < high
            for low, high in (laws.log_interval(n, 50) for n in found.iterations)
        ]
        assert np.mean(covers) == pytest.approx(0.952, abs=4 * math.sqrt(0.05 / 4000))


def test_the_rate_functions():
    log_p, logs = -8.0, np.array([-11, -9, -7, -5.0])
    adaptive = laws.adaptive_rate(log_p, logs)
    assert (laws.crude_rate(log_p, logs) < laws.fixed_rate(log_p, logs, 5)).all()
    assert (laws.fixed_rate(log_p, logs, 5) < adaptive).all()
    assert laws.fixed_rate(log_p, logs, 10**5) == pytest.approx(adaptive, rel=1e-3)
    assert -stats.poisson.logpmf(-logs * 10**5, 8 * 10**5) / 10**5 == pytest.approx(
        adaptive, abs=1e-4
    )


@pytest.mark.parametrize("law", ["poisson(3)", "os", "gamma", stats.poisson(3), "norm(0, -1)"])
def test_the_ideal_case_needs_a_continuous_law(law):
    with pytest.raises(rs.ProblemError):
        rs.ideal(law, 5)
