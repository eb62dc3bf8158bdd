"""From pilot runs to a problem whose score is ln q̂."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...problem import Problem
from ...problem.fields import as_declared
from ...problem.first_score import FIRST_SCORE, LEARNED
from ...problem.learned_score import WEIGHTS, NeuralNetwork, network_in
from .effort import NANOSECOND, Meter
from .fitting import Counts, Fitting, Layers
from .genealogies import heirs_ahead
from .inputs import Inputs, directions, is_reduced, useful_formulas
from .pilots import PilotRun, Pilots

# How states are pooled and fitted. Reasoned, not calibrated; tests/scores/test_learning.py holds
# the fit to exact committors.
FEWEST_ANCESTORS = 0.3  # that a run counts for, however it collapses
AHEAD = 0.8  # the share of the weight that goes to the copies, once there is a q̂ to look ahead with
MOST_BATCHES = 3  # whose copies are used: those with the best scores
MOST_COPIES, MOST_NUMBERS = 25_000, 2_000_000  # that are fitted, and in their states
NEIGHBOURS = 21  # the fewest copies, one after another, that tell what is usual at their level
LUCKIEST = 4.0  # the most that a copy's ln q̂ is believed to lie above its neighbours'
FAINT = 1e-6  # a mean count, below which a run is not raised to count like the others
WORK_A_COPY, WORK_A_NUMBER = 200 * NANOSECOND, 5 * NANOSECOND
ITERATIONS = 60  # of a sweep

# The states of all the pilots so far, with the counts that a fit is to explain.


LogCommittor = Callable[[np.ndarray], np.ndarray]  # ln q̂ at states


class Pool(NamedTuple):
    states: np.ndarray
    counts: Counts
    lineages: float  # about how many independent paths they hold


def pooled(
    batches: Sequence[Pilots], last: LogCommittor | None, rng: np.random.Generator, meter: Meter
) -> Pool:
    """States from all over the trees, with their final heirs; and the copies, given a last fit."""
    batches = _sound(batches)
    lineages = sum(_ancestors(batch) * batch.trial.arrivals for batch in batches)
    states, counts = _on_the_trees(batches)
    best = sorted(batches, key=lambda batch: batch.trial.variance)[:MOST_BATCHES]
    copies = None if last is None else _of_copies(best, last, rng, meter)
    if copies is None:
        return Pool(states, _with_total(counts, 1), lineages)
    more_states, more = copies
    both = _joined([_with_total(counts, 1 - AHEAD), _with_total(more, AHEAD)])
    return Pool(np.concatenate([states, more_states]), both, lineages)


def _sound(batches: Sequence[Pilots]) -> list[Pilots]:
    """The batches to fit. One whose estimate is far too low would teach that a route is shut."""
    batches = [batch for batch in batches if batch.has_heirs]
    trials = [batch.trial for batch in batches]
    return [batch for batch in batches if not any(map(batch.trial.is_far_below, trials))]


def _ancestors(batch: Pilots) -> float:
    return max(batch.trial.paths / max(batch.trial.variance, 1), FEWEST_ANCESTORS)


def _weight(batch: Pilots) -> float:
    return math.sqrt(_ancestors(batch)) / batch.trial.paths


def _log_chance(batch: Pilots) -> float:
    """ln of the mean of the final weights, which is about p."""
    finals = [run.row["log_weight"] for run in batch.runs if run.pedigree.has_arrived.any()]
    return float(np.logaddexp.reduce(finals)) - math.log(len(batch.runs))


def _joined(parts: Sequence[Counts]) -> Counts:
    return Counts(*map(np.concatenate, zip(*parts, strict=True)))


def _with_total(counts: Counts, total: float) -> Counts:
    return counts._replace(weights=counts.weights * total / (counts.weights * counts.heirs).sum())


def _on_the_trees(batches: Sequence[Pilots]) -> tuple[np.ndarray, Counts]:
    """The states sampled from the genealogies, with their final heirs.

    Weighting a run by its estimate would make the counts exactly unbiased, but leave a few runs
    with all the weight. So it is weighted by the root of that.
    """
    states, parts = [], []
    for batch in batches:
        typical, weight = _log_chance(batch), _weight(batch)
        for run in batch.runs:
            final = run.row["log_weight"] if run.pedigree.has_arrived.any() else typical
            weights = run.tree.weights * weight * math.exp((final - typical) / 2)
            states.append(run.tree.states)
            parts.append(Counts(run.tree.heirs, run.tree.log_shares - final, weights))
    return np.concatenate(states), _joined(parts)


def _of_copies(
    batches: Sequence[Pilots], last: LogCommittor, rng: np.random.Generator, meter: Meter
) -> tuple[np.ndarray, Counts] | None:
    """A sample of the points where copies began. None if no copy has any heir ahead."""
    states, parts, means = [], [], []
    for batch in batches:
        meter.report()
        runs = [run for run in batch.runs if len(run.entrances.paths)]
        if not runs:
            continue
        states.append(np.concatenate([run.entrances.states for run in runs]))
        meter.charge(len(states[-1]) * WORK_A_COPY + states[-1].size * WORK_A_NUMBER)
        ends = np.cumsum([len(run.entrances.paths) for run in runs])
        log_committors = np.split(np.fmin(last(states[-1]), 0), ends[:-1])
        unit, weight = _log_chance(batch), _weight(batch)
        for run, logs in zip(runs, log_committors, strict=True):
            counts, expected = _looking_ahead(run, logs, unit, batch.trial.paths)
            parts.append(counts._replace(weights=weight * counts.weights))
            means.append(expected)
    if not any((part.weights * part.heirs).any() for part in parts):
        return None
    heirs, offsets, weights = _joined(parts)
    most = min(MOST_COPIES, MOST_NUMBERS // states[0].shape[1])
    picked, chances = _thinned(weights * (heirs + np.concatenate(means) / 2), most, rng)
    counts = Counts(heirs[picked], offsets[picked], weights[picked] / chances)
    return np.concatenate(states)[picked], counts


def _looking_ahead(
    run: PilotRun, log_committors: np.ndarray, unit: float, replicas: int
) -> tuple[Counts, np.ndarray]:
    """The counts of one run's copies, and the means that the last fit gives them."""
    entrances = run.entrances
    offsets = entrances.log_weights - unit
    # A fit can be wild at a state unlike any that it saw, and would pass that on to the next.
    usual = ndimage.median_filter(log_committors + offsets, NEIGHBOURS, mode="nearest")
    logs = np.minimum(log_committors, usual + LUCKIEST - offsets)
    heirs = heirs_ahead(run.pedigree, entrances.paths, entrances.stride, logs, unit)
    means = np.exp(logs + offsets)

    # Each level of each run counts about alike, however lucky the run was.
    window = max(replicas // entrances.stride, NEIGHBOURS)
    expected, found = ndimage.uniform_filter1d([means, heirs], window).clip(0) + FAINT
    weights = entrances.walked * entrances.stride / np.sqrt(expected * (expected + found))
    return Counts(heirs, offsets, weights), means


def _thinned(
    sizes: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At most so many places, with chances that follow their sizes; and those chances."""
    chances = np.minimum(sizes * count / sizes.sum(), 1)
    picked = np.flatnonzero(np.diff(np.floor(rng.random() + chances.cumsum()), prepend=0))
    return picked, chances[picked]


# From pilot runs to a problem whose score is ln q̂.


def origin_of(problem: Problem) -> str:
    """A digest of the model, the event and the first score."""
    settings = problem.settings()
    parts = [
        settings["model"],
        settings["event"],
        dict(problem.parameters),
        problem.method[FIRST_SCORE],
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:12]


def has_own_weights(problem: Problem) -> bool:
    """Whether its score is one that was learned for this very model and event."""
    weights = problem.method[WEIGHTS]
    if problem.score_name != LEARNED or weights is None or problem.formulas.score is None:
        return False
    return network_in(weights).origin == origin_of(problem)


def unmistakable(word: str, problem: Problem) -> str:
    """The name of a score, in capitals if a parameter or a variable has that name."""
    return word.upper() if word in problem.scope.declared else word


class _Fitted(NamedTuple):
    inputs: Inputs
    layers: Layers
    fitting: Fitting


class Regression:
    """Successive fits for one problem. They share their formulas, and so their compiled code."""

    def __init__(self, problem: Problem, hints: Sequence[str], seed: int, meter: Meter) -> None:
        self._problem = problem.replace({"method.score": unmistakable(LEARNED, problem)})
        self._hints, self._meter = hints, meter
        self._rng = np.random.default_rng(seed)
        self._last: _Fitted | None = None

    def fit(self, batches: Sequence[Pilots], sweeps: int) -> Problem:
        """The problem with a new fit as its score, after so many sweeps.

        Each looks ahead with the one before it, and the very first has only final heirs. They are
        short, and each has a fresh sample, so that none fits the noise of one.
        """
        found = self._last or self._sweep(batches, None)
        for _ in range(sweeps):
            found = self._sweep(batches, found)
        self._last = found
        return self._with(found.inputs, found.layers)

    def _sweep(self, batches: Sequence[Pilots], last: _Fitted | None) -> _Fitted:
        problem = self._problem
        ahead = None if last is None else partial(self._log_committors, last)
        states, counts, lineages = pooled(batches, ahead, self._rng, self._meter)
        found = directions(problem, states, counts.heirs * counts.weights, counts.offsets)
        if last is None:
            inputs = Inputs(useful_formulas(problem, states, self._hints, found), found)
        else:
            inputs = Inputs(last.inputs.formulas, found)
        columns = inputs.at(problem, states)
        defined = np.isfinite(columns).all(axis=0)
        counts = Counts(*(column[defined] for column in counts))
        fitting = Fitting(columns[:, defined], counts, lineages, self._meter)
        earlier = None if last is None else last.layers
        if last is not None and is_reduced(problem):  # its directions were others
            earlier = fitting.carried_over(last.layers, last.inputs.at(problem, states[defined]))
        return _Fitted(inputs, fitting.best(earlier, ITERATIONS, self._rng), fitting)

    def _log_committors(self, fit: _Fitted, states: np.ndarray) -> np.ndarray:
        return fit.layers.at(fit.inputs.at(self._problem, states))

    def pruned(self) -> Problem:
        """The last fit without the units that hardly bend, which makes a step cheaper."""
        assert self._last is not None
        inputs, layers, fitting = self._last
        return self._with(inputs, fitting.pruned(layers))

    def _with(self, inputs: Inputs, layers: Layers) -> Problem:
        problem = self._problem
        variables = " ".join(as_declared(problem.model.variables))
        network = NeuralNetwork(*inputs, *layers, variables, origin_of(problem))
        return problem.replace({WEIGHTS.path: network.to_text()})
