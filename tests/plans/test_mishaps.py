"""Other programs, other releases and crashes, around a study's file."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import raresim_core as rs
from raresim_core.plans import database, runner

WELL = rs.load("double-well", replicas=20, epsilon=0.2)


def meanwhile(monkeypatch, act):
    """Act once the run has looked at its file, and before it writes: while kernels compile, say."""
    make_plans = runner.make_plans

    def late(*arguments):
        monkeypatch.setattr(runner, "make_plans", make_plans)
        act()
        return make_plans(*arguments)

    monkeypatch.setattr(runner, "make_plans", late)


def holding(path, how="BEGIN"):
    database = sqlite3.connect(path, isolation_level=None)
    database.execute(how)
    database.execute("SELECT count(*) FROM runs").fetchall()
    return database


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize(("seed", "epsilon"), [(1, 0.3), (2, 0.2)])
def test_a_study_that_appears_meanwhile_is_not_added_to(
    seed, epsilon, resume, tmp_path, monkeypatch
):
    path, first = tmp_path / "study", []
    meanwhile(monkeypatch, lambda: first.append(rs.run(WELL, 10, seed, epsilon=epsilon, out=path)))
    with pytest.raises(rs.ProblemError, match="just made it"):
        rs.run(WELL, 30, 1, out=path, resume=resume)
    [kept] = rs.load_study(path).results
    assert (kept.runs, kept.estimate) == (10, first[0].estimate)


def test_the_same_study_twice_at_once_is_one_study(tmp_path, monkeypatch):
    meanwhile(monkeypatch, lambda: rs.run(WELL, 10, 1, out=tmp_path / "study"))
    found = rs.run(WELL, 30, 1, out=tmp_path / "study", resume=True)
    assert rs.load_study(tmp_path / "study").results[0].estimate == found.estimate


@pytest.mark.parametrize("name", ["runs.csv", "study.sqlite"])
def test_any_file_that_appears_meanwhile_is_left_alone(name, tmp_path, monkeypatch):
    meanwhile(monkeypatch, lambda: (tmp_path / name).write_text("mine\n" * 50))
    with pytest.raises(rs.ProblemError, match="left as it is") as refusal:
        rs.run(WELL, 12, 1, out=tmp_path / name)
    assert (tmp_path / name).read_text() == "mine\n" * 50
    if name == "runs.csv":
        assert "runs-2.csv" in str(refusal.value)
        assert len((tmp_path / "runs-2.csv").read_text().splitlines()) == 13
        assert len([*tmp_path.iterdir()]) == 2


def test_a_reader_only_delays_saving(tmp_path, monkeypatch):
    path, readers = tmp_path / "study", []
    monkeypatch.setattr(runner, "SAVE_SECONDS", 0)
    monkeypatch.setattr(runner, "notify", lambda sentence: readers.pop().close())
    found = rs.run(
        WELL, 40, 1, out=path, progress=lambda done: readers or readers.append(holding(path))
    )
    assert not readers
    assert rs.load_study(path).results[0].estimate == found.estimate


def test_a_reader_that_never_leaves_costs_no_runs(tmp_path, monkeypatch, caplog):
    rs.run(WELL, 10, 1, out=(path := tmp_path / "study.db"))
    monkeypatch.setattr(runner, "PATIENCE_SECONDS", 0.1)
    with closing(holding(path)), pytest.raises(rs.ProblemError, match=r"study-2\.db"):
        rs.run(WELL, 30, out=path, resume=True)
    assert "Waiting" in caplog.text
    assert (
        rs.load_study(tmp_path / "study-2.db").results[0].estimate == rs.run(WELL, 30, 1).estimate
    )


@pytest.mark.slow
def test_a_busy_file_is_called_busy(tmp_path, monkeypatch):
    rs.run(WELL, 10, 1, out=(path := tmp_path / "study"))
    monkeypatch.setattr(database, "WAIT_SECONDS", 0.05)
    with closing(holding(path, "BEGIN EXCLUSIVE")), pytest.raises(rs.ProblemError, match="is busy"):
        rs.load_study(path)


@pytest.mark.skipif(sys.platform == "win32", reason="Links need privileges there.")
def test_a_crash_is_undone_behind_a_link(tmp_path):
    found = rs.run(WELL, 200, 1, out=(path := tmp_path / "study"))
    crash = (
        "import os, sqlite3, sys; d = sqlite3.connect(sys.argv[1]); "
        "d.execute('PRAGMA cache_size = 1'); "
        "d.execute('UPDATE runs SET steps = zeroblob(5000)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", crash, path], check=True)
    assert (tmp_path / "study-journal").exists()
    (tmp_path / "link").symlink_to(path)
    assert rs.load_study(tmp_path / "link").results[0].estimate == found.estimate


def test_a_study_on_a_share_opens(tmp_path, monkeypatch):
    found = rs.run(WELL, 10, 1, out=tmp_path / "study")
    monkeypatch.setattr(
        Path, "as_uri", lambda path: f"file://server{path}"
    )  # as Windows gives for \\server\…
    assert rs.load_study(tmp_path / "study").results[0].estimate == found.estimate


@pytest.mark.parametrize(
    "change",
    ["UPDATE study SET release = '0.0.9'", "UPDATE code SET digest = 'f'", "DROP TABLE code"],
)
def test_resuming_another_release_says_so(change, tmp_path):
    rs.run(WELL, 10, 1, out=(path := tmp_path / "study"))
    assert "other-release" not in rs.run(WELL, 20, out=path, resume=True).cautions
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(change)
    assert "other-release" not in rs.run(WELL, out=path, resume=True).cautions  # which adds no runs
    for result in (
        *(rs.run(WELL, runs, out=path, resume=True) for runs in (30, 40)),
        *rs.load_study(path).results,
    ):
        assert "after the first 20," in result.warnings[result.cautions.index("other-release")]


def test_a_study_of_the_first_release_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "formats/study-1.sqlite", tmp_path)
    saved = rs.load_study(path)
    values = [candidate.value for candidate in saved.candidates]
    found = rs.sweep(saved.results[0].problem, "epsilon", values, 25, out=path, resume=True)
    assert [(result.runs, "other-release" in result.cautions) for result in found.results] == [
        (25, True)
    ] * 2
