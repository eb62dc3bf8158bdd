"""The engine's speed, beside AMS in plain C. It needs a C compiler.

python -m tests.benchmarks.engine
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import numba

import raresim_core as rs
from raresim_core.engine.kernels import call
from raresim_core.engine.passes import BLOCK
from raresim_core.running.ensemble import Ensemble
from raresim_core.scores.preparing import prepared
from tests.benchmarks.report import show

ROUNDS = 3  # the two sides take turns, since a shared machine's speed wanders


def in_c(folder, flags, problem, runs):
    program = Path(folder) / f"ams{len(flags)}"
    if not program.exists():
        source = Path(__file__).with_name("ams_scalar.c")
        subprocess.run(
            ["cc", "-O3", "-march=native", *flags, "-o", program, source, "-lm"], check=True
        )
    arguments = map(str, (problem.model.epsilon, problem.model.dt, problem.method.replicas, runs))
    return json.loads(subprocess.run([program, *arguments], capture_output=True, check=True).stdout)


def speed(problem, runs, threads=1, lanes=None):
    """Steps a second, and runs a second."""
    ensemble = Ensemble(prepared(problem), 1, runs, threads=threads, lanes=lanes)
    ensemble.finish()
    return ensemble.rows["steps"].sum() / ensemble.seconds, runs / ensemble.seconds


def ratio(one, other):
    return median(one() / other() for _ in range(ROUNDS))


def against_c(folder):
    for name, flags, alone, many in (
        ("maier-stein", [], 1.5, 3),
        ("three-well", ["-DTHREE_WELL"], 1, 2.5),
    ):
        problem, rounds = rs.load(name), []
        for _ in range(ROUNDS):
            c = in_c(folder, flags, problem, 20)
            single, (steps, runs) = speed(problem, 20, lanes=1)[0], speed(problem, 256)
            rounds.append(
                (
                    c["steps"] / c["seconds"],
                    single,
                    steps,
                    single * c["seconds"] / c["steps"],
                    runs * c["seconds"] / 20,
                )
            )
        c, single, steps, one_ratio, many_ratio = map(median, zip(*rounds, strict=True))
        for label, value in (("C", c), ("one run", single), ("256 runs", steps)):
            show(f"{name}: {label}", value / 1e6, "M steps/s")
        show(f"{name}: one run's steps a second, over C's", one_ratio, "×", least=alone)
        show(f"{name}: runs a second on one core, over C's", many_ratio, "×", least=many)
        profile(problem, 1e9 / steps)


@numba.njit
def _repeat(walkers, which, count):
    for _ in range(count):
        if which == 0:
            call(walkers.draw, (walkers.streams, walkers.words, walkers.normals, walkers.uniforms))
        elif which == 1:
            call(
                walkers.step, (walkers.trace, walkers.normals, walkers.uniforms, walkers.constants)
            )
        else:
            call(walkers.observe, (walkers.trace, walkers.constants, walkers.heights, walkers.tops))


def profile(problem, whole):
    [batch] = Ensemble(prepared(problem), 1, 256).batches
    _repeat(batch.walkers, 0, 1)
    for which, label in enumerate(("normals", "Euler steps", "score, A and B")):
        began = time.perf_counter()
        _repeat(batch.walkers, which, 20_000)
        whole -= (part := (time.perf_counter() - began) * 1e9 / (20_000 * BLOCK * batch.width))
        show(f"  {label}", part, "ns a step")
    show("  records, selection and the unused ends of blocks", whole, "ns a step")


def scaling():
    stein, well = rs.load("maier-stein"), rs.load("double-well")
    show(
        "two threads over one",
        ratio(lambda: speed(stein, 256, 2)[0], lambda: speed(stein, 128)[0]),
        "×",
        least=1.7,
    )
    show(
        "time for 10 times the runs",
        10 * ratio(lambda: speed(well, 200)[1], lambda: speed(well, 2000)[1]),
        "×",
    )
    big, small = (well.replace(replicas=size) for size in (10_000, 1000))
    show(
        "time for 10 times the replicas (N log N is 13.3)",
        ratio(lambda: speed(small, 8, lanes=1)[1], lambda: speed(big, 2, lanes=1)[1]),
        "×",
    )
    for label, score in (
        ("the committor", "committor"),
        ("a numba function", numba.njit(lambda x, y: ((x + 1) ** 2 + y * y) ** 0.5)),
    ):
        other = stein.replace(score=score)
        show(
            f"{label} as the score, over the formula",
            ratio(lambda other=other: speed(other, 64)[0], lambda: speed(stein, 64)[0]),
            "×",
        )


def clocks():
    tail, leaving = rs.load("ou-tail"), rs.load("ou-exit")
    hit = tail.replace(kind="hitting", avoid="x <= -0.5", target="x >= 3", score="x")
    show(
        "a fixed horizon, over hitting",
        ratio(lambda: speed(tail, 128)[0], lambda: speed(hit, 128)[0]),
        "×",
        least=0.5,
    )
    hit = leaving.replace(
        kind="hitting", avoid="x <= -0.1", target="x >= 0.75", score="x", algorithm="ams"
    )
    for label, lanes, least in (("runs of RESTART", None, 0.5), ("one run of RESTART", 1, None)):
        found = ratio(
            lambda lanes=lanes: speed(leaving, 8000, lanes=lanes)[0],
            lambda: speed(hit, 300, lanes=1)[0],
        )
        show(f"{label}, over one run of AMS", found, "×", least=least)


def tempering():
    def steps(algorithm, temperatures=4):
        return speed(
            rs.load("franz", algorithm=algorithm, temperatures=temperatures, horizon=400), 16
        )[0]

    swapping, tempered = "infinite-swapping", "parallel-tempering"
    show(
        "a step of infinite swapping, over tempering (K = 4)",
        ratio(lambda: steps(tempered), lambda: steps(swapping)),
        "×",
        most=10,
    )
    show(
        "a step with K = 7, over K = 4",
        7 / 4 * ratio(lambda: steps(swapping), lambda: steps(swapping, 7)),
        "×",
        most=25,
    )
    show(
        "tempering's particle steps, over plain sampling's",
        ratio(lambda: steps(tempered), lambda: steps("crude")),
        "×",
        least=0.5,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        against_c(scratch)
    scaling()
    clocks()
    tempering()
