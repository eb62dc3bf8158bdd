"""From pilot runs to a problem whose score is ln q̂."""

import hashlib
import json
import math
from collections.abc import Sequence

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

MOST_ITERATIONS = 800
FEWEST_ANCESTORS = 0.3  # that a run counts for, however it collapses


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


class Regression:
    """Successive fits for one problem. They share their formulas, and so their compiled code."""

    def __init__(self, problem: Problem, hints: Sequence[str], seed: int, meter: Meter) -> None:
        self._problem = problem.replace({"method.score": unmistakable(LEARNED, problem)})
        self._hints, self._meter = hints, meter
        self._rng = np.random.default_rng(seed)
        self._formulas: tuple[str, ...] | None = None
        self._layers: Layers | None = None

    def fit(self, batches: Sequence[Pilots], iterations: int, work: float) -> Problem:
        """It takes at least so many iterations, and more if they fit within `work`."""
        problem = self._problem
        states, counts, lineages = _pooled(batches)
        found = directions(problem, states, counts.heirs * counts.weights, counts.offsets)
        if self._formulas is None:
            self._formulas = useful_formulas(problem, states, self._hints, found)
        inputs = Inputs(self._formulas, found)
        columns = inputs.at(problem, states)
        defined = np.isfinite(columns).all(axis=0)
        counts = Counts(*(column[defined] for column in counts))
        fitting = Fitting(columns[:, defined], counts, lineages, self._meter)
        iterations = min(max(iterations, int(work / fitting.work)), MOST_ITERATIONS)
        earlier = None if is_reduced(problem) else self._layers  # its directions were others
        self._layers = fitting.best(earlier, iterations, self._rng)
        self._last = inputs, fitting
        return self._with(inputs, self._layers)

    def pruned(self) -> Problem:
        """The last fit without the units that hardly bend, which makes a step cheaper."""
        assert self._layers is not None
        inputs, fitting = self._last
        return self._with(inputs, fitting.pruned(self._layers))

    def _with(self, inputs: Inputs, layers: Layers) -> Problem:
        problem = self._problem
        variables = " ".join(as_declared(problem.model.variables))
        network = Network(*inputs, *layers, variables, origin_of(problem))
        return problem.replace({WEIGHTS.path: network.to_text()})


def _pooled(batches: Sequence[Pilots]) -> tuple[np.ndarray, Counts, float]:
    """The states of all the runs, their counts, and about how many independent paths they hold.

    Weighting a run by its estimate would make the counts exactly unbiased, but leave a few runs
    with all the weight. So it is weighted by the root of that.
    """
    batches = [batch for batch in batches if batch.has_heirs]
    trials = [batch.trial for batch in batches]
    states, heirs, offsets, weights = [], [], [], []
    lineages = 0.0
    for batch in batches:
        if any(map(batch.trial.is_far_below, trials)):  # it would teach that a good way is shut
            continue
        logs = np.array([run.row["log_estimate"] for run in batch.runs])
        typical = -batch.trial.rarity
        replicas = batch.trial.paths
        ancestors = max(replicas / max(batch.trial.variance, 1), FEWEST_ANCESTORS)
        lineages += ancestors * np.isfinite(logs).sum()
        for run, log_estimate in zip(batch.runs, logs, strict=True):
            final = run.row["log_weight"] if log_estimate > -math.inf else typical
            weight = math.sqrt(ancestors) / replicas * math.exp((final - typical) / 2)
            states.append(run.tree.states)
            heirs.append(run.tree.heirs)
            offsets.append(run.tree.log_shares - final)
            weights.append(run.tree.weights * weight)
    counts = Counts(*map(np.concatenate, (heirs, offsets, weights)))
    total = (counts.weights * counts.heirs).sum()
    return np.concatenate(states), counts._replace(weights=counts.weights / total), lineages
