"""How often the 95% interval covers a known answer, with and without the warning of apparent bias.

python -m tests.benchmarks.coverage
"""

import raresim_core as rs
from tests import exact

RUNS = (20, 100, 500)
SMALL = {"replicas": 20}

# preset, changes, runs in all, the answer
CASES = [
    ("double-well", {}, 20_000, exact.double_well(0.05)),
    ("double-well", {"epsilon": 0.01, **SMALL}, 20_000, exact.double_well(0.01)),
    ("double-well", {"epsilon": 0.01, "replicas": 6}, 40_000, exact.double_well(0.01)),
    ("drifted-walk", {"replicas": 5}, 100_000, exact.drifted_walk()),
    ("maier-stein", SMALL, 10_000, 4.482e-8),
    ("maier-stein", {"score": "x", **SMALL}, 10_000, 4.482e-8),
    ("maier-stein", {"score": "x"}, 4000, 4.482e-8),
    ("three-well", {"score": "x"}, 4000, 3.181e-6),
    ("drifted-tail", {"replicas": 100}, 20_000, 2.035e-4),
    ("drifted-tail", {"replicas": 100, "epsilon": 1 / 3}, 10_000, 4.571e-10),
    ("ou-exit", {}, 50_000, 5.241166e-4),
    ("ou-exit", {"algorithm": "importance-sampling"}, 50_000, 5.241166e-4),
    ("queue", {}, 50_000, 4.57e-3),
]


def tally(whole, truth):
    """Cut the runs into studies, and count [studies, those that cover]: unwarned, then warned."""
    counts = [[0, 0], [0, 0]]
    for size in RUNS:
        for first in range(0, min(whole.runs, 100 * size), size):
            rows = whole.rows[first : first + size]
            study = rs.Result(
                whole.problem, whole.seed, size, rows, 0.0, _predictor=lambda _: whole.predicted
            )
            if study.interval is not None:
                counts[study.doubted][0] += 1
                counts[study.doubted][1] += study.interval[0] <= truth <= study.interval[1]
    return counts


def show(label, counts):
    print(
        f"{label:64}",
        *(f"{covered / (studies or 1):6.0%} of {studies:4}" for studies, covered in counts),
        flush=True,
    )


def report(results):
    print(f"{'':64} no warning     warning")
    found = []
    for (preset, changes, _, truth), whole in zip(CASES, results, strict=True):
        found.append(tally(whole, truth))
        show(f"{preset} {changes}", found[-1])
    show("all", [[sum(one[warned][n] for one in found) for n in (0, 1)] for warned in (0, 1)])


if __name__ == "__main__":
    report(rs.run(rs.load(preset, changes), runs, seed=1) for preset, changes, runs, _ in CASES)
