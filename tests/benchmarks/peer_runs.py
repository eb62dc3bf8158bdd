"""Runs in a peer's own environment, for `peers.py`.

The problem is the preset double-well, with 100 replicas.
"""

import random
import sys
import time
from pathlib import Path

import numpy as np

try:
    from pyrevs.core import ForwardModelBaseClass as PyrevsModel
except ImportError:  # in stochrare's environment
    PyrevsModel = object

EPSILON, DT, START, REPLICAS = 0.05, 0.01, -0.8, 100
SETTINGS = f"""
[sampler]
strategy = "ams"
[runtime]
loglevel = "ERROR"
walltime = 3600.0
[ams]
ntrajectories = {REPLICAS}
nsplititer = 100000
variant = "ams"
min_score = 0.0
[trajectory]
step_size = {DT}
targetscore = 1.0
[runner]
type = "asyncio"
nworkers = 1
"""


def score(x):
    """Both peers want A below 0 and B above 1."""
    return (x + 0.9) / 1.8


def stochrare_run():
    from stochrare.dynamics.diffusion1d import DiffusionProcess1D
    from stochrare.rare.ams import AMS

    model = DiffusionProcess1D(lambda x, t: x - x**3, lambda x, t: (2 * EPSILON) ** 0.5)
    paths = AMS(model, lambda t, x: score(x), lambda: (START, 0.0)).run_level(REPLICAS, 1, dt=DT)
    return sum(weight for (_, x), weight in paths if score(x[-1]) >= 1) / REPLICAS


class Well(PyrevsModel):
    """At the top level, since pyREVS sends it to a worker process."""

    def _init_model(self, m_id, params):
        self.x = START

    def _advance(self, step, time, dt, noise, need_end_state):
        self.x += (self.x - self.x**3) * dt + (2 * EPSILON * dt) ** 0.5 * noise
        return dt

    def get_current_state(self):
        return self.x

    def set_current_state(self, state):
        self.x = state

    def score(self):
        return score(self.x)

    def make_noise(self):
        return random.gauss()


def pyrevs_run():
    from pyrevs.sampler import build_sampler

    Path("input.toml").write_text(SETTINGS)
    sampler = build_sampler(Well, [])
    sampler.run()
    return sampler.database.get_event_probability()


if __name__ == "__main__":
    run, count = {"stochrare": (stochrare_run, 20), "pyrevs": (pyrevs_run, 2)}[sys.argv[1]]
    began = time.perf_counter()
    estimates = [run() for _ in range(count)]
    print(
        np.mean(estimates),
        np.std(estimates, ddof=1) / count**0.5,
        (time.perf_counter() - began) / count,
    )
