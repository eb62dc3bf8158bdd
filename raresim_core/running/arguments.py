"""The arguments that every study takes."""

from collections.abc import Callable

from ..engine.streams import MAX_SEED, fresh_seed
from ..problem import values
from ..problem.settings import read
from .ensemble import available_threads

MAX_RUNS = 10**7
MAX_THREADS = 1024

Progress = Callable[[int], object]


def read_seed(seed: object) -> int:
    return fresh_seed() if seed is None else read("seed", values.whole(0, MAX_SEED), seed)


def read_runs(runs: object) -> int:
    return read("runs", values.whole(1, MAX_RUNS), runs)


def read_threads(threads: object) -> int:
    if threads is None:
        return available_threads()
    return read("threads", values.whole(1, MAX_THREADS), threads)
