import pytest

import raresim_core as rs
from tests import exact

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def open_problem(visitor, problem):
    text = problem.to_toml().encode()
    visitor.upload("Open", {"name": "p.toml", "mimeType": "text/plain", "buffer": text})


def test_a_weighted_ensemble_spreads_and_its_flux_settles(visitor):
    open_problem(visitor, rs.load("double-well-rate", epsilon=0.05, walkers=8))
    visitor.sees("Potential V")
    visitor.pick("Algorithm", "Weighted ensemble")
    visitor.sees("the crossing lasts")
    visitor.click("Step")
    visitor.click("Reset")
    visitor.until(lambda: 0 < len(visitor.data("goes on")) + len(visitor.data("splits")) <= 8)
    visitor.click("Step")
    visitor.sees("leaves 8 in each bin")

    visitor.pick("Speed", "4 ×")
    visitor.click("Play")
    visitor.until(
        lambda: visitor.data("merges") and max(visitor.data("goes on", "x"), default=0) > 0
    )
    sizes = visitor.data("goes on", "value")
    assert max(sizes) > 1.5 * min(sizes)
    assert len(set(visitor.data("edges of the bins", "x"))) > 5
    visitor.until(lambda: max(visitor.data("its mean: the rate", "x"), default=0) > 100)
    rate = 10 ** visitor.data("its mean: the rate")[-1]
    assert rate == pytest.approx(exact.double_well_rate(0.05), rel=0.5)

    visitor.type("Run time", "5")
    visitor.sees("The flux has not settled")


def test_cloning_shows_a_tilt_that_is_too_strong(visitor):
    open_problem(visitor, rs.load("ou-average", dt=0.05, algorithm="cloning"))
    visitor.sees("suits the threshold")
    visitor.pick("Speed", "Flat out")
    visitor.sees("t = 25,")
    visitor.until(lambda: visitor.data("died out") and visitor.data("replicas now"))
    visitor.type("Tilt k", "3")
    visitor.sees("The tilt 3 is too strong.")
    visitor.sees("t = 25, 1 first replica with descendants")
