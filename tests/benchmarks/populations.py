"""What a step costs in a weighted ensemble and in cloning, beside AMS on the same problem.

Run it as `python -m tests.benchmarks.populations`. The times are of the processor, on one thread.
"""

import statistics
import time

import raresim_core as rs
from raresim_core.scores.choosing import prepare
from tests.benchmarks.report import show

ROUNDS, SECONDS = 5, 0.3
CASES = [
    ("double-well-rate", "weighted-ensemble"),
    ("disease-extinction", "weighted-ensemble"),
    ("maier-stein", "weighted-ensemble"),
    ("ou-tail", "weighted-ensemble"),
    ("ou-tail", "cloning"),
    ("ou-average", "cloning"),
]


def timed(problem, runs, seed):
    began = time.process_time()
    result = rs.run(problem, runs, seed, threads=1)
    return time.process_time() - began, result


def runs_for(problem):
    """Enough to fill the time, and the lanes of an algorithm that has a run in each."""
    timed(problem, 8, 0)
    seconds, _ = timed(problem, 8, 0)
    runs = max(int(8 * SECONDS / seconds), 4)
    runs = max(runs, 128) if problem.method.algorithm == "ams" else runs
    timed(problem, runs, 0)
    return runs


def main():
    for preset, algorithm in CASES:
        sides = [prepare(rs.load(preset, algorithm=name)).problem for name in (algorithm, "ams")]
        counts, steps, works = [runs_for(side) for side in sides], ([], []), ([], [])
        for seed in range(1, ROUNDS + 1):
            for side, runs, step, work in zip(sides, counts, steps, works, strict=True):
                seconds, result = timed(side, runs, seed)
                step.append(1e9 * seconds / result.steps)
                work.append(1e3 * seconds * (result.spread_error / 0.1) ** 2)
        ratio = statistics.median(own / ams for own, ams in zip(*steps, strict=True))
        (own, ams), (own_work, ams_work) = (map(statistics.median, one) for one in (steps, works))
        show(f"{preset}, {algorithm}: a step of {own:.1f} ns, over AMS's {ams:.1f}", ratio, most=2)
        show(f"  an error of 10%, for which AMS takes {ams_work:.0f} ms", own_work, "ms")


if __name__ == "__main__":
    main()
