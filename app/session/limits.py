"""What one visitor may ask for. `raresim serve --room` sets RARESIM_ROOM to HOST:PORT, which tightens it."""

import os
import time
from collections import deque
from threading import Lock
from typing import NamedTuple

from cachetools import LRUCache

from raresim_core import Problem, ProblemError
from raresim_core.methods import algorithm_for
from raresim_core.problem.formula.tree import walk
from raresim_core.running.ensemble import available_threads


class Limits(NamedTuple):
    replicas: int
    paths: int  # kept of one watched run
    path_steps: int  # replicas times the steps to the horizon
    operations: int  # in the model
    runs: int  # in one study
    seconds: float  # for one job
    threads: int
    models: int  # that nobody has compiled yet, in a minute


ALONE = Limits(10_000, 2_000_000, 50_000_000, 20_000, 2_000_000, 900, available_threads(), 120)
ROOM = Limits(1000, 100_000, 2_000_000, 500, 100_000, 30, 1, 20)
ROOM_HOST, _, ROOM_PORT = os.environ.get("RARESIM_ROOM", "").partition(":")
LIMITS = ROOM if ROOM_HOST else ALONE
ELSEWHERE = "For more, save the problem and use the raresim command."

_known: LRUCache[object, bool] = LRUCache(64)
_lock = Lock()


class Allowance:
    """One visitor's."""

    def __init__(self) -> None:
        self._added: deque[float] = deque(maxlen=LIMITS.models)

    def admit(self, problem: Problem) -> None:
        replicas = problem.method.replicas * ("replicas" in algorithm_for(problem).keys)
        if replicas > LIMITS.replicas:
            raise ProblemError(
                "method.replicas", f"The page takes up to {LIMITS.replicas:,}. {ELSEWHERE}"
            )
        if replicas * problem.horizon_steps > LIMITS.path_steps:
            message = (
                f"The page takes replicas × horizon / dt up to {LIMITS.path_steps:,}. {ELSEWHERE}"
            )
            raise ProblemError("event.horizon", message)
        trees = (*problem.formulas.landscape, *filter(None, [problem.formulas.score]))
        copies = len(problem.method.ladder) if problem.event.kind == "stationary" else 1
        if copies * sum(1 for _ in walk(trees)) > LIMITS.operations:
            raise ProblemError(
                "",
                f"The page takes formulas of up to {LIMITS.operations:,} operations. {ELSEWHERE}",
            )
        shape = tuple(
            part.op if part.op == "setting" else (part.op, part.name, part.value)
            for part in walk(trees)
        )
        model, now = (shape, problem.event.kind, problem.method.algorithm, copies), time.monotonic()
        with _lock:
            if model not in _known:
                if len(self._added) == LIMITS.models and now - self._added[0] < 60:
                    wait = f"Wait {61 - now + self._added[0]:.0f} s, and change any setting."
                    raise ProblemError(
                        "", f"A visitor may add {LIMITS.models} new models a minute. {wait}"
                    )
                self._added.append(now)
            _known[model] = True
