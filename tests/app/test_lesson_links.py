"""Which lesson a link means, and the lessons that a server is started with."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import raresim_core as rs
from app.session import limits, links
from app.session.challenge import Challenge
from app.session.settings import Settings
from app.tabs import verdicts
from app.tabs.compare import tasks
from app.tabs.lessons import files
from app.tabs.lessons.bar import Lessons

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[1] / "formats"
STEP = 'title = "Week 1"\n[[steps]]\nexample = "double-well"\ntext = "{}"\n'


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Gives the lesson bar of a server that is started with these lessons."""

    def bar(*texts):
        paths = [tmp_path / f"lesson{place}.toml" for place in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        monkeypatch.setenv("RARESIM_LESSONS", os.pathsep.join(map(str, paths)))
        files.lessons.cache_clear()
        return Lessons(Settings(rs.load("queue")), None, None)

    yield bar
    files.lessons.cache_clear()


def text_at(bar, link):
    bar.number, at = bar.place_of(link)
    return bar.lesson.steps[at].text


def sample(name):
    return links.read_link(links.fields_of((SAMPLES / name).read_text("utf-8").strip()), None)


def test_the_samples_of_links_open_on_their_lessons(serve):
    bar = serve()
    assert bar.place_of(sample("link-1-lesson.txt")) == (1, 2)
    assert bar.place_of(sample("link-2-lesson.txt")) == (1, 2)
    bar = serve(STEP.format("Another lesson comes first."))
    assert bar.place_of(sample("link-2-lesson.txt")) == (2, 2)
    assert text_at(bar, sample("link-2-opened-lesson.txt")) == "Carried in the link."


def test_two_lessons_with_one_title_are_both_kept_and_told_apart(serve):
    first, second = STEP.format("First."), STEP.format("Second.")
    bar = serve(first, second)
    assert bar._labels()[:2] == ["Week 1", "Week 1 (2)"]
    link = links.Link(None, lesson=(1, 0), lesson_id=files.lessons()[1].id)
    assert text_at(bar, link) == text_at(serve(second, first), link) == "Second."
    assert text_at(serve(STEP.format("Second, corrected.")), link) == "Second, corrected."
    for gone in (link, links.Link(None, lesson=(len(files.lessons()), 0))):
        with pytest.raises(rs.ProblemError, match="not offered here"):
            serve().place_of(gone)


@pytest.mark.parametrize(
    "more",
    [
        "set = { replicas = 5000 }",
        'study = "Compare: Scores"\nfields = { runs = "200000" }',
        'study = "Compare: Scores"\nfields = { candidates = "N=5000 | N=10" }',
    ],
)
def test_a_step_past_the_rooms_limits_stops_the_start(serve, monkeypatch, more):
    lesson = f'{STEP.format("Fine.")}[[steps]]\ntext = "Too much."\n{more}'
    serve(lesson)
    for module in (limits, tasks):
        monkeypatch.setattr(module, "LIMITS", limits.ROOM)
    serve()  # ours all fit
    with pytest.raises(rs.ProblemError, match=r"lesson1.toml', step 2.*The page takes up to"):
        serve(STEP.format("Fine."), lesson)


def test_the_command_names_the_lesson_at_fault(tmp_path):
    (path := tmp_path / "week.toml").write_text(STEP.format("a") + "set = { replicas = 5000 }")
    command = [sys.executable, "-m", "raresim_core.cli", "serve", "--port", "0", "--lesson", path]
    room = os.environ | {"RARESIM_ROOM": "localhost"}
    ended = subprocess.run(command, capture_output=True, text=True, env=room, timeout=240)
    assert ended.returncode != 0 and "week.toml', step 1" in ended.stderr


@pytest.mark.parametrize(
    ("score", "goal", "is_met"),
    [
        ("x", 0, True),
        ("x + 0.15y", 0.01, False),
        ("x + 0.15y", 0.1, True),
        ("x + y", 0.9, True),
        ("x + y", 0.01, False),
        ("cost_to_target", 0.5, False),
    ],
)
def test_a_challenge_and_its_verdict_agree(score, goal, is_met):
    problem = files.lessons()[7].steps[0].problem
    challenge, loss = Challenge(problem, goal), rs.loss(problem.replace(score=score), nodes=65)
    verdict = verdicts.of_loss(loss, challenge)
    assert ("Well done" in challenge.mark(loss)) == is_met
    assert ("Keep it" in verdict.remedy) == (verdict.tone == "success") == is_met
