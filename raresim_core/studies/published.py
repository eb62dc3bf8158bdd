"""The tables of Bréhier and Lelièvre (I–IX) and of Buijsrogge, Dupuis and Snarski (1–6), with exact values."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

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
    changes: dict[str, Any]
    runs: tuple[int, int]  # quick, and as in the paper


def _above(threshold: float, mean: float, variance: float) -> float:
    return float(special.ndtr((mean - threshold) / math.sqrt(variance)))


def _ou_exit(n: int, horizon: float) -> float:
    """By quadrature of the chain's kernel."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    nodes, weights = 0.875 * nodes - 0.125, 0.875 * weights
    means = np.append(nodes, 0)[:, None] * (1 - 1 / n)
    kernel = np.exp(-((n * (nodes - means)) ** 2) / 2) * n / math.sqrt(2 * math.pi) * weights
    at_once, left = (
        (special.ndtr(n * (means - 0.75)) + special.ndtr(n * (-1 - means)))[:, 0],
        np.zeros(401),
    )
    for _ in range(round(horizon * n)):
        left = at_once + kernel @ left[:-1]
    return float(left[-1])


def _queue(n: int) -> float:
    rates = np.diag(np.full(2 * n, float(n)), 1) + np.diag(np.append(np.arange(1.0, 2 * n), 0), -1)
    return float(linalg.expm((rates - np.diag(rates.sum(axis=1))) * n / 2)[n, -1])


_BROWNIAN = {
    ("I", 100, (400, 10**4)): (
        3.199e-1,
        1.613e-1,
        4.978e-2,
        6.395e-3,
        1.631e-4,
        1.787e-7,
        2.501e-13,
    ),
    ("II", 1000, (48, 10**3)): (
        3.196e-1,
        1.617e-1,
        4.983e-2,
        6.411e-3,
        1.634e-4,
        1.800e-7,
        3.045e-13,
    ),
}
# For a = 2.8, …, 3.2: timed, then vanilla.
_OU = {
    ("III", 2): (
        3.216e-5,
        1.756e-5,
        9.341e-6,
        4.857e-6,
        2.486e-6,
        3.252e-5,
        1.728e-5,
        9.300e-6,
        4.826e-6,
        2.449e-6,
    ),
    ("IV", 4): (
        3.743e-5,
        2.052e-5,
        1.104e-5,
        5.822e-6,
        3.022e-6,
        3.789e-5,
        2.069e-5,
        1.124e-5,
        5.856e-6,
        3.016e-6,
    ),
    ("V", 8): (
        3.792e-5,
        2.036e-5,
        1.103e-5,
        5.915e-6,
        2.978e-6,
        3.714e-5,
        2.071e-5,
        1.128e-5,
        5.968e-6,
        3.022e-6,
    ),
}
_DRIFTED: dict[str, tuple[dict[str, Any], int, tuple[float, ...]]] = {
    "timed": ({}, 4 * 10**4, (2.037e-4, 2.843e-7, 4.613e-10, 7.620e-13)),
    "timed with a path": (
        {"threshold_path": "t"},
        4 * 10**5,
        (2.036e-4, 2.870e-7, 4.325e-10, 6.975e-13),
    ),
    "vanilla": ({"score": "vanilla"}, 4 * 10**4, (2.033e-4, 2.878e-7, 4.705e-10, 7.582e-13)),
}
_AVERAGE = {
    0.4: (7.28e-2, 2.12e-2, 2.22e-3, 2.75e-5),
    0.6: (1.45e-2, 1.16e-3, 1.16e-5, 7.28e-10),
    0.8: (1.76e-3, 2.57e-5, 6.12e-9, 2.73e-16),
    1.0: (1.37e-4, 1.67e-7, 3.06e-13, 1.71e-24),
    1.2: (6.21e-6, 4.83e-10, 2.71e-18, 2.88e-34),
}
# a, T, N, and the estimates from X and from Y = X/t
_RING = (
    *(
        (0.8, 100, 100, 8.483e-2, 8.489e-2),
        (0.8, 200, 100, 2.647e-2, 2.776e-2),
        (1, 50, 1000, 1.529e-2, 1.505e-2),
    ),
    *(
        (1, 100, 1000, 1.026e-3, 1.085e-3),
        (1.25, 50, 1000, 1.374e-4, 1.311e-4),
        (1.25, 100, 1000, 8.941e-7, 1.017e-7),
    ),
)


