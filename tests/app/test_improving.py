from unittest.mock import Mock

import pytest

import raresim_core as rs
from app.session.settings import Settings
from app.tabs.judge.improving import Improver


@pytest.mark.parametrize(
    ("parameters", "arguments"), [({}, "learn=True, seed=7"), ({"seed": 0.5}, "learn=True")]
)
def test_the_script_leaves_a_parameter_named_seed_alone(parameters, arguments):
    improver = Improver(Settings(rs.load("duffing", parameters=parameters), seed=7), Mock(), print)
    improver.start()
    assert improver.script == [f"print(rs.improve(problem, {arguments}).describe())"]
