"""The pilot of a rate: one plain path in the basin of A, which settles how cycles are counted.

A cycle goes from inside a surface round A to the outside, and back. The mean time to B does not
depend on that surface, so it is put where it is crossed often: on the edge of A if that is so, and
else further in or out. The path also tells the autocorrelation time of the process.
"""

import math
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from itertools import tee
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from ...engine.chain import Chain, path_chain
from ...engine.guard import Guard
from ...engine.kernels import kernel, kernel_part
from ...engine.passes import BLOCK
from ...engine.streams import open_stream, seed_key
from ...engine.walkers import Walkers, height_at, make_walkers, move, place
from ...problem import Problem
from ...problem.formula import Node, names_in, node, number, setting
from ...problem.formula.sites import by_entry, entries_of
from ...problem.geometry.lengths import even_margin, geometry_key
from ...problem.parsed import NEVER
from ..lanes import Record
from ..single_run import PILOT_SEED

SEED = PILOT_SEED + 2
HAIR = 1e-300

# The pilot's settings. They are reasoned, not calibrated. The rate does not depend on them, only
# its cost and the cautions do, and `tests/methods/replicas/test_rates.py` checks it against exact
# ones with the surface inside A, on its edge and beyond.
BATCHES, BATCH = 32, 64  # of samples, in one look
RESOLVED, UNSEEN = 10, 2  # samples: the longest and shortest autocorrelation time that a look tells
LONGER, MOST_LOOKS = 4, 40  # each look is this many times as long as the last
MOST_VARIABLES = 64  # that are sampled
FEWEST_STEPS, MOST_STEPS = 500_000, 50_000_000  # for a small model
MOST_COSTLY_STEPS = 700_000  # for one that is large, or in Python
MOST_STEPS_A_REPLICA = 100_000  # of a count that the pilot's times set
LEAST_SHARE, MOST_SHARE = 0.1, 0.9  # of the time in A, for its edge to do as the surface
SHARE_WITHIN, SHARE_BEYOND = 0.8, 0.3  # of the time inside a surface that is moved in, or out
MUCH = 0.01  # a change in a drift, a noise or a rate

LOOK = np.dtype(
    [
        ("time", "f8"),  # by the chain's clock
        ("distance", "f8"),  # of the present state
        ("stay", "f8"),  # the time since the path entered A, or left it
        ("time_in_a", "f8"),
        ("squares_in_a", "f8"),  # of the stays' lengths
        ("squares_outside", "f8"),
        ("steps", "i8"),
        ("samples", "i8"),
        ("cycles", "i8"),
        ("is_stuck", "?"),  # the path has broken, or has no jump left
    ],
    align=True,
)
Look = tuple[float, np.void, np.ndarray]  # the time between samples, an item of `LOOK`, the samples


class Basin(NamedTuple):
    """What the pilot found. Times are by the chain's clock, which may count steps."""

    surface: float  # the `distance` from A at which it lies
    autocorrelation_time: float  # the longest, of anything that bears on A and B
    decorrelation_time: float  # from one independent cycle to the next: that, or a cycle's own
    step_time: float  # the mean
    bunching: float  # of the visits to A: about 1, unless something holds the path between them
    unsettled: str  # what was still drifting when the path ended; or nothing
    distances: np.ndarray  # from A, at even times
    points: np.ndarray  # the states at those times. A large model has only some of its variables.

    def time_for(self, cycles: float) -> float:
        """How long so many independent cycles take, unless that is too many steps."""
        return min(cycles * self.decorrelation_time, MOST_STEPS_A_REPLICA * self.step_time)


def distance(problem: Problem) -> Node:
    """A formula that rises from inside A to the outside, and is negative just where A holds."""
    avoid = problem.formulas.avoid
    gap = even_margin(problem, avoid)
    inside = node("where", node("<", gap, number(-HAIR)), gap, number(-HAIR))
    outside = node("where", node(">", gap, number(HAIR)), gap, number(HAIR))
    return node("where", avoid, inside, outside)


