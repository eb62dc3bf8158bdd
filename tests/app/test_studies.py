"""A study belongs to its problem, and its script gives what is on the screen."""

import numpy as np
import pytest

import raresim_core as rs
from app.session import jobs
from app.session.limits import ROOM
from app.tabs import pilots
from app.tabs.compare import tasks
from app.tabs.compare.presets import LIMIT, presets_for
from app.tabs.compare.tab import Compare
from app.tabs.watch.tab import Watch
from tests.app.visiting import Visit, button, said

pytestmark = pytest.mark.slow

WELL = rs.load("double-well", epsilon=0.2, replicas=20, dt=0.01)


def studying(problem=WELL, title="Compare: Replicas N", **texts):
    visit = Visit(problem)
    visit.open(Compare).ask_for(title, texts)
    return visit


def press(visit, label):
    (button(visit.tab._controls, label) or button(visit.tab._files, label)).act()


def shown(visit):
    return visit.tab._display.comparison


def assert_script_gives_the_table(visit):
    display = visit.tab._display
    assert visit.printed().startswith("\n".join([*map(str, display.table), display.verdict]))


def assert_same_runs(one, other):
    assert len(one.results) == len(other.results)
    for mine, theirs in zip(one.results, other.results, strict=True):
        assert np.array_equal(mine.log_estimates, theirs.log_estimates)


@pytest.fixture
def stopping(monkeypatch):
    """Each slice of work is short and is reported, and Stop is pressed after one with runs."""
    advance, visits = tasks.advance_all, []

    def advance_and_stop(studies, seconds):
        found = advance(studies, 0.002)
        if visits and studies[0].finished >= 25:
            visits.pop().jobs.stop("study")
        return found

    monkeypatch.setattr(tasks, "advance_all", advance_and_stop)
    return visits


def test_a_replay_only_shows_a_run():
    visit = studying(candidates="N=10 | x^3; N=30", runs="30")
    visit.settle()
    compare, before = visit.tab, shown(visit)
    press(visit, "Replay the outlier")
    assert (visit.went, visit.settings.problem, visit.settings.seed_value) == (["Watch"], WELL, 1)
    result = max(before.results, key=lambda one: one.ratios.max())
    run = int(result.ratios.argmax())
    watch = visit.open(Watch)
    visit.settle()
    assert watch.showing.scene.playback.run.result.log_estimates == result.log_estimates[run]
    assert visit.printed().startswith(watch.showing.scene.playback.run.result.headline)

    visit.settings.replay()
    visit.open(Compare)
    visit.frame()
    assert shown(visit) is before
    assert not visit.jobs.running("study")
    assert compare.subject == WELL
    assert_script_gives_the_table(visit)


@pytest.mark.parametrize(
    ("title", "texts"),
    [
        ("Compare: Replicas N", {"candidates": "N=10 | fms; levels=4"}),
        ("Sweep: epsilon", {"values": "0.2, 0.21, 0.22, 0.23, 0.24, 0.25, 0.26, 0.27"}),
    ],
)
def test_a_stopped_study_has_its_script_and_goes_on(stopping, title, texts):
    visit = studying(title=title, runs="600", **texts)
    stopping.append(visit)
    visit.settle()
    assert "Stopped" in said(visit.tab._words)
    assert 0 < shown(visit).results[0].runs < 600
    assert_script_gives_the_table(visit)

    begun = visit.tab._display.studies
    press(visit, "Go on")
    visit.settle()
    assert visit.tab._display.studies == begun  # the very same, and not new ones
    assert {result.runs for result in shown(visit).results} == {600}
    assert len(visit.tab.script()) == 2  # one plain call
    assert_script_gives_the_table(visit)


def test_at_the_limit_a_study_keeps_its_runs_and_goes_on(monkeypatch):
    advance = tasks.advance_all

    def advance_and_expire(studies, seconds):
        found = advance(studies, 0.002)
        if min(one.finished for one in studies):
            visit.jobs._jobs["study"]._deadline = 0
        return found

    visit = studying(candidates="N=10 | N=30", runs="600")
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "advance_all", advance_and_expire)
        visit.settle()
    assert "the page's limit" in said(visit.tab._words)
    table = [row[:4] for row in visit.tab._display.table]
    assert all(str(row)[:-1] in visit.printed() for row in table)
    press(visit, "Go on")
    visit.settle()
    assert_same_runs(shown(visit), rs.compare(WELL, ["N=10", "N=30"], 600, 1))


