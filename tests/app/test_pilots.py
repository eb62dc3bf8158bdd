"""Wherever the page learns a score, it keeps to the limits on a job."""

import threading
import time

import pytest

import raresim_core as rs
from app.session import jobs
from app.session.limits import ROOM
from app.session.settings import Settings
from app.tabs import pilots
from app.tabs.compare.presets import presets_for
from app.tabs.compare.tasks import FIELDS, KINDS, Request
from app.tabs.judge.improving import Improver
from raresim_core.scores.learning.effort import Meter

PROBLEM = rs.load("duffing", score="auto", epsilon=0.0517)  # which no other test has learned


def study(title):
    def start(running, on_error):
        texts = dict.fromkeys(FIELDS, "") | presets_for(PROBLEM)[title]
        task = KINDS[texts["kind"]].task(Request(PROBLEM, 1, texts, lambda _: None))
        running.start("it", lambda job: task.work(job, lambda _: None), on_error)

    return start


def choose(running, on_error):
    running.start("it", lambda job: pilots.settled(PROBLEM, 1, job, print), on_error)


def grade(running, on_error):
    running.start("it", lambda job: pilots.judge(PROBLEM, print, job), on_error)


def improve(running, on_error):
    improver = Improver(Settings(PROBLEM), running, print)
    improver.say = lambda text, tone=None, share=None: tone == "error" and on_error(text)
    improver.start()


@pytest.mark.parametrize(
    "start",
    [choose, grade, improve, *map(study, ("Sweep: dt", "Reactive paths", "Every threshold"))],
)
def test_learning_has_a_rooms_budget_and_ends_at_its_deadline(start, monkeypatch):
    efforts, errors, begin = [], [], Meter.__init__

    def begin_late(meter, effort):
        efforts.append(effort)
        monkeypatch.setattr(jobs.time, "monotonic", lambda: float("inf"))
        begin(meter, effort)

    for module in (jobs, pilots):
        monkeypatch.setattr(module, "LIMITS", ROOM)
    monkeypatch.setattr(jobs, "time", type("Clock", (), {"monotonic": time.monotonic}))
    monkeypatch.setattr(Meter, "__init__", begin_late)
    running, others = jobs.Jobs(), set(threading.enumerate())
    start(running, errors.append)
    for thread in set(threading.enumerate()) - others:
        thread.join()
    running.deliver()
    [effort], [error] = efforts, errors
    assert (effort.threads, effort.budget) == (1, 12)
    assert "stopped at the page's limit of 30 s" in str(error)