def inside_surface(problem: Problem) -> Node:
    """The set in which an attempt at a transition has failed."""
    surface = basin_of(problem).surface
    if surface == 0:
        return problem.formulas.avoid
    return node("<", distance(problem), setting("surface", surface))


def roaming_start(chain: Chain) -> np.ndarray:
    """x0, for a path that goes on through A."""
    start = chain.start.copy()
    if chain.roaming_row >= 0:
        start[chain.roaming_row] = 1
    return start


def _key(problem: Problem) -> Hashable:
    model = problem.model
    return geometry_key(problem), model, problem.formulas.successor


@cached(LRUCache(16), key=_key, condition=Condition())
def basin_of(problem: Problem) -> Basin:
    """Run the pilot. It has a seed of its own, so it is the same for every study of a model."""
    path = _PilotPath(problem)
    tick = 1.0 if problem.dynamics.has_time_step else path.mean_wait()
    looks, again = tee(_looks(problem, path, tick))
    formulas = problem.formulas
    may_matter = np.ones(problem.dimension, bool)
    if formulas.drift and not problem.model.fields and problem.dimension <= MOST_VARIABLES:
        may_matter = with_causes(problem, formulas.avoid, formulas.target, *formulas.noise)
    found = _first_settled(problem, looks, tick, path.variables, may_matter)
    if found.unsettled:  # what never settles may be harmless, and is then not waited for
        matters = _that_matter(problem, found.points, path.variables)
        found = _first_settled(problem, again, tick, path.variables, matters)
    return found


def _looks(problem: Problem, path: "_PilotPath", tick: float) -> Iterator[Look]:
    """Ever longer stretches of the path, as far as it may go."""
    most, surface = _allowed_steps(problem)[1], 0.0
    for _ in range(MOST_LOOKS):
        look, samples = path.look(tick, surface, most)
        if look["samples"] < len(samples):  # the runs will tell why
            return
        yield tick, look, samples
        if LONGER * look["steps"] > most:
            return
        tick, surface = tick * LONGER, _surface(samples[:, -1])


def _first_settled(
    problem: Problem, looks: Iterator[Look], tick: float, sampled: np.ndarray, matters: np.ndarray
) -> Basin:
    """The basin by the first look in which the variables that matter settle, or by the last."""
    found = Basin(0.0, 0.0, tick, tick, 1.0, "", np.empty(0), np.empty((0, len(sampled))))
    names = [*_names(problem, sampled[matters[sampled]]), "the distance from A"]
    for tick, look, samples in looks:
        times = _autocorrelation_times(samples[:, np.append(matters[sampled], True)])
        longest, cycle = float(times.max()), len(samples) / max(int(look["cycles"]), 1)
        is_resolved, is_counted = longest <= RESOLVED, cycle <= RESOLVED
        correlation = max(found.autocorrelation_time, longest * tick if longest > UNSEEN else 0)
        found = Basin(
            surface=_surface(samples[:, -1]),
            autocorrelation_time=correlation,
            decorrelation_time=max(correlation, min(cycle, BATCH) * tick),
            step_time=float(look["time"] / look["steps"]),
            bunching=_bunching(look),
            unsettled="" if is_resolved else names[times.argmax()],
            distances=samples[:, -1],
            points=samples[:, :-1],
        )
        if is_counted and is_resolved and look["steps"] >= _allowed_steps(problem)[0]:
            break
    return found


