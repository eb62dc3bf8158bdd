"""The sidebar offers what the declarations say."""

import pytest

import raresim_core as rs
from app.controls.sidebar import Sidebar
from app.session.settings import Settings
from raresim_core.methods import algorithm_of
from raresim_core.problem import values
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.dynamics.diffusion import Diffusion
from raresim_core.problem.keys import Key

DRAG = Key("model", "drag", values.positive, "Drag", "For this test.", None)


class Dragged(Diffusion):
    name = "dragged"
    title = "Dragged"
    needs = ("dt", "drag")
    new_keys = (DRAG,)

    def starting_texts(self, bounds):
        return super().starting_texts(bounds) | {"drag": "2"}


@pytest.fixture
def dragged():
    dynamics = Dragged()
    DYNAMICS.add(dynamics)
    yield
    DYNAMICS.remove(dynamics)


@pytest.mark.parametrize("name", ["maier-stein", "queue", "metropolis-well", "franz", "ou-average"])
def test_every_key_that_is_used_has_a_field(name):
    problem = rs.load(name)
    fields = Sidebar(Settings(problem)).unfold()
    kind, dynamics = problem.kind, problem.dynamics
    used = kind.needs + kind.takes + dynamics.needs + dynamics.takes + algorithm_of(problem).keys
    assert set(used) <= set(fields)


def test_a_dynamics_that_is_registered_later_is_offered_with_its_key(dragged):
    settings = Settings(rs.load("double-well"))
    sidebar = Sidebar(settings)
    assert sidebar.options("dynamics")["Dragged"] == "dragged"
    settings.dynamics = "dragged"
    assert (settings.error, settings.problem.model[DRAG]) == (None, 2)
    sidebar.unfold()["drag"].input.value = "3"
    assert settings.problem.model[DRAG] == 3


def test_a_new_event_lies_around_a_start_that_is_far_from_zero():
    model = {
        "variables": ["p"],
        "drift": ["101325 - p"],
        "start": [101325],
        "dt": 0.01,
        "epsilon": 1,
    }
    event = {"kind": "exit", "domain": "p < 101329", "horizon": 1}
    settings = Settings(rs.Problem({"model": model, "event": event, "method": {"score": "p"}}))
    settings.kind = "hitting"
    assert settings.error is None
    assert not settings.problem.starts_in_target
