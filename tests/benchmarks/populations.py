"""What a step costs in a weighted ensemble and in cloning, beside AMS on the same problem.

Run it as `python -m tests.benchmarks.populations`. The times are of the processor, on one thread.
"""

import statistics
import time

import raresim_core as rs
from raresim_core.scores.preparing import prepared

ROUNDS, SECONDS, TARGET = 5, 0.3, 2
WELL_RATE = {"kind": "transition", "start": -1, "epsilon": 0.02}
EPIDEMIC = {
    "model": {
        "variables": "I",
        "dynamics": "jump",
        "jumps": "1: I*(100 - I)/50; -1: I",
        "start": 50,
    },
    "event": {"kind": "transition", "avoid": "I >= 50", "target": "I <= 0"},
    "method": {"score": "-I"},
}
CASES = [
    ("a rate in a double well", rs.load("double-well", WELL_RATE), "weighted-ensemble"),
    ("an epidemic's end, by jumps", rs.Problem(EPIDEMIC), "weighted-ensemble"),
    ("maier-stein", rs.load("maier-stein"), "weighted-ensemble"),
    ("ou-tail", rs.load("ou-tail"), "weighted-ensemble"),
    ("ou-tail", rs.load("ou-tail"), "cloning"),
    ("ou-average", rs.load("ou-average"), "cloning"),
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
    print("problem, algorithm: ns a step, AMS's, their ratio; ms for an error of 10%, AMS's")
    for title, problem, algorithm in CASES:
        sides = [prepared(problem.replace(algorithm=name)) for name in (algorithm, "ams")]
        counts, steps, works = [runs_for(side) for side in sides], ([], []), ([], [])
        for seed in range(1, ROUNDS + 1):
            for side, runs, step, work in zip(sides, counts, steps, works, strict=True):
                seconds, result = timed(side, runs, seed)
                step.append(1e9 * seconds / result.steps)
                work.append(1e3 * seconds * (result.spread_error / 0.1) ** 2)
        ratio = statistics.median(own / ams for own, ams in zip(*steps, strict=True))
        (own, ams), (own_work, ams_work) = (map(statistics.median, one) for one in (steps, works))
        verdict = "met" if ratio <= TARGET else "MISSED"
        print(
            f"{title}, {algorithm}: {own:.1f}, {ams:.1f}, {ratio:.2f} ({verdict}); "
            f"{own_work:.0f}, {ams_work:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
