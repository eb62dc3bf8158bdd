"""One view plays every scene, and a notebook draws the same figures."""

import holoviews as hv
import numpy as np
import pytest

import raresim_core as rs
from app.controls.sidebar import Sidebar
from app.session.settings import Settings
from app.tabs.watch.tab import Watch
from app.tabs.watch.view import SCENES
from raresim_core.methods import ALGORITHMS
from raresim_core.running.recording import RECORDINGS
from tests.app.visiting import Visit

WELL = rs.load("double-well", replicas=20)


def curves(overlay):
    return {one.label: one.array() for one in overlay.traverse(specs=[hv.Curve])}


def played(visit):
    watch = visit.open(Watch)
    watch.transport.speed = 1e9
    visit.settle()
    scene = watch.showing.scene
    visit.until(lambda: scene.playback.at_end and scene.side_position == scene.position)
    return watch.showing


def test_every_family_has_a_recording_and_a_scene():
    assert {one.family for one in ALGORITHMS} == set(RECORDINGS) == set(SCENES)


@pytest.mark.slow
def test_a_notebook_draws_what_the_page_does():
    scene = played(Visit(WELL)).scene
    plots = dict(zip((one.title for one in scene.figures), rs.plot(WELL), strict=True))
    drawn = curves(plots["Level progression"])["this run"]
    assert len(drawn) > 20
    np.testing.assert_array_equal(drawn, scene.progression.measured.points)


@pytest.mark.slow
def test_a_set_round_the_start_has_a_hole_in_a_notebook():
    model = {"variables": ["x", "y"], "drift": ["-x", "-y"], "start": [0.3, 0]}
    model |= {"epsilon": 0.5, "dt": 0.01}
    event = {"avoid": "x^2 + y^2 <= 0.04", "target": "x^2 + y^2 >= 1"}
    problem = rs.Problem({"model": model, "event": event, "method": {"score": "x^2 + y^2"}})
    landscape, _ = rs.plot(rs.loss(problem, nodes=33))
    sets = landscape.traverse(specs=[hv.Polygons])
    assert [len(one.holes()[0][0]) for one in sets] == [0, 1]


def test_a_page_that_opens_with_a_fault_shows_the_last_settings_that_worked():
    visit = Visit(WELL)
    visit.settings.score = "x +* 2"
    view = played(visit)
    assert rs.run(WELL, seed=1).headline in view.says().headline
    assert not view.scene.progression.measured.is_empty


@pytest.mark.slow
def test_a_committor_is_not_called_too_steep_unless_it_is_scaled_up():
    def verdict(scale):
        problem = WELL.replace(algorithm="restart", score="committor", score_scale=scale)
        return played(Visit(problem)).says().verdict.sentence

    assert "too steep" not in verdict(1)
    assert "too steep" in verdict(1.2)


def test_a_faulty_potential_is_the_only_fault():
    settings = Settings(rs.load("headwind"))
    settings.param.update(dynamics_from="potential", potential="x^2 + dG*y")
    assert [error.key for error in settings.errors] == ["model.potential"]


def test_a_guess_is_called_one_until_it_is_changed():
    settings = Settings(WELL)
    sidebar = Sidebar(settings)
    assert not settings.guessed
    settings.kind = "terminal"
    [note] = [one.label for one in sidebar.view.parts if one.key == "guessed"]
    assert settings.threshold in note
    settings.threshold = "0.123"
    assert "threshold" not in settings.guessed
