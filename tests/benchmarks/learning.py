"""The time to an error of 5% on sixteen coupled wells, with `auto` and with the typed score; and
the time to a first grade and a better score on one core.

python -m tests.benchmarks.learning
"""

import statistics
import time

import raresim_core as rs
from raresim_core.scores.assessment import assess
from raresim_core.scores.improvement import improve_by_learning

SITES = 16
ERROR = 0.05
TYPED_RUNS = 8400  # for that error: its relative variance is about 2100, and N is 100
TIMED_RUNS = 256
SEEDS = (1, 2, 3)


def chain():
    names = [f"u{site}" for site in range(SITES)]
    padded = [names[0], *names, names[-1]]
    drift = [
        f"{u} - {u}^3 + 4*({left} - 2*{u} + {right})"
        for left, u, right in zip(padded, names, padded[2:], strict=False)
    ]
    mean = f"({' + '.join(names)})/{SITES}"
    model = {"variables": names, "drift": drift, "sigma": "sqrt(2)", "epsilon": 0.1, "dt": 0.02}
    return rs.Problem(
        {
            "model": model | {"start": [-0.8] * SITES},
            "event": {"avoid": f"{mean} <= -0.9", "target": f"{mean} >= 0.9"},
            "method": {"score": mean},
        }
    )


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    found = function(*arguments, **keywords)
    return found, time.perf_counter() - began


def main():
    assess(rs.load("tandem"), quick=True)  # compiles the kernels
    problem, shares = chain(), []
    for seed in SEEDS:
        typed = rs.run(problem, TIMED_RUNS, seed).seconds * TYPED_RUNS / TIMED_RUNS
        result, seconds = timed(rs.run, problem, seed=seed, until_error=ERROR, score="auto")
        shares.append(seconds / typed)
        print(
            f"seed {seed}: auto gave {result.headline} in {seconds:.1f} s, of which its "
            f"{result.runs} runs took {result.seconds:.1f} s, with a relative variance of "
            f"{result.relative_variance:.0f}; the typed score needs {typed:.0f} s",
            flush=True,
        )
    print(f"auto takes {statistics.median(shares):.2f} of the time; the aim is at most a third")

    for name in ("duffing", "futile-cycle"):
        problem = rs.load(name)
        grade = statistics.median(timed(assess, problem, seed, quick=True)[1] for seed in SEEDS)
        better = statistics.median(timed(improve_by_learning, problem, seed)[1] for seed in SEEDS)
        print(f"{name}: a first grade in {grade:.1f} s, a better score in {better:.1f} s")


if __name__ == "__main__":
    main()
