"""Every example, with every algorithm that the sidebar offers for it, gives something to watch.

A few of the pairs are tried by default. `pytest --exhaustive` tries them all, in some minutes.
"""

import random
import threading
import time

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import raresim_core as rs
from app.session import jobs
from app.session.examples import example, titles
from app.session.limits import ROOM
from app.session.settings import Settings
from app.tabs import base, pilots
from app.tabs.landscape import LandscapePanel
from app.tabs.watch import view
from app.tabs.watch.tab import Watch
from raresim_core.methods import algorithm_of, algorithms_for
from raresim_core.scores.suiting import suited_score

PAIRS = [
    (name, algorithm)
    for name in titles()
    for problem in [example(name)]
    for algorithm in algorithms_for(problem.event.kind, problem.model.dynamics)
]
HARD = [
    ("maier-stein", "restart"),
    ("tandem", "restart"),
    ("gene-burst", "weighted-ensemble"),
    ("headwind", "weighted-ensemble"),
    ("brownian-tail", "weighted-ensemble"),
]
SOME = list(dict.fromkeys([*HARD, *random.Random(1).sample(PAIRS, 8)]))
SCENERY = {"A", "B", "the event", "start", "handles", "contours", "level sets", "edges of the bins"}


@pytest.fixture(autouse=True)
def in_a_room_without_verdicts(monkeypatch):
    """Pilots have a room's budget. Judging is tested elsewhere, and takes longer than the run."""
    monkeypatch.setattr(pilots, "LIMITS", ROOM)
    monkeypatch.setattr(view, "SIDE_SECONDS", 0)
    monkeypatch.setattr(view.View, "judge", view.View.stop_judging)
    monkeypatch.setattr(LandscapePanel, "solve", lambda panel, problem: None)


def frame(tab):
    tab.jobs.deliver()
    tab.frame(1)
    return tab.showing.says()


def until(tab, condition):
    while not condition(frame(tab)):
        time.sleep(0.02)


def watch(settings):
    tab = Watch(settings, jobs.Jobs(), print)
    tab.transport.speed = 1e9
    frame(tab)
    return tab


def played_out(tab):
    until(tab, lambda _: not tab.jobs.running(view.RUN))
    return [frame(tab) for _ in range(10)][-1]  # paths are drawn a few families at a time


def has_data_in_view(figure):
    (left, right), (bottom, top) = figure.shown_ends
    layers = [layer for sheet in figure._sheets for layer in sheet.layers]
    points = [layer.points for layer in layers if layer.name not in SCENERY]
    x, y = np.concatenate([np.empty((0, 2)), *points]).T
    is_image = not points and figure.shading.shade is not None
    return is_image or np.any((left <= x) & (x <= right) & (bottom < y) & (y <= top))


def pytest_generate_tests(metafunc):
    if "algorithm" in metafunc.fixturenames:
        pairs = PAIRS if metafunc.config.getoption("exhaustive") else SOME
        metafunc.parametrize(("name", "algorithm"), pairs)


@pytest.mark.slow
def test_it_gives_an_estimate_with_full_plots_or_says_why_not(name, algorithm):
    settings = Settings(example(name))
    settings.algorithm = algorithm
    tab = watch(settings)
    words, shown = played_out(tab), tab.showing.scene
    assert settings.error is None
    result = shown.result
    assert result.status == "ok"
    assert result.headline in words.headline
    if result.log10_estimate is None:
        assert algorithm == "crude"
        assert "the estimate is 0" in words.note
    elif not result.warnings:
        usual = rs.run(example(name), runs=algorithm_of(example(name)).usual_runs // 10, seed=2)
        assert usual.log10_estimate is None or abs(result.log10_estimate - usual.log10_estimate) < 1
    assert [one.title for one in tab.shown if one._notice or not has_data_in_view(one)] == []
    if generations := getattr(shown, "generations", None):
        assert generations[-1].time <= (settings.problem.event.horizon or np.inf) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "changes", "suited"),
    [
        ("ou-exit", {}, None),
        ("ou-exit", {"score": "1.3*x^2"}, "committor"),
        ("ou-exit", {"score": "x^2/2"}, "committor"),
        ("ou-exit", {"score": "x^2/2", "score_scale": 2}, None),
        ("ou-exit", {"score": "x^2/2", "algorithm": "ams"}, None),
        ("ou-exit", {"score": "min(x^2, 0.2)", "algorithm": "ams"}, "committor"),
        ("ou-exit", {"score": "min(x^2, 5)", "algorithm": "ams"}, None),
        ("ou-exit", {"score": "min(x^2, 0.2)", "algorithm": "crude"}, None),
        ("ou-corner", {"algorithm": "fms"}, "learned"),
        ("futile-cycle", {"algorithm": "restart"}, "committor"),
        ("duffing", {"algorithm": "splitting"}, "learned"),
    ],
)
def test_a_score_gives_way_only_if_the_algorithm_cannot_use_it(name, changes, suited):
    assert suited_score(rs.load(name, **changes)) == suited


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "labels"),
    [
        ({"kind": "exit", "domain": "X < 14", "horizon": 3}, ["time t", "X"]),
        ({"avoid": "X <= 0", "target": "X >= 14"}, ["X", "time t"]),
    ],
)
def test_a_species_that_never_changes_is_no_axis(event, labels):
    model = {"reactions": ["S -> S + X: 5", "X -> : 1"], "start": {"S": 1, "X": 5}}
    tab = watch(Settings(rs.Problem({"model": model, "event": event, "method": {"score": "X"}})))
    played_out(tab)
    assert tab.showing.scene.landscape.plane.labels == labels
    assert has_data_in_view(tab.showing.scene.landscape)


def test_a_job_is_said_to_be_compiling_only_while_it_is():
    running, began, may_end = jobs.Jobs(), threading.Event(), threading.Event()

    def work(job):
        job.doing("Counting")
        with global_compiler_lock:
            pass
        began.set()
        may_end.wait()

    with global_compiler_lock:
        running.start("it", work, print)
        while running.doing("it") != jobs.COMPILING:
            time.sleep(0.01)
    began.wait()
    assert running.doing("it") == "Counting"
    may_end.set()


@pytest.mark.slow
def test_an_endless_wait_says_why_dims_the_old_plots_and_can_be_cancelled(monkeypatch):
    monkeypatch.setattr(base, "PATIENCE", 0)
    settings = Settings(rs.load("maier-stein", algorithm="restart", score="committor"))
    tab = watch(settings)
    played_out(tab)
    assert not any("stale" in one.box.css_classes for one in tab.shown)

    settings.score = "3*x"
    until(tab, lambda words: words.detail.startswith("Running:") and "may not end" in words.note)
    assert all("stale" in one.box.css_classes for one in tab.shown)
    tab._end_run.__panel__().parts[-1].act()
    assert frame(tab).headline == "Cancelled"
    assert {one._notice for one in tab.shown} == {"Cancelled."}
    assert not tab.jobs.running(view.RUN)

    tab.play_or_pause()
    assert frame(tab).headline != "Cancelled"
    assert tab.jobs.running(view.RUN)
    tab.jobs.cancel()
