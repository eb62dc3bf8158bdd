"""Improve's offer lasts, has a way back, and is there even at the page's limit."""

import math

import pytest

import raresim_core as rs
from app.session.limits import ROOM
from app.tabs import pilots
from app.tabs.judge import Judge, improving
from app.tabs.judge import tab as judge_tab
from app.tabs.watch.tab import Watch
from raresim_core.scores.improvement import best_so_far
from raresim_core.scores.learning.effort import Meter, Stage
from tests.app.visiting import Visit, button, said

pytestmark = pytest.mark.slow

HEADWIND, DUFFING = rs.load("headwind"), rs.load("duffing")


def judging(problem, seed=1):
    visit = Visit(problem, seed)
    visit.open(Judge)
    visit.settle()
    return visit


def press(visit, label):
    button(visit.tab._tools, label).act()
    visit.settle()


def test_the_offer_outlasts_two_clones_and_another_tab_and_apply_keeps_a_before(monkeypatch):
    monkeypatch.setattr(judge_tab, "CLONE_RUNS", 500)
    visit = judging(HEADWIND)
    press(visit, "Improve my score")
    press(visit, "Two clones")
    visit.tab.leave()
    visit.settings.replay(3)  # which outdates every tab
    visit.settle()
    assert "c = 0: its levels are green" in said(visit.tab.improver.advice)
    printed = visit.printed()
    assert "with c = 0 takes" in printed
    assert printed.splitlines()[-1] in said(visit.tab._clones)

    press(visit, "Apply")
    problem = visit.settings.problem
    assert (problem.parameters["c"], problem.scores["before"]) == (0, "x + 0.5*y")
    assert button(visit.tab._tools, "Apply") is None


def test_a_negative_value_stands_in_the_before_as_it_was_meant():
    old = HEADWIND.replace({"score": "x + c^2 y - c y", "c": -0.5})
    better = improving._with_before(old.replace(c=0), old)
    before = better.replace(score=better.scores["before"])
    assert before.evaluate(before.formulas.score, [0, 1]) == 0.75


def test_a_cancelled_search_and_an_unjudged_score_leave_nothing_in_the_script():
    visit = Visit(HEADWIND.replace(c=0.41))
    judge = visit.open(Judge)
    visit.frame()
    judge.improver.start()
    judge.improver.cancel()
    judge.stop()
    visit.settle()
    assert "Judging was stopped" in said(judge._words)
    assert visit.printed() == ""
    press(visit, "Judge again")
    assert judge._verdict.grade == "poor"
    assert judging(rs.load("franz")).printed() == ""


@pytest.mark.parametrize("parameters", [{}, {"seed": 0.5}])
def test_the_script_learns_the_score_that_a_room_offers(parameters, monkeypatch):
    monkeypatch.setattr(pilots, "LIMITS", ROOM._replace(seconds=1))
    improving._learning.cache_clear()
    visit = judging(DUFFING.replace(epsilon=0.09, parameters=parameters), seed=7)
    press(visit, "Improve my score")
    names = visit.run(visit.tab.improver.script)
    assert names["better"].problem == visit.tab.improver._better != visit.tab.subject


@pytest.mark.parametrize("fits", [0, 1, 2])
def test_at_the_limit_the_best_score_so_far_is_offered(fits, monkeypatch):
    improving._learning.cache_clear()
    visit, report = judging(DUFFING), Meter.report

    def report_and_expire(meter):
        report(meter)
        if meter.stage.round == fits:
            visit.jobs._jobs["improve"]._deadline = 0

    with monkeypatch.context() as patch:
        patch.setattr(Meter, "report", report_and_expire)
        press(visit, "Improve my score")
    advice = said(visit.tab.improver.advice)
    assert "the best score so far" in advice
    assert ("Relative variance" in advice) == (fits == 2)
    names = visit.run(visit.tab.improver.script)
    button(visit.tab._tools, "Apply").act()
    assert visit.settings.problem.method == names["better"].method
    first, learned = (rs.run(one, 100, 3) for one in (DUFFING, visit.settings.problem))
    assert learned.relative_variance < first.relative_variance


def test_the_best_so_far_is_the_fit_that_was_measured_best():
    fits = [DUFFING.replace(score=f"x + {n}*p") for n in (1, 2, 3)]
    rounds = [Stage("", 0, 1, fits[n], variance) for n, variance in enumerate((90, 20, 40))]
    found = best_so_far(DUFFING, rounds)
    assert (found.problem, found.before, found.after) == (fits[0], 90, 20)
    found = best_so_far(DUFFING, rounds[1:])
    assert found.problem == fits[2]
    assert math.isnan(found.after)


def test_a_class_that_asks_at_once_has_it_learned_once(monkeypatch):
    improving._learning.cache_clear()
    calls, learn = [], improving.improve_by_learning
    monkeypatch.setattr(
        improving, "improve_by_learning", lambda *given: calls.append(given) or learn(*given)
    )
    visits = [judging(DUFFING) for _ in range(3)]
    for visit in visits:
        visit.tab.improver.start()
    for visit in visits:
        visit.settle()
        assert button(visit.tab._tools, "Apply")
        assert visit.tab.asked_figure.chart.title == "Rounds"
    assert len(calls) == 1


@pytest.mark.parametrize(
    "problem",
    [
        HEADWIND,
        DUFFING,
        rs.load("tandem", replicas=8),  # only its own runs show that they collapse
        rs.load("double-well", algorithm="restart", score=None),
    ],
    ids=["on a grid", "by pilots", "few replicas", "particles"],
)
def test_the_command_watch_and_judge_give_one_grade(problem):
    report, visit = rs.judge(problem), judging(problem)
    judged = visit.tab._verdict
    watch = visit.open(Watch)
    visit.settle()
    assert watch.showing.verdict == judged == pilots.verdict_of(report, True)
    assert judged.grade == report.grade
