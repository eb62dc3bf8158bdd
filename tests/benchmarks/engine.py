"""The engine's speed, beside AMS in plain C. It needs a C compiler.

python -m tests.benchmarks.engine [PART ...]

Work on one core is timed in CPU seconds, as the C program is. Only `threads` needs idle cores.
"""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numba

import raresim_core as rs
from raresim_core.engine.kernels import call
from raresim_core.engine.passes import BLOCK
from raresim_core.engine.walkers import draw_noise
from raresim_core.running.ensemble import Ensemble
from raresim_core.scores.choosing import prepare
from tests.benchmarks.report import show

ROUNDS = 11  # the two sides take turns, since a shared machine's speed wanders


def in_c(folder, flags, problem, runs):
    program = Path(folder) / f"ams{len(flags)}"
    if not program.exists():
        source = Path(__file__).with_name("ams_scalar.c")
        subprocess.run(
            ["cc", "-O3", "-march=native", *flags, "-o", program, source, "-lm"], check=True
        )
    arguments = map(str, (problem.model.epsilon, problem.model.dt, problem.method.replicas, runs))
    return json.loads(subprocess.run([program, *arguments], capture_output=True, check=True).stdout)


def speed(problem, runs, lanes=None):
    """Steps a second, and runs a second, on one core."""
    ensemble = Ensemble(prepare(problem).problem, 1, runs, lanes=lanes)
    began = time.thread_time()
    ensemble.finish()
    seconds = time.thread_time() - began
    return ensemble.rows["steps"].sum() / seconds, runs / seconds


def ratio(one, other):
    return median(one() / other() for _ in range(ROUNDS))


def against_c():
    with tempfile.TemporaryDirectory() as folder:
        _against_c(folder, "maier-stein", [], c_runs=32, alone=1.5)
        _against_c(folder, "three-well", ["-DTHREE_WELL"], c_runs=64, alone=1)


def _against_c(folder, name, flags, c_runs, alone):
    """Both sides' runs have the same law but differ in length, so their steps are compared."""
    problem, rounds = rs.load(name), []
    for _ in range(ROUNDS):
        found = in_c(folder, flags, problem, c_runs)
        c = found["steps"] / found["seconds"]
        many, single = speed(problem, 256)[0], speed(problem, 16, lanes=1)[0]
        rounds.append((c, single, many, single / c, many / c))
    c, single, many, one_ratio, many_ratio = map(median, zip(*rounds, strict=True))
    for label, value in (("C", c), ("one run", single), ("256 runs", many)):
        show(f"{name}: {label}", value / 1e6, "M steps/s")
    show(f"{name}: one run, over C", one_ratio, "×", least=alone)
    show(f"{name}: whole runs on one core, over C", many_ratio, "×", least=5)
    profile(problem, 1e9 / many)


@numba.njit
def _repeat(walkers, which, count):
    trace, constants = walkers.trace, walkers.constants
    for _ in range(count):
        if which == 0:
            draw_noise(walkers)
        elif which == 1:
            call(walkers.step, (trace, walkers.normals, walkers.uniforms, constants))
        else:
            call(walkers.observe, (trace, constants, walkers.heights, walkers.bests, walkers.marks))


def profile(problem, whole, blocks=10_000):
    [batch] = Ensemble(prepare(problem).problem, 1, 256).batches
    batch.advance(1)  # which opens the streams
    _repeat(batch.walkers, 0, 1)

    def nanoseconds(which):
        began = time.thread_time()
        _repeat(batch.walkers, which, blocks)
        return (time.thread_time() - began) * 1e9 / (blocks * BLOCK * batch.width)

    for which, label in enumerate(("normals", "Euler steps", "score, A and B")):
        whole -= (part := median(nanoseconds(which) for _ in range(ROUNDS)))
        show(f"  {label}", part, "ns a step")
    show("  records, selection, and the unused ends of blocks and lanes", whole, "ns a step")


def _wall_seconds(name, first, runs, threads, together=None):
    ensemble = Ensemble(prepare(rs.load(name)).problem, 1, runs, first, threads)
    if together:
        together.wait()
    ensemble.finish()
    return ensemble.seconds


def threads(runs=256):
    """The same runs on one thread, on two, and in two processes that take half each."""
    context, half = multiprocessing.get_context("spawn"), runs // 2
    with context.Manager() as manager, context.Pool(2) as pool:
        together = manager.Barrier(2)
        for name in ("maier-stein", "three-well"):
            halves = [(name, first, half, 1, together) for first in (0, half)]
            rounds = []
            for _ in range(ROUNDS):
                one, two = (_wall_seconds(name, 0, runs, count) for count in (1, 2))
                apart = max(pool.starmap(_wall_seconds, halves, chunksize=1))
                rounds.append((one / two, one / apart, apart / two))
            threaded, processes, share = map(median, zip(*rounds, strict=True))
            show(f"{name}: two threads over one", threaded, "×")
            show(f"{name}: two processes over one", processes, "×")
            show(f"{name}: two threads over two processes", share, "×", least=0.9)


def scaling():
    stein, well = rs.load("maier-stein"), rs.load("double-well")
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
            ratio(lambda other=other: speed(other, 32)[0], lambda: speed(stein, 32)[0]),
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
    for label, lanes in (("runs of RESTART", None), ("one run of RESTART", 1)):
        found = ratio(
            lambda lanes=lanes: speed(leaving, 8000, lanes=lanes)[0],
            lambda: speed(hit, 300, lanes=1)[0],
        )
        show(f"{label}, over one run of AMS", found, "×", least=0.5)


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


PARTS = {part.__name__: part for part in (against_c, threads, scaling, clocks, tempering)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
