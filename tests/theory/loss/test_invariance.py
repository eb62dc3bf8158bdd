import math

import numpy as np
import pytest

import raresim_core as rs
from tests import exact

HEADWIND = rs.load("headwind")
STEIN = rs.load("maier-stein")


def drawn(*ranges):
    return (
        np.random.default_rng(1).uniform(*np.transpose(ranges), (4, len(ranges))).round(3).tolist()
    )


def sheared(shear, stretch):
    """Headwind in the coordinates u = x + shear·y and v = exp(stretch·y), with σ carried along."""
    y = f"(log(v)/{stretch})"
    x = f"(u - ({shear})*{y})"
    window = [
        [-0.3 - 2.4 * abs(shear), 1.2 + 2.4 * abs(shear)],
        [math.exp(-2.4 * stretch), math.exp(1.4 * stretch)],
    ]
    return HEADWIND.replace(
        variables=["u", "v"],
        start=[0, 1],
        sigma=[[1, shear], [0, f"{stretch}*v"]],
        score=f"{x} + {y}/2",
        avoid=f"{x} <= -0.2",
        target=f"{x} >= 1",
        window=window,
    )


@pytest.mark.parametrize(("weight", "tilt"), drawn((0.5, 6), (-1, 1)))
def test_bounds_and_increasing_functions(weight, tilt):
    score = f"sqrt((x+1)^2 + {weight}*y^2) + {tilt / 4}*y"
    loss = rs.loss(STEIN, nodes=65, score=score)
    assert min(loss.loss_under.min(), loss.loss_over.min()) >= 0
    assert loss.max_loss <= loss.cost
    again = rs.loss(STEIN, nodes=65, score=f"exp(3*({score}))", at=np.exp(3 * loss.levels))
    assert np.abs(again.loss - loss.loss).max() <= loss.error


@pytest.mark.parametrize(
    ("shear", "stretch"), [(-0.1, 0.25), (-0.085, 0.319), *drawn((-0.3, 0.3), (0.1, 0.4))]
)
def test_coordinates_do_not_matter_and_the_error_is_honest(shear, stretch):
    loss = rs.loss(sheared(shear, stretch), nodes=129)
    assert (
        np.abs(loss.loss - exact.headwind_loss(loss.levels)).max()
        <= max(loss.error, 2e-3 * loss.cost)
        < 0.06
    )
