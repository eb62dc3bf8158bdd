import csv
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from distributed import Client, LocalCluster

import raresim_core as rs
from tests.browser.driver import until

WELL = rs.load("double-well")
LONG = ["run", "double-well", "--runs", "3000", "--seed", "1", "--threads", "1"]
posix = pytest.mark.skipif(os.name != "posix", reason="It needs signals and limits on files.")


def same(one, other):
    return repr(one.rows.tolist()) == repr(other.rows.tolist())  # NaN equals NaN


def saved_runs(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
            return database.execute("SELECT count(*) FROM runs").fetchone()[0]
    except sqlite3.Error:
        return 0


@pytest.fixture(scope="module")
def unbroken():
    return rs.run(WELL, 3000, 1)


@pytest.mark.slow
def test_a_study_opens_with_and_without_the_product(tmp_path, raresim):
    found = rs.sweep(
        WELL,
        "epsilon",
        [0.1, 0.2],
        30,
        7,
        candidates=["ams", "crude"],
        out=(path := tmp_path / "a study?.db"),
    )
    assert rs.load_study(path).table() == found.table() == rs.load_study(path.read_bytes()).table()
    with closing(sqlite3.connect(path)) as database:
        [(mean,)] = database.execute("SELECT avg(estimate) FROM runs WHERE candidate = 1")
        assert database.execute("SELECT format, release FROM study").fetchone() == (
            1,
            rs.__version__,
        )
    assert mean == pytest.approx(found.results[1].estimate)
    runs, tree, paths = (
        [*csv.DictReader(raresim("export", path, name).out.splitlines())]
        for name in ("runs", "genealogy", "paths")
    )
    assert len(runs) == 120
    assert sum(int(row["steps"]) for row in tree) == int(runs[0]["steps"])
    assert sum(row["score ξ"] == "inf" for row in paths) == 100


@pytest.mark.slow
@posix
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL", "a full disk"])
def test_an_interrupted_study_resumes_exactly(how, tmp_path, unbroken):
    path = tmp_path / "study"
    limit = ""
    if how == "a full disk":
        limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100_000, 100_000)); "
    # A background job inherits an ignored SIGINT, so put back what a terminal gives.
    terminal = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); "
    # A fast machine would finish the study before its first save.
    often = "from raresim_core.plans import runner as u; u.SAVE_SECONDS = u.SLICE_SECONDS = 0.02; "
    code = f"{limit}{terminal}{often}from raresim_core.cli import main; main()"
    process = subprocess.Popen(
        [sys.executable, "-c", code, *LONG, "--out", path], stderr=subprocess.PIPE, text=True
    )
    if not limit:
        until(lambda: saved_runs(path))
        process.send_signal(getattr(signal, how))
    said = process.communicate()[1]
    assert process.returncode == {"SIGINT": 130, "SIGKILL": -9, "a full disk": 2}[how]
    assert "Traceback" not in said
    assert len(rs.load_study(path).results[0].rows) < 3000
    assert same(rs.run(WELL, out=path, resume=True), unbroken)
    assert same(rs.load_study(path).results[0], unbroken)


def test_resuming_stops_at_the_same_error(tmp_path):
    def interrupt(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rs.run(WELL, seed=1, until_error=0.015, out=tmp_path / "study", progress=interrupt)
    assert same(
        rs.run(WELL, out=tmp_path / "study", resume=True), rs.run(WELL, seed=1, until_error=0.015)
    )


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda content: content, {"resume": False}, "exists"),
        (lambda content: content, {"epsilon": 0.1}, "model.epsilon differs"),
        (lambda content: content, {"seed": 2}, "the seed"),
        (lambda content: content[:-5000], {}, "damaged"),
        (lambda content: content[:-20] + bytes([content[-20] ^ 1]) + content[-19:], {}, "damaged"),
        (lambda content: b"x,y\n1,2\n" * 30, {}, "not a saved study"),
        (lambda content: content[:63] + b"\2" + content[64:], {}, "Upgrade"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_left_alone(spoil, options, words, tmp_path):
    rs.run(WELL, 200, 1, out=(path := tmp_path / "mine"))
    path.write_bytes(content := spoil(path.read_bytes()))
    with pytest.raises(rs.ProblemError) as refusal:
        rs.run(WELL, 300, out=path, **{"resume": True} | options)
    assert words in str(refusal.value)
    assert "mine" in str(refusal.value)
    assert path.read_bytes() == content


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_runs(unbroken):
    ended = []
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
        ) as cluster,
        Client(cluster) as client,
    ):

        def end_a_worker(done):
            if done > 100 and not ended:
                ended.append(done)
                os.kill(
                    next(iter(client.run(os.getpid).values())),
                    getattr(signal, "SIGKILL", signal.SIGTERM),
                )

        assert same(
            rs.run(WELL, 3000, 1, scheduler=cluster.scheduler_address, progress=end_a_worker),
            unbroken,
        )
        assert ended[0] < 3000
        with pytest.raises(rs.ProblemError, match="undefined at"):
            rs.run(WELL, 9, 1, scheduler=client, score="-sqrt(-x)")
