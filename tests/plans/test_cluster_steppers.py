"""A user's simulator on Dask."""

import importlib
import os
import threading
import traceback
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, get_worker

import raresim_core as rs
from tests.manual.reader import ROOT, blocks
from tests.methods.test_stepper import bet, gambler
from tests.plans.test_cluster import local, worker


@pytest.fixture(scope="module")
def client():
    with local(2) as cluster, Client(cluster, set_as_default=False) as made:
        yield made


@pytest.mark.slow
def test_the_manual_s_advice_for_openmm_works_on_a_real_worker(tmp_path, monkeypatch):
    [module] = (
        text
        for _, text in blocks((ROOT / "docs/simulator.md").read_text("utf-8"))
        if text.startswith("# well.py")
    )
    (tmp_path / "well.py").write_text(module, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    problem = importlib.import_module("well").problem
    here = rs.run(problem, 3, seed=1)  # after which this process holds a context
    with local(0) as cluster, worker(cluster.scheduler_address, Path(rs.__file__).parents[1]):
        with pytest.raises(rs.ProblemError, match=r"No module named 'well'.*in a module that"):
            rs.run(problem, 3, seed=1, scheduler=cluster.scheduler_address)
        with Client(cluster.scheduler_address, set_as_default=False) as client:
            client.upload_file(os.fspath(tmp_path / "well.py"))
            there = rs.run(problem, 3, seed=1, scheduler=client)
    assert there.estimate == here.estimate > 0


def test_what_cannot_be_pickled_is_named(client):
    context = threading.Lock()
    with pytest.raises(rs.ProblemError, match=r"cannot be sent.*lock.*cached function"):
        rs.run(gambler(lambda x, t, rng: context and bet(x, t, rng)), 2, scheduler=client)


@pytest.mark.parametrize("kind", [FileNotFoundError, TimeoutError, KeyError])
@pytest.mark.parametrize("reach", [1, 7])  # in the trial, or only in the runs
def test_a_stepper_s_own_error_comes_back_as_it_is(client, kind, reach):
    def step(state, t, rng):
        if state[0] >= reach:
            raise kind("forces.dat")
        return bet(state, t, rng)

    with pytest.raises(kind, match=r"forces\.dat") as caught:
        rs.run(gambler(step), 4, seed=1, scheduler=client)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "step"
    assert f"(coins = {reach})" in caught.value.__notes__[0]


@pytest.mark.slow
def test_only_the_workers_need_the_simulator(client):
    def step(state, t, rng):
        get_worker()  # which raises anywhere else
        return bet(state, t, rng)

    result = rs.run(gambler(step), 20, seed=1, scheduler=client)
    assert result.describe() == rs.run(gambler(), 20, seed=1).describe()


@pytest.mark.slow
def test_chunks_do_not_repeat_each_other(client):
    spawning = gambler(lambda x, t, rng: bet(x, t, rng.spawn(1)[0]), algorithm="crude")
    steps = [rs.run(spawning, 12, 1, scheduler=one).rows["steps"] for one in (client, None)]
    assert steps[0].tolist() == steps[1].tolist()

    own = np.random.default_rng(1)
    with pytest.raises(rs.ProblemError, match="same numbers on each worker"):
        rs.run(gambler(lambda x, t, rng: bet(x, t, own)), 12, 1, scheduler=client)
    fresh = gambler(lambda x, t, rng: bet(x, t, np.random.default_rng()))
    assert rs.run(fresh, 4, 1, scheduler=client).cautions[0] == "hidden-state"


@pytest.mark.slow
@pytest.mark.parametrize("problem", [gambler(), rs.load("double-well", replicas=20)])
def test_a_few_runs_are_enough_work_for_every_worker(problem, client, monkeypatch):
    """All are sent before any is done, and none waits behind another on sixteen workers."""
    sent, submit = [], client.submit
    rs.run(problem, 1, seed=1)  # the trial is not counted
    monkeypatch.setattr(client, "nthreads", lambda: dict.fromkeys(range(16), 1))
    monkeypatch.setattr(client, "submit", lambda *a, **k: sent.append(a) or submit(*a, **k))
    result = rs.run(problem, 20, seed=1, scheduler=client)
    assert len(sent) == 20
    assert result.estimate == rs.run(problem, 20, seed=1).estimate
