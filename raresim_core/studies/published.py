"""The papers' tables, with exact values where there are any.

I–IX are those of Bréhier and Lelièvre, and 1–6 those of Buijsrogge, Dupuis and Snarski.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..problem import ProblemError
from ..problem.loading import load_preset
from ..running.result import Result
from .estimating import run


class Entry(NamedTuple):
    table: str
    setting: str
    paper: float
    exact: float | None  # for the chain that is simulated
    preset: str
    changes: Mapping[str, object]
    runs: tuple[int, int]  # quick, and as in the paper


def _above(threshold: float, mean: float, variance: float) -> float:
    """The tail of a normal law."""
    return float(special.ndtr((mean - threshold) / math.sqrt(variance)))


def _ou_exit(n: int, horizon: float) -> float:
    """By quadrature of the chain's kernel."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    nodes, weights = 0.875 * nodes - 0.125, 0.875 * weights
    means = np.append(nodes, 0)[:, None] * (1 - 1 / n)
    kernel = np.exp(-((n * (nodes - means)) ** 2) / 2) * n / math.sqrt(2 * math.pi) * weights
    at_once = (special.ndtr(n * (means - 0.75)) + special.ndtr(n * (-1 - means)))[:, 0]
    has_left = np.zeros(len(means))
    for _ in range(round(horizon * n)):
        has_left = at_once + kernel @ has_left[:-1]
    return float(has_left[-1])


def _queue_overflow(n: int) -> float:
    """By the exponential of the generator, in which a full queue stays full."""
    arrivals = np.full(2 * n, float(n))
    departures = np.append(np.arange(1.0, 2 * n), 0)
    rates = np.diag(arrivals, 1) + np.diag(departures, -1)
    generator = rates - np.diag(rates.sum(axis=1))
    return float(linalg.expm(generator * n / 2)[n, -1])


def _brownian_tail() -> Iterator[Entry]:
    figures = {
        "I": (3.199e-1, 1.613e-1, 4.978e-2, 6.395e-3, 1.631e-4, 1.787e-7, 2.501e-13),
        "II": (3.196e-1, 1.617e-1, 4.983e-2, 6.411e-3, 1.634e-4, 1.800e-7, 3.045e-13),
    }
    for table, replicas, runs in (("I", 100, (400, 10**4)), ("II", 1000, (48, 10**3))):
        for beta, paper in zip((2, 4, 8, 16, 32, 64, 128), figures[table], strict=True):
            exact = _above(1, 0.1, 2 / beta) + _above(1, -0.1, 2 / beta)
            changes = {"epsilon": 1 / beta, "replicas": replicas}
            yield Entry(table, f"β = {beta}", paper, exact, "brownian-tail", changes, runs)


def _ou_tail() -> Iterator[Entry]:
    horizons = {"III": 2, "IV": 4, "V": 8}
    figures = {
        ("III", "timed"): (3.216e-5, 1.756e-5, 9.341e-6, 4.857e-6, 2.486e-6),
        ("III", "vanilla"): (3.252e-5, 1.728e-5, 9.300e-6, 4.826e-6, 2.449e-6),
        ("IV", "timed"): (3.743e-5, 2.052e-5, 1.104e-5, 5.822e-6, 3.022e-6),
        ("IV", "vanilla"): (3.789e-5, 2.069e-5, 1.124e-5, 5.856e-6, 3.016e-6),
        ("V", "timed"): (3.792e-5, 2.036e-5, 1.103e-5, 5.915e-6, 2.978e-6),
        ("V", "vanilla"): (3.714e-5, 2.071e-5, 1.128e-5, 5.968e-6, 3.022e-6),
    }
    for (table, score), papers in figures.items():
        variance = (1 - 0.999 ** (2000 * horizons[table])) / 1.999
        for a, paper in zip((2.8, 2.9, 3.0, 3.1, 3.2), papers, strict=True):
            exact = _above(a, 0, variance)
            changes = {"threshold": a, "horizon": horizons[table], "score": score}
            yield Entry(table, f"a = {a}, {score}", paper, exact, "ou-tail", changes, (256, 10**4))


def _drifted_tail() -> Iterator[Entry]:
    figures = {
        "timed": (2.037e-4, 2.843e-7, 4.613e-10, 7.620e-13),
        "timed with a path": (2.036e-4, 2.870e-7, 4.325e-10, 6.975e-13),
        "vanilla": (2.033e-4, 2.878e-7, 4.705e-10, 7.582e-13),
    }
    methods: list[tuple[str, dict[str, object], int]] = [
        ("timed", {}, 40_000),
        ("timed with a path", {"threshold_path": "t"}, 400_000),
        ("vanilla", {"score": "vanilla"}, 40_000),
    ]
    for label, method, full_runs in methods:
        for beta, paper in enumerate(figures[label], 1):
            setting = f"β = {beta}, {label}"
            exact = _above(1, -4, 2 / beta)
            changes = method | {"epsilon": 1 / beta}
            yield Entry("VI", setting, paper, exact, "drifted-tail", changes, (500, full_runs))


