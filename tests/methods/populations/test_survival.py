"""A strong tilt does no harm to cloning on survival, and does where paths can come back."""

import math

import pytest

import raresim_core as rs
from tests import exact


def cloned(reactions, start, observable="X"):
    event = {"kind": "terminal", "observable": observable, "threshold": 0.5, "horizon": 2}
    tables = {"model": {"reactions": reactions, "start": start}, "event": event}
    method = {"algorithm": "cloning", "tilt": 20, "interval": 0.01}
    return rs.run(rs.Problem(tables | {"method": method}), 100, seed=1)


@pytest.mark.parametrize(
    ("reactions", "start", "observable"),
    [(["X -> : 12"], {"X": 1}, "X"), (["-> X: 12"], {"X": 0}, "where(X < 1, 1, 0)")],
)
def test_survival_gets_no_caution(reactions, start, observable):
    result = cloned(reactions, start, observable)
    exact.assert_agrees(result, math.exp(-24))
    assert "strong-tilt" not in result.cautions


@pytest.mark.parametrize(
    ("reactions", "start", "truth"),
    [
        (["X -> Y: 12", "Y -> X: 0.01"], {"X": 1, "Y": 0}, 0.01 / 12.01),  # it can come back
        (["X -> : 3"], {"X": 3}, 1 - (1 - math.exp(-6)) ** 3),  # it can fall, and still count
    ],
)
def test_other_events_keep_it(reactions, start, truth):
    result = cloned(reactions, start)
    assert result.estimate < truth / 100
    assert "strong-tilt" in result.cautions
