"""From pilot runs to a problem whose score is ln q̂."""

import hashlib
import json
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...problem.fields import as_declared
from ...problem.first_score import FIRST_SCORE, LEARNED
from ...problem.learned_score import WEIGHTS, Network, network_in
from .effort import Meter
from .fitting import Counts, Fitting
from .inputs import Inputs, directions, is_reduced, useful_formulas
from .pilots import Pilots
from .poisson import Layers
from .pooling import pooled

ITERATIONS = 60  # of a sweep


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


class _Fit(NamedTuple):
    inputs: Inputs
    layers: Layers
    fitting: Fitting


class Regression:
    """Successive fits for one problem. They share their formulas, and so their compiled code."""

    def __init__(self, problem: Problem, hints: Sequence[str], seed: int, meter: Meter) -> None:
        self._problem = problem.replace({"method.score": unmistakable(LEARNED, problem)})
        self._hints, self._meter = hints, meter
        self._rng = np.random.default_rng(seed)
        self._last: _Fit | None = None

    def fit(self, batches: Sequence[Pilots], sweeps: int) -> Problem:
        """Each sweep looks ahead with the one before it, and the very first has only final heirs.

        They are short, and each has a fresh sample, so that none fits the noise of one.
        """
        found = self._last or self._sweep(batches, None)
        for _ in range(sweeps):
            found = self._sweep(batches, found)
        self._last = found
        return self._with(found.inputs, found.layers)

    def _sweep(self, batches: Sequence[Pilots], last: _Fit | None) -> _Fit:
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
        return _Fit(inputs, fitting.best(earlier, ITERATIONS, self._rng), fitting)

    def _log_committors(self, fit: _Fit, states: np.ndarray) -> np.ndarray:
        return fit.layers.at(fit.inputs.at(self._problem, states))

    def pruned(self) -> Problem:
        """The last fit without the units that hardly bend, which makes a step cheaper."""
        assert self._last is not None
        inputs, layers, fitting = self._last
        return self._with(inputs, fitting.pruned(layers))

    def _with(self, inputs: Inputs, layers: Layers) -> Problem:
        problem = self._problem
        variables = " ".join(as_declared(problem.model.variables))
        network = Network(*inputs, *layers, variables, origin_of(problem))
        return problem.replace({WEIGHTS.path: network.to_text()})
