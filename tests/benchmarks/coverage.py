"""How often the 95% interval covers a known answer, with and without the warning of apparent bias.

python -m tests.benchmarks.coverage [SEED]
"""

import sys
from typing import NamedTuple

import numpy as np

import raresim_core as rs
from raresim_core.scores.diagnosis import diagnose
from tests import exact

SIZES = (20, 100, 500)
SMALL = {"replicas": 20}
COLD = {"epsilon": 1 / 3}


class Case(NamedTuple):
    preset: str
    changes: dict
    runs: int  # in all
    truth: float
    is_sound: bool = False  # its score


CASES = [
    Case("double-well", {}, 8000, exact.double_well(0.05), True),
    Case("double-well", {"epsilon": 0.01, **SMALL}, 20_000, exact.double_well(0.01), True),
    Case("drifted-tail", {"replicas": 100}, 10_000, 2.035e-4, True),
    Case("ou-exit", {}, 50_000, 5.241166e-4, True),
    Case("queue", {}, 50_000, 4.57e-3, True),
    Case("double-well", {"epsilon": 0.01, "replicas": 6}, 40_000, exact.double_well(0.01)),
    Case("drifted-walk", {"replicas": 5}, 50_000, exact.drifted_walk()),
    Case("maier-stein", SMALL, 4000, 4.482e-8),
    Case("maier-stein", {"score": "x", **SMALL}, 4000, 4.482e-8),
    Case("maier-stein", {"score": "x"}, 1000, 4.482e-8),
    Case("three-well", {"score": "x"}, 2000, 3.181e-6),
    Case("tandem", {}, 10_000, 1.138931e-9),
    Case("drifted-tail", {"replicas": 100, **COLD}, 5000, 4.571e-10),
    Case("drifted-tail", {"threshold_path": "t", **COLD}, 500, 4.571e-10),
    Case("ou-average", {"threshold": 1.2, "horizon": 50, "replicas": 100}, 200, 5.59e-10),
    Case("ou-exit", {"algorithm": "importance-sampling"}, 50_000, 5.241166e-4),
    Case("ou-tail", {"dt": 0.02, "threshold": 3.2}, 4000, 2.773927e-6, True),
]


def study_of(problem, rows):
    """As `run` would have returned it."""
    return diagnose(rs.Result(problem, 0, len(rows), rows, 0.0))


def tally(case, seed):
    """Cut the runs into studies: [size, whether warned] is (the studies, those that cover)."""
    whole = rs.run(rs.load(case.preset, case.changes), case.runs, seed)
    counts = np.zeros((len(SIZES), 2, 2), int)
    for place, size in enumerate(SIZES):
        for first in range(0, min(case.runs // size, 100) * size, size):
            study = study_of(whole.problem, whole.rows[first : first + size])
            if study.interval is not None:
                low, high = study.interval
                counts[place, int(study.doubted)] += (1, low <= case.truth <= high)
    return counts


def show(label, counts):
    cells = [f"{covered / (studies or 1):6.1%} of {studies:4}" for studies, covered in counts]
    print(f"{label:72}", *cells, flush=True)


def report(seed):
    print(f"{'':72} no warning     warning")
    found = []
    for case in CASES:
        found.append(tally(case, seed))
        show(f"{case.preset} {case.changes}", found[-1].sum(axis=0))
    sound = sum(counts for case, counts in zip(CASES, found, strict=True) if case.is_sound)
    for size, counts in zip(SIZES, sound, strict=True):
        show(f"sound scores, {size} runs", counts)
    show("sound scores", sound.sum(axis=0))
    show("all", sum(found).sum(axis=0))


if __name__ == "__main__":
    report(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
