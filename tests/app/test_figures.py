"""What is drawn, without a browser."""

import numpy as np
import pytest

import raresim_core as rs
from app.figures.chart import Chart, Scale, Series
from app.figures.chart_figure import ChartFigure
from app.figures.fields import FieldCharts
from app.figures.landscape.base import LETTER, Placer
from app.figures.landscape.plane import Plane, default_axes, ranges
from app.figures.particles import ParticleCharts
from app.session.playback import Snapshot
from raresim_core.scores.replays import watch


def problem_of(model, event, **method):
    plain = {"epsilon": 0.5, "dt": 0.01}
    return rs.Problem({"model": plain | model, "event": event, "method": method})


def plane_of(problem, **options):
    return Plane(problem, default_axes(problem), ranges(problem, None), **options)


def test_curves_share_a_renderer_and_only_changes_are_sent():
    figure, x = ChartFigure("Test"), np.arange(3)

    def display(last):
        series = [Series(x, x + n, "line", "blue") for n in (0, 1, last)]
        figure.display(Chart("Test", "", Scale("x"), Scale("y"), series))
        return figure.send()

    assert figure.canvas.renderers == []
    assert display(2)
    [renderer] = figure.canvas.renderers
    first = renderer.data_source.data["ys"][0]
    assert not display(2)
    assert display(5)
    assert renderer.data_source.data["ys"][0] is first
    assert renderer.data_source.data["ys"][2].tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("name", "is_equal"),
    [("maier-stein", True), ("duffing", False), ("double-well", False), ("heavy-well", False)],
)
def test_axes_are_equal_where_the_variables_are_alike(name, is_equal):
    assert plane_of(rs.load(name)).is_equal == is_equal


def test_inertia_opens_in_the_phase_plane():
    model = {"dynamics": "underdamped", "variables": ["a", "b"], "potential": "a^2 + b^2"}
    model |= {"friction": 1, "start": [0, 0]}
    problem = problem_of(model, {"kind": "exit", "domain": "a < 2", "horizon": 1}, score="a")
    assert plane_of(problem).labels == ["a", "v_a"]


def test_a_path_that_wraps_is_not_drawn_across_the_picture():
    model = {"variables": ["turn", "h"], "drift": ["400", "-h"], "start": [0, 0]}
    model |= {"periodic": {"turn": [0, 360]}}
    problem = problem_of(model, {"kind": "exit", "domain": "h < 1.5", "horizon": 3}, score="h")
    run = watch(problem, 1)
    run.finish()
    split = watch(problem.replace(algorithm="restart"), 1)
    split.finish()
    charts = ParticleCharts([split])
    [first] = [one for one in charts.paths(3, (0, 1)).series if one.label == "first particle"]
    for turns in (plane_of(problem).project(run.path(0, 80).points)[:, 0], first.x):
        assert np.nanmax(turns) - np.nanmin(turns) > 300
        assert np.nanmax(np.abs(np.diff(turns))) < 40


def test_a_field_shows_its_leader_and_the_profiles_at_the_level():
    model = {"variables": ["heat[12]"], "drift": ["-heat[i]"], "start": [0]}
    event = {"kind": "hitting", "avoid": "mean(heat) < -0.05", "target": "mean(heat) > 0.4"}
    problem = problem_of(model, event, score="mean(heat)", replicas=20)
    run = watch(problem, 1)
    run.finish()
    snapshot = Snapshot(run, run.entries[: len(run.entries) // 2])
    charts = FieldCharts(run, problem.model.fields[0])
    for entry in charts.waiting(snapshot):
        charts.prepare(entry)
    assert len(charts.leader(snapshot).shade.bands) == 12
    *families, _ = charts.profiles(snapshot).series
    profiles = np.concatenate([one.y for one in families]).reshape(-1, 13)[:, :-1]
    assert len(profiles) == 20
    assert (profiles.mean(axis=1) >= snapshot.level - 1e-6).all()


def test_what_a_plane_leaves_out_follows_the_visited_states():
    model = {"variables": ["a", "b", "c"], "drift": ["-a", "-b", "-c"], "start": [0, 0, 5]}
    event = {"kind": "exit", "domain": "a + b < 3", "horizon": 1}
    problem = problem_of(model, event, score="c")
    a, b = np.random.default_rng(1).uniform(-1, 1, (2, 200))
    visited = np.column_stack([a, b, 5 + a - 2 * b, 0 * a, 0 * a])
    place, score = np.array([0.2, -0.3]), problem.formulas.score
    assert plane_of(problem).evaluate(score, place) == 5
    assert plane_of(problem, visited=visited).evaluate(score, place) == pytest.approx(5.8)


def test_labels_stay_inside_the_picture():
    random, ends = np.random.default_rng(1), np.array([[100, 300], [-1e-3, 0]])
    for _ in range(50):
        shares = random.choice([0, 0.02, 0.5, 0.97, 1], (2, 2))
        first, last = ends[:, 0] + shares * np.ptp(ends, axis=1)
        placer = Placer(ends)
        line = np.linspace(first, last, 30)
        for label in (placer.at("target", first), *placer.along("lucky path", line, "ink", 1)):
            width = LETTER * len(label.text)
            middle = (label.x - 100) / 200 + label.side * width / 2
            assert width / 2 <= middle + 1e-9 <= 1 - width / 2 + 2e-9