def _fixed_horizon() -> Iterator[Entry]:
    figures: tuple[float, ...]
    changes: dict[str, Any]
    for (table, size, runs), figures in _BROWNIAN.items():
        for beta, paper in zip((2, 4, 8, 16, 32, 64, 128), figures, strict=True):
            exact = _above(1, 0.1, 2 / beta) + _above(1, -0.1, 2 / beta)
            yield Entry(
                table,
                f"β = {beta}",
                paper,
                exact,
                "brownian-tail",
                {"epsilon": 1 / beta, "replicas": size},
                runs,
            )
    for (table, horizon), figures in _OU.items():
        variance = (1 - 0.999 ** (2000 * horizon)) / 1.999
        for place, paper in enumerate(figures):
            a, score = round(2.8 + place % 5 / 10, 1), ("timed", "vanilla")[place // 5]
            changes = {"threshold": a, "horizon": horizon, "score": score}
            yield Entry(
                table,
                f"a = {a}, {score}",
                paper,
                _above(a, 0, variance),
                "ou-tail",
                changes,
                (256, 10**4),
            )
    for label, (changes, most, figures) in _DRIFTED.items():
        for beta, paper in enumerate(figures, 1):
            exact, setting = _above(1, -4, 2 / beta), f"β = {beta}, {label}"
            yield Entry(
                "VI",
                setting,
                paper,
                exact,
                "drifted-tail",
                changes | {"epsilon": 1 / beta},
                (500, most),
            )
    for a, figures in _AVERAGE.items():
        for horizon, paper in zip((25, 50, 100, 200), figures, strict=True):
            gains = (1 - 0.995 ** np.arange(1, 200 * horizon + 1)) / horizon
            changes = {"threshold": a, "horizon": horizon, "replicas": 1000}
            exact = _above(a, 0, float(0.01 * gains @ gains))
            runs = min(800 // horizon, 16), 100
            yield Entry("VII", f"a = {a}, T = {horizon}", paper, exact, "ou-average", changes, runs)
    for horizon, paper in ((5, 1.413e-5), (10, 2.607e-5), (15, 2.709e-5), (20, 2.594e-5)):
        changes = {"horizon": horizon, "dt": 0.01, "replicas": 1000}
        yield Entry("VIII", f"T = {horizon}", paper, None, "lorenz", changes, (200, 10**4))
    for a, horizon, size, *papers in _RING:
        for name, observable, paper in zip(
            "XY", (f"x/{horizon}", "x/max(t, 0.01)"), papers, strict=True
        ):
            changes = {
                "threshold": a,
                "horizon": horizon,
                "replicas": size,
                "observable": observable,
                "dt": 0.01,
            }
            yield Entry(
                "IX",
                f"a = {a}, T = {horizon}, {name}",
                paper,
                None,
                "driven-ring",
                changes,
                (16, 100),
            )


def _long_times() -> Iterator[Entry]:
    changes: dict[str, Any]

    def scaled(n: int, horizon: float) -> dict[str, Any]:
        return {"epsilon": 1 / n, "dt": 1 / n, "horizon": horizon}

    for n, paper in ((10, 2.47e-2), (20, 5.15e-4), (30, 5.46e-6), (40, 3.99e-8)):
        yield Entry(
            "1",
            f"n = {n}",
            paper,
            _ou_exit(n, n * n / 10),
            "ou-exit",
            scaled(n, n * n / 10),
            (2000, 2000),
        )
    for runs, paper in ((2000, 8.29e-5), (400_000, 1.93e-4), (10**6, 2.19e-4)):
        changes = {"algorithm": "importance-sampling"}
        yield Entry(
            "2",
            "n = 20, importance sampling",
            paper,
            _ou_exit(20, 40),
            "ou-exit",
            changes,
            (runs, runs),
        )
    for n, paper in ((10, 7.91e-4), (20, 3.35e-7), (30, 1.42e-10), (40, 4.54e-16)):
        yield Entry(
            "3",
            f"n = {n}",
            paper,
            None,
            "metropolis-well",
            scaled(n, 2 * n) | {"step": 1 / n},
            (20_000, 20_000),
        )
    for n, paper in ((20, 4.84e-3), (30, 1.80e-4), (40, 3.15e-6)):
        changes = {"n": n, "start": n, "epsilon": 1 / n, "horizon": n / 2}
        yield Entry("4", f"n = {n}", paper, _queue(n), "queue", changes, (4000, 4000))
    for table, scale, figures in (
        ("5", 1, (2.38e-5, 6.37e-8, 8.89e-11)),
        ("6", 0.95, (5.49e-5, 4.71e-8, 8.10e-11)),
    ):
        for n, paper in zip((40, 80, 120), figures, strict=True):
            changes = scaled(n, n / 10) | {"score_scale": scale}
            yield Entry(table, f"n = {n}", paper, None, "ou-corner", changes, (4000, 4000))


def entries() -> list[Entry]:
    return [*_fixed_horizon(), *_long_times()]


def recompute(
    full: bool, only: Sequence[str] | None, seed: int, threads: int | None
) -> Iterator[tuple[Entry, Result]]:
    every = entries()
    known, wanted = (
        dict.fromkeys(entry.table for entry in every),
        {name.upper() for name in only or ()},
    )
    if not wanted <= set(known):
        raise ProblemError("--only", f"There is no such table. Use one of {', '.join(known)}.")
    for place, entry in enumerate(every):
        if entry.table in (wanted or known):
            yield (
                entry,
                run(
                    load_preset(entry.preset).replace(entry.changes),
                    entry.runs[full],
                    seed + place,
                    threads=threads,
                ),
            )