def test_a_study_with_no_partial_result_is_held_and_goes_on(monkeypatch):
    visit, counts, ideal = Visit(WELL), [], rs.ideal

    def stopping_once(*given, progress):
        def count(done):
            counts.append(done)
            if done == 10:
                visit.jobs.stop("study")
            progress(done)

        return ideal(*given, progress=count)

    with monkeypatch.context() as patch:
        patch.setattr(rs, "ideal", stopping_once)
        visit.open(Compare).ask_for("The ideal case", {"runs": "40"})
        visit.until(lambda: button(visit.tab._controls, "Go on"))
        assert counts[-1] == 10
        press(visit, "Go on")
        visit.settle()
    assert counts == sorted(set(counts))
    assert visit.printed().strip() in visit.tab._display.verdict


def test_after_an_error_the_last_result_stays_dimmed_with_its_script():
    visit = studying(candidates="N=10 | N=30", runs="25")
    visit.settle()
    visit.tab._edit("runs", "many")
    visit.settings.epsilon = "0.3"
    visit.settle()
    assert "Mend the marked field" in said(visit.tab._words)
    assert all("stale" in figure.box.css_classes for figure in visit.tab.figures)
    assert_script_gives_the_table(visit)

    fresh = studying(runs="many")
    fresh.settle()
    assert fresh.printed() == ""


def test_the_script_has_the_score_that_a_rooms_pilots_chose(monkeypatch):
    for module in (jobs, pilots):
        monkeypatch.setattr(module, "LIMITS", ROOM._replace(seconds=300))
    monkeypatch.setattr(pilots, "SHARE_OF_LIMIT", 1e-4)
    visit = studying(rs.load("tandem"), "Compare: Scores", candidates="learned", runs="5")
    visit.settle()
    assert "weights" in "".join(visit.tab.script())
    assert_script_gives_the_table(visit)


OTHER = rs.load("drifted-walk", replicas=20)
SAVED = {
    "of this problem": (WELL, rs.compare, ["N=10", "x^3", "fms; levels=3"]),
    "of another": (OTHER, rs.compare, ["N=10", "fms; levels=3"]),
    "with names": (WELL, rs.compare, {'a "b" | c': "N=10", "ams": {"epsilon": 0.25}}),
    "a sweep": (OTHER, rs.sweep, "replicas", [10, 15]),
    "a plain run": (OTHER, rs.run),
}


@pytest.mark.parametrize("case", SAVED)
def test_open_study_fills_the_fields_so_that_run_gives_the_same(case, tmp_path):
    problem, make, *given = SAVED[case]
    make(problem, *given, 12, 5, out=tmp_path / "study")
    saved = rs.load_study(tmp_path / "study")
    visit = studying(runs="2")
    visit.settle()
    button(visit.tab._files, "Open study").act((tmp_path / "study").read_bytes())
    visit.settle()
    assert visit.tab._display.table == saved.table()
    assert (visit.tab.texts["runs"], visit.settings.seed_value) == ("12", 5)
    if case.startswith("of "):
        assert (visit.settings.problem, visit.tab.texts["candidates"]) == (
            problem,
            " | ".join(*given),
        )
    assert_script_gives_the_table(visit)

    texts = dict(visit.settings.study)
    again = studying(visit.settings.problem, texts.pop("title"), **texts)
    again.settings.seed = "5"
    again.settle()
    assert_same_runs(shown(again), saved)
    labels = [one.label or "as typed" for one in saved.candidates]
    assert [one.label for one in shown(again).candidates] == labels

    visit.tab._edit("runs", "15")
    visit.settle()
    for more, first in zip(shown(visit).results, saved.results, strict=True):
        assert more.runs == 15
        assert more.seconds > first.seconds  # the file's runs were kept
        assert np.array_equal(more.log_estimates[:12], first.log_estimates)


def test_a_saved_extrapolation_opens_as_one():
    visit = studying(title=LIMIT, runs="25")
    visit.settle()
    assert_script_gives_the_table(visit)
    content, table = visit.tab._as_study().content, visit.tab._display.table
    other = studying(OTHER, runs="2")
    other.settle()
    button(other.tab._files, "Open study").act(content)
    other.settle()
    assert (other.tab.title, other.settings.problem) == (LIMIT, WELL)
    assert other.tab._display.table == table


def test_the_list_of_algorithms_gives_each_a_score_that_suits_it():
    listed = presets_for(rs.load("maier-stein"))["Compare: Algorithms"]["candidates"].split(" | ")
    assert {"ams", "fms", "restart; score=committor"} <= set(listed)


@pytest.mark.parametrize("algorithm", ["ams", "restart", "weighted-ensemble"])
def test_after_a_typo_watchs_script_still_gives_the_run_on_the_screen(algorithm):
    score = "committor" if algorithm == "restart" else "auto"
    visit = Visit(WELL.replace(algorithm=algorithm, score=score), seed=4)
    watch = visit.open(Watch)
    watch.transport.speed = 1e9
    visit.settle()
    visit.until(lambda: "p̂ = " in said(watch._numbers))
    visit.settings.epsilon = "a lot"
    visit.settle()
    assert f"p̂ = {visit.printed().splitlines()[0]}<" in said(watch._numbers)