def _that_matter(problem: Problem, points: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """The sets' own variables and their causes, less those that drift to no effect."""
    matters = with_causes(problem, problem.formulas.avoid, problem.formulas.target)
    if len(sampled) == problem.dimension:
        drifting = matters & (_autocorrelation_times(points) > RESOLVED) & ~in_the_sets(problem)
        steady = matters & ~drifting
        for cause in np.flatnonzero(drifting):
            matters[cause] = changes_the_motion(problem, points, int(cause), steady)
    return matters


def _names(problem: Problem, places: np.ndarray) -> list[str]:
    is_own, variables = in_the_sets(problem), problem.model.variables
    cause = ", which drives the variables of A and B,"
    return [variables[place] + ("" if is_own[place] else cause) for place in places]


def _allowed_steps(problem: Problem) -> tuple[float, float]:
    if any(not callback.is_numba for callback in problem.callbacks.values()):
        return 0, MOST_COSTLY_STEPS / LONGER
    size = max(problem.dimension / 8, 1)
    return FEWEST_STEPS / size, max(MOST_STEPS / size, MOST_COSTLY_STEPS)


def _autocorrelation_times(samples: np.ndarray) -> np.ndarray:
    """The autocorrelation time of each column in samples, by the means of batches.

    An oscillation averages out while its amplitude lasts, so the size of the swings counts too.
    """
    gaps = samples - np.median(samples, axis=0)
    gaps /= np.abs(gaps).max(axis=0) + HAIR
    series = np.array([gaps, np.abs(gaps)])
    means = series.reshape(2, BATCHES, BATCH, -1).mean(axis=2)
    variances = series.var(axis=1)
    return (BATCH / 2 * means.var(axis=1) / np.where(variances > 1e-20, variances, 1)).max(axis=0)


def _bunching(look: np.void) -> float:
    """A typical stay outside A, over what it would be if visits to A came at random times."""
    if not look["squares_in_a"]:
        return 1.0
    share = look["time_in_a"] / look["time"]
    return float(share**2 * look["squares_outside"] / look["squares_in_a"])


def _surface(distances: np.ndarray) -> float:
    share = np.mean(distances < 0)
    values, counts = np.unique(distances, return_counts=True)
    if LEAST_SHARE <= share <= MOST_SHARE or len(values) < 2:
        return 0.0
    wanted = SHARE_WITHIN if share > MOST_SHARE else SHARE_BEYOND
    below = int(np.abs(counts.cumsum()[:-1] / len(distances) - wanted).argmin())
    inner, outer = values[below : below + 2]
    return 0.0 if inner < 0 < outer else float(inner + outer) / 2


class _PilotPath:
    """One path, which goes on through A, and starts again after B. Its height is its distance."""

    def __init__(self, problem: Problem) -> None:
        self._chain = path_chain(problem, distance(problem), fails_in=NEVER)
        self._walkers, self._code = make_walkers(self._chain, 1)
        self._guard, self._start = Guard(problem), roaming_start(self._chain)
        self._walkers.trace[:] = self._start[:, None, None]
        _open(self._walkers, seed_key(SEED))
        count = min(problem.dimension, MOST_VARIABLES)
        self.variables = np.linspace(0, problem.dimension - 1, count).round().astype(np.int64)

    def mean_wait(self) -> float:
        look, _ = self.look(math.inf, 0.0, BATCHES * BATCH)
        return float(look["time"] / max(look["steps"], 1)) or 1.0

    def look(self, tick: float, surface: float, steps: float) -> tuple[np.void, np.ndarray]:
        """Go on until there is a sample for each tick: some variables, and the distance."""
        looks = np.zeros(1, LOOK)
        samples = np.zeros((BATCHES * BATCH, len(self.variables) + 1))
        walk = partial(
            _sample_path, self._walkers, self._start, self._chain.clock_row, self.variables
        )
        look = looks[0]
        while look["samples"] < len(samples) and look["steps"] < steps and not look["is_stuck"]:
            until = int(min(look["steps"] + 2**17, steps))  # Ctrl-C is heard between calls
            self._guard.run(partial(walk, tick, surface, until, looks, samples))
        return look, samples


@kernel
def _open(walkers: Walkers, key: np.ndarray) -> None:
    open_stream(walkers.streams, 0, key, 0)


@kernel_part
def _pass_time(look: Record, wait: float, next_distance: float) -> None:
    growth = wait * (2 * look.stay + wait)
    if look.distance < 0:
        look.time_in_a += wait
        look.squares_in_a += growth
    else:
        look.squares_outside += growth
    look.time += wait
    look.stay = look.stay + wait if (look.distance < 0) == (next_distance < 0) else 0.0


@kernel
def _sample_path(
    walkers: Walkers,
    start: np.ndarray,
    clock_row: int,
    variables: np.ndarray,
    tick: float,
    surface: float,
    until: int,
    looks: np.ndarray,
    samples: np.ndarray,
) -> None:
    look, trace = looks[0], walkers.trace
    for row in range(len(start)):
        walkers.point[row] = trace[row, BLOCK, 0]
    look.distance = height_at(walkers, walkers.point)
    while look.steps < until and look.samples < len(samples):
        move(walkers)
        for step in range(1, BLOCK + 1):
            height = walkers.heights[step - 1, 0]
            if not height > -math.inf:
                look.is_stuck = True
                return
            look.steps += 1
            _pass_time(look, trace[clock_row, step, 0] - trace[clock_row, step - 1, 0], height)
            while look.samples < len(samples) and (look.samples + 1) * tick <= look.time:
                for column in range(len(variables)):
                    samples[look.samples, column] = trace[variables[column], step - 1, 0]
                samples[look.samples, -1] = look.distance
                look.samples += 1
            look.cycles += look.distance < surface <= height
            look.distance = height
            if height == math.inf:
                place(walkers, 0, start, BLOCK)
                look.distance = height_at(walkers, start)
                break


# Which variables bear on A and B. A count of what has been made may grow, and do no harm.


def in_the_sets(problem: Problem) -> np.ndarray:
    """For each variable, whether the formula of A or B has it."""
    return _among(problem, names_in(problem.formulas.avoid, problem.formulas.target))


def with_causes(problem: Problem, *trees: Node) -> np.ndarray:
    """For each variable, whether these formulas depend on it, even by way of others' motion."""
    laws, felt = _laws(problem), set[str]()
    fresh = set(names_in(*trees))
    while fresh:
        felt |= fresh
        fresh = set(names_in(*(law for word in fresh for law in laws.get(word, ())))) - felt
    return _among(problem, felt)


def changes_the_motion(problem: Problem, points: np.ndarray, cause: int, moved: np.ndarray) -> bool:
    """Whether one variable's values along a path change how the `moved` ones move, in the mean.

    A phase that goes round for ever does not, and nor does a count that has saturated a rate.
    """
    laws, entries = _laws(problem), entries_of(problem.model.variables)
    [word] = (one.name for one in entries if cause in range(problem.dimension)[one.places])
    felt = {law for one in entries if moved[one.places].any() for law in laws[one.name]}
    held = np.repeat(points[:: len(points) // 8, None], len(points), axis=1)
    held[..., cause] = points[:, cause]
    for law in (law for law in felt if word in names_in(law)):
        size = np.sqrt(np.square(problem.evaluate(law, points)).mean())
        early, late = np.split(problem.evaluate(law, held), 2, axis=1)
        chance = 4 * np.sqrt((early.var(axis=1) + late.var(axis=1)) / early.shape[1])
        if (np.abs(late.mean(axis=1) - early.mean(axis=1)) > MUCH * size + chance).any():
            return True
    return False


def _laws(problem: Problem) -> dict[str, list[Node]]:
    """For each variable or field, the formulas by which it moves. A stepper shows none."""
    formulas, variables = problem.formulas, problem.model.variables
    laws: dict[str, list[Node]] = {entry.name: [] for entry in entries_of(variables)}
    if formulas.rates:
        for jump, rate in zip(problem.model.jumps or (), formulas.rates, strict=True):
            for axis in np.flatnonzero(jump.change).tolist():
                laws[variables[axis].partition("[")[0]].append(rate)
    elif formulas.drift:
        noises = formulas.sigma.rows if formulas.sigma else ()
        drifts = by_entry(formulas.drift, variables)
        for axis, (own, drift) in enumerate(zip(laws.values(), drifts, strict=True)):
            own += [drift, *(noises[axis] if noises else ())]
    return laws


def _among(problem: Problem, words: Iterable[str]) -> np.ndarray:
    found, words = np.zeros(problem.dimension, bool), set(words)
    for entry in entries_of(problem.model.variables):
        found[entry.places] = entry.name in words
    return found