def _ou_average() -> Iterator[Entry]:
    figures = {
        0.4: (7.28e-2, 2.12e-2, 2.22e-3, 2.75e-5),
        0.6: (1.45e-2, 1.16e-3, 1.16e-5, 7.28e-10),
        0.8: (1.76e-3, 2.57e-5, 6.12e-9, 2.73e-16),
        1.0: (1.37e-4, 1.67e-7, 3.06e-13, 1.71e-24),
        1.2: (6.21e-6, 4.83e-10, 2.71e-18, 2.88e-34),
    }
    for a, papers in figures.items():
        for horizon, paper in zip((25, 50, 100, 200), papers, strict=True):
            # What the noise of each step adds to the average.
            gains = (1 - 0.995 ** np.arange(1, 200 * horizon + 1)) / horizon
            exact = _above(a, 0, float(0.01 * gains @ gains))
            changes = {"threshold": a, "horizon": horizon, "replicas": 1000}
            runs = min(800 // horizon, 16), 100
            yield Entry("VII", f"a = {a}, T = {horizon}", paper, exact, "ou-average", changes, runs)


def _lorenz() -> Iterator[Entry]:
    for horizon, paper in ((5, 1.413e-5), (10, 2.607e-5), (15, 2.709e-5), (20, 2.594e-5)):
        changes = {"horizon": horizon, "dt": 0.01, "replicas": 1000}
        yield Entry("VIII", f"T = {horizon}", paper, None, "lorenz", changes, (200, 10**4))


def _driven_ring() -> Iterator[Entry]:
    # a, T, N, and the estimates from X and from Y = X/t
    figures = (
        (0.8, 100, 100, 8.483e-2, 8.489e-2),
        (0.8, 200, 100, 2.647e-2, 2.776e-2),
        (1, 50, 1000, 1.529e-2, 1.505e-2),
        (1, 100, 1000, 1.026e-3, 1.085e-3),
        (1.25, 50, 1000, 1.374e-4, 1.311e-4),
        (1.25, 100, 1000, 8.941e-7, 1.017e-7),
    )
    for a, horizon, replicas, from_x, from_y in figures:
        observables = (("X", f"x/{horizon}", from_x), ("Y", "x/max(t, 0.01)", from_y))
        for name, observable, paper in observables:
            setting = f"a = {a}, T = {horizon}, {name}"
            changes = {
                "threshold": a,
                "horizon": horizon,
                "replicas": replicas,
                "observable": observable,
                "dt": 0.01,
            }
            yield Entry("IX", setting, paper, None, "driven-ring", changes, (16, 100))


def _long_times() -> Iterator[Entry]:
    changes: dict[str, object]

    def scaled(n: int, horizon: float) -> dict[str, object]:
        return {"epsilon": 1 / n, "dt": 1 / n, "horizon": horizon}

    for n, paper in ((10, 2.47e-2), (20, 5.15e-4), (30, 5.46e-6), (40, 3.99e-8)):
        horizon = n * n / 10
        exact = _ou_exit(n, horizon)
        yield Entry("1", f"n = {n}", paper, exact, "ou-exit", scaled(n, horizon), (2000, 2000))
    setting, exact = "n = 20, importance sampling", _ou_exit(20, 40)
    for runs, paper in ((2000, 8.29e-5), (400_000, 1.93e-4), (10**6, 2.19e-4)):
        changes = {"algorithm": "importance-sampling"}
        yield Entry("2", setting, paper, exact, "ou-exit", changes, (runs, runs))
    for n, paper in ((10, 7.91e-4), (20, 3.35e-7), (30, 1.42e-10), (40, 4.54e-16)):
        changes = scaled(n, 2 * n) | {"step": 1 / n}
        yield Entry("3", f"n = {n}", paper, None, "metropolis-well", changes, (20_000, 20_000))
    for n, paper in ((20, 4.84e-3), (30, 1.80e-4), (40, 3.15e-6)):
        changes = {"n": n, "start": n, "epsilon": 1 / n, "horizon": n / 2}
        yield Entry("4", f"n = {n}", paper, _queue_overflow(n), "queue", changes, (4000, 4000))
    for table, scale, papers in (
        ("5", 1, (2.38e-5, 6.37e-8, 8.89e-11)),
        ("6", 0.95, (5.49e-5, 4.71e-8, 8.10e-11)),
    ):
        for n, paper in zip((40, 80, 120), papers, strict=True):
            changes = scaled(n, n / 10) | {"score_scale": scale}
            yield Entry(table, f"n = {n}", paper, None, "ou-corner", changes, (4000, 4000))


def entries() -> list[Entry]:
    """In the papers' order, which also fixes each entry's seed."""
    return [
        *_brownian_tail(),
        *_ou_tail(),
        *_drifted_tail(),
        *_ou_average(),
        *_lorenz(),
        *_driven_ring(),
        *_long_times(),
    ]


def recompute(
    full: bool, only: Sequence[str] | None, seed: int, threads: int | None
) -> Iterator[tuple[Entry, Result]]:
    every = entries()
    tables = dict.fromkeys(entry.table for entry in every)
    wanted = {name.upper() for name in only or tables}
    if not wanted.issubset(tables):
        raise ProblemError("--only", f"There is no such table. Use one of {', '.join(tables)}.")
    for index, entry in enumerate(every):
        if entry.table in wanted:
            problem = load_preset(entry.preset).replace(entry.changes)
            quick_runs, full_runs = entry.runs
            runs = full_runs if full else quick_runs
            yield entry, run(problem, runs, seed + index, threads=threads)
