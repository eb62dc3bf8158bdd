"""Compile the kernels and solve the first example while the server waits for its first visitor."""

import threading
from typing import Any

import raresim_core as rs
from raresim_core.problem.files import load_preset
from raresim_core.studies.watched import WatchedRun

from . import shared
from .playback import Playback


def _warm_run(problem: rs.Problem) -> None:
    run = WatchedRun(problem, seed=1)
    run.advance(1)
    Playback(run).warm_up()


def _warm_up() -> None:
    problem = load_preset("maier-stein")
    _warm_run(problem)
    for nodes in (shared.QUICK_NODES, shared.FINE_NODES):
        shared.loss(problem, nodes)
    for algorithm in ("fms", "crude"):
        _warm_run(problem.replace(algorithm=algorithm, levels=[0.3]))


def on_server_loaded(_: Any) -> None:
    threading.Thread(target=_warm_up, daemon=True).start()
