"""Workers and schedulers that are not as they should be."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import raresim_core as rs
from raresim_core.plans import cluster as clusters

WELL = rs.load("double-well", replicas=20, epsilon=0.2)


def local(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    )


@contextmanager
def worker(address, folder):
    """It finds raresim in that folder."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
    options = ["--no-nanny", "--no-dashboard", "--nthreads", "1"]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    with subprocess.Popen(
        command + options, cwd=folder, env=environment, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "words"), [("none", "cannot import raresim"), ("edited", "its runs may differ")]
)
def test_a_worker_without_this_release_is_refused_whenever_it_joins(kind, words, tmp_path):
    if kind == "none":
        (tmp_path / "raresim_core.py").write_text(
            "raise ModuleNotFoundError(\"No module named 'raresim_core'\")"
        )
    else:
        shutil.copytree(
            Path(rs.__file__).parent,
            tmp_path / "raresim_core",
            ignore=shutil.ignore_patterns("__pycache__"),
        )
        (tmp_path / "raresim_core" / "new.py").write_text("BLOCK = 1")
    with local(0) as cluster, worker(cluster.scheduler_address, tmp_path):
        with pytest.raises(rs.ProblemError, match=words):
            rs.run(WELL, 20, 1, scheduler=cluster.scheduler_address)
        with pytest.raises(rs.ProblemError, match=f"The worker tcp://127.0.0.1.*{words}"):
            rs.run(WELL, 20, 1, scheduler=cluster.scheduler_address)


def test_waiting_for_workers_is_said_once(monkeypatch):
    said, slices = [], []
    monkeypatch.setattr(clusters, "notify", said.append)
    with local(0) as cluster:

        def add_a_worker_late(done):
            slices.append(done)
            if len(slices) == 3:
                cluster.scale(1)

        found = rs.run(WELL, 20, 1, scheduler=cluster.scheduler_address, progress=add_a_worker_late)
    assert found.estimate == rs.run(WELL, 20, 1).estimate
    assert ["no workers" in sentence for sentence in said] == [True]


def test_a_scheduler_that_dies_leaves_a_study_to_resume(tmp_path):
    with local(1) as cluster, Client(cluster.scheduler_address, timeout=1) as client:

        def end_the_scheduler(done):
            if done:
                cluster.close()

        with pytest.raises(rs.ProblemError, match="scheduler has stopped"):
            rs.run(
                WELL, 10**6, 1, scheduler=client, progress=end_the_scheduler, out=tmp_path / "study"
            )
    [kept] = rs.load_study(tmp_path / "study").results
    assert kept.estimate == rs.run(WELL, kept.runs, 1).estimate
