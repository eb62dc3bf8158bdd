"""`run`: estimate a problem's probability."""

from collections.abc import Callable
from typing import Any

from ..engine.streams import MAX_SEED, fresh_seed
from ..problem import Problem, values
from ..problem.tables import read
from .ensemble import Ensemble, available_threads
from .levels import with_levels
from .result import Result

MAX_RUNS = 10**7
MAX_THREADS = 1024
SLICE_SECONDS = 0.2


def read_seed(seed: Any) -> int:
    return fresh_seed() if seed is None else read("seed", values.whole(0, MAX_SEED), seed)


def run(
    problem: Problem,
    runs: int = 1,
    seed: int | None = None,
    *,
    threads: int | None = None,
    progress: Callable[[int], object] = lambda done: None,
    **changes: Any,
) -> Result:
    """The mean of independent runs. It depends on the seed, which is drawn if none is given, not on the threads.

    `progress` is told now and then how many runs are done. `changes` are as for `Problem.replace`.
    """
    runs, seed = read("runs", values.whole(1, MAX_RUNS), runs), read_seed(seed)
    threads = available_threads() if threads is None else read("threads", values.whole(1, MAX_THREADS), threads)
    problem = with_levels(problem.replace(**changes))
    ensemble = Ensemble(problem, seed, runs, threads=threads)
    while not ensemble.done:
        ensemble.advance(SLICE_SECONDS)
        progress(ensemble.finished)
    return Result(problem, seed, runs, ensemble.rows, ensemble.seconds, ensemble.failure)
