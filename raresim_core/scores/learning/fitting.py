"""Fit the network to counts by Poisson regression: a count's mean is exp(ln q̂ + offset)."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...engine.kernels import F, KernelCache, njit
from .effort import NANOSECOND, Meter
from .inputs import rounded

# The network and its fit. Reasoned, not calibrated; tests/scores/test_learning.py holds the fit to
# exact committors.
UNITS = 12
RIDGE = 0.01  # over the number of independent paths
DAMPING = 1.5  # of the whitening, so that a direction which hardly varies is not blown up
FIRST_SIZE = 0.3  # of a new unit's weights. So small a hinge is a parabola, which finds symmetries.
STRAIGHT = 0.02  # a unit that departs less from a line, in ln q̂, is idle
DIGITS = 5
NUMBERS_A_PART, MOST_PARTS = 150_000, 4
WORK_A_WEIGHT, WORK_A_STATE = 0.1 * NANOSECOND, 20 * NANOSECOND

# The network's Poisson loss and its gradient.
#
# The sums over the states are in a kernel and not in BLAS, whose rounding depends on its threads.

CHUNK = 256  # states that stay in the fastest cache together
LARGEST_LOG_MEAN = 6.0  # beyond it the loss grows linearly, so that a wild step does not overflow


class Layers(NamedTuple):
    """See `problem.learned_score.NeuralNetwork`."""

    weights: np.ndarray
    heights: np.ndarray

    def at(self, inputs: np.ndarray) -> np.ndarray:
        """ln q̂ for each column of `inputs`."""
        found = []
        for some in np.array_split(inputs, 1 + inputs.shape[1] // (8 * CHUNK), axis=1):
            affine = np.einsum("ua,as->us", self.weights[:, 1:], some) + self.weights[:, :1]
            hinges = np.sqrt(1 + np.square(affine[1:]))
            found.append(affine[0] + np.einsum("u,us->s", self.heights, hinges))
        return np.concatenate(found)


class Scratch(NamedTuple):
    arguments: np.ndarray  # [unit, state of a chunk]
    hinges: np.ndarray
    slopes: np.ndarray  # [state of a chunk]: first ln q̂, then the loss's slope along it


def make_scratch(units: int) -> Scratch:
    room = np.zeros((2 * units + 1, CHUNK), np.float32)
    return Scratch(room[:units], room[units:-1], room[-1])


def in_chunks(rows: np.ndarray) -> np.ndarray:
    """[chunk, row, state of the chunk], filled up with zeros."""
    padded = np.pad(rows, [(0, 0), (0, -rows.shape[1] % CHUNK)])
    return np.ascontiguousarray(padded.reshape(len(rows), -1, CHUNK).swapaxes(0, 1), np.float32)


def summing_kernel(function: F) -> F:
    """Like `kernel`, but it may reorder a sum to vectorise it. The order is fixed once compiled."""
    reordering = {"reassoc", "contract", "nsz"}
    compiled = njit(nogil=True, error_model="numpy", _nrt=False, fastmath=reordering)(function)
    with suppress(RuntimeError):  # if no folder can be written to, every start compiles
        compiled._cache = KernelCache(function)
    return compiled


@summing_kernel
def poisson_loss(
    inputs: np.ndarray, counts: np.ndarray, layers: Layers, scratch: Scratch, gradient: Layers
) -> float:
    """It also adds to `gradient`. The rows of `counts` are the heirs, offsets and weights."""
    arguments, hinges, slopes = scratch
    one, loss = np.float32(1), 0.0
    for chunk in range(len(inputs)):
        block = inputs[chunk]
        _affine(block, layers.weights[0], slopes)
        for unit in range(len(layers.heights)):
            argument, hinge, height = arguments[unit], hinges[unit], layers.heights[unit]
            _affine(block, layers.weights[unit + 1], argument)
            for state in range(CHUNK):
                hinge[state] = np.sqrt(one + argument[state] * argument[state])
                slopes[state] += height * hinge[state]

        for state in range(CHUNK):
            heirs, weight = counts[chunk, 0, state], counts[chunk, 2, state]
            log_mean = slopes[state] + counts[chunk, 1, state]
            bounded = min(max(log_mean, np.float32(-50)), np.float32(LARGEST_LOG_MEAN))
            mean = math.exp(bounded)
            loss += weight * (mean * (one + max(log_mean - bounded, 0)) - heirs * log_mean)
            slopes[state] = weight * (mean - heirs)

        _add_products(block, slopes, gradient.weights[0])
        for unit in range(len(layers.heights)):
            argument, hinge, height = arguments[unit], hinges[unit], layers.heights[unit]
            total = np.float32(0)
            for state in range(CHUNK):
                total += slopes[state] * hinge[state]
                argument[state] *= slopes[state] * height / hinge[state]
            gradient.heights[unit] += total
            _add_products(block, argument, gradient.weights[unit + 1])
    return loss


@summing_kernel
def _affine(block: np.ndarray, weights: np.ndarray, found: np.ndarray) -> None:
    for state in range(CHUNK):
        found[state] = weights[0]
    for row in range(1, len(weights)):
        weight, values = weights[row], block[row]
        for state in range(CHUNK):
            found[state] += weight * values[state]


@summing_kernel
def _add_products(block: np.ndarray, slopes: np.ndarray, gradient: np.ndarray) -> None:
    for row in range(len(gradient)):
        values, total = block[row], np.float32(0)
        for state in range(CHUNK):
            total += slopes[state] * values[state]
        gradient[row] += total


# Fit the network to counts by Poisson regression: a count's mean is exp(ln q̂ + offset).


class Counts(NamedTuple):
    """What a fit is to explain, with an entry for each state. The weighted heirs sum to 1."""

    heirs: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray

    def in_own_units(self) -> "Counts":
        """The same loss with no count above 1. Its cap on a mean must lie above every count."""
        units = np.maximum(self.heirs, 1)
        return Counts(self.heirs / units, self.offsets - np.log(units), self.weights * units)


class _Part(NamedTuple):
    """Some of the states, for one thread."""

    inputs: np.ndarray
    counts: np.ndarray
    scratch: Scratch


class Fitting:
    """The loss of some counts. Its methods take and give layers in the inputs' own units.

    Args:
        inputs: A row for each input.
        counts: An entry for each column of `inputs`.
        lineages: About how many independent paths they hold. The more, the less ridge.
        meter: It is charged for each evaluation.
    """

    def __init__(self, inputs: np.ndarray, counts: Counts, lineages: float, meter: Meter) -> None:
        self._whitening = _Whitening(inputs)
        self._white, self._counts, self._meter = self._whitening.of(inputs), counts, meter
        parts = 1 + min(inputs.size // NUMBERS_A_PART, MOST_PARTS - 1)
        own_inputs = np.array_split(in_chunks(self._white), parts)
        own_counts = np.array_split(in_chunks(np.array(counts.in_own_units())), parts)
        self._parts = [
            _Part(some, theirs, make_scratch(UNITS))
            for some, theirs in zip(own_inputs, own_counts, strict=True)
        ]
        penalised = np.ones((UNITS + 1, len(self._white)))
        penalised[:, 0] = 0
        penalised[0] *= 0.1
        self._ridge = RIDGE / lineages * np.append(penalised, np.ones(UNITS))
        self.work = inputs.shape[1] * (WORK_A_STATE + WORK_A_WEIGHT * penalised.size)

    def best(self, earlier: Layers | None, iterations: int, rng: np.random.Generator) -> Layers:
        """The layers of least loss. An idle unit has no slope to follow, so each begins anew."""
        size = len(self._white)
        weights = rng.normal(size=(UNITS + 1, size)) * FIRST_SIZE / math.sqrt(size)
        weights[:, 0] = rng.normal(size=UNITS + 1)
        heights = np.zeros(UNITS)
        if earlier is None:
            weights[0] = self._plane()
        else:
            kept = self._bent(self._whitening.inwards(earlier))
            weights[: len(kept.weights)], heights[: len(kept.heights)] = kept
        threads = min(self._meter.effort.threads, len(self._parts))
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "ftol": 1e-9}
        with ThreadPoolExecutor(threads) as pool:
            loss = partial(self._loss, pool if threads > 1 else None)
            start = np.append(weights, heights)
            found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
        return self._whitening.outwards(self._layers(found.x))

    def pruned(self, layers: Layers) -> Layers:
        return self._whitening.outwards(self._bent(self._whitening.inwards(layers)))

    def carried_over(self, layers: Layers, others: np.ndarray) -> Layers:
        """Layers for these inputs, from layers for others at the same states, by least squares."""
        others = np.vstack([np.ones(others.shape[1]), others])
        weights = np.einsum("ua,ba->ub", layers.weights, self._least_squares(others))
        return self._whitening.outwards(Layers(weights, layers.heights))

    def _plane(self) -> np.ndarray:
        """The least-squares fit of minus the offset, which is ln q if the score was perfect."""
        return self._least_squares(-self._counts.offsets[None])[:, 0]

    def _least_squares(self, rows: np.ndarray) -> np.ndarray:
        """[white input, row]"""
        white = self._white
        normal = np.einsum("as,bs->ab", white, white) + 1e-3 * np.eye(len(white))
        return np.linalg.solve(normal, np.einsum("as,bs->ab", white, rows))

    def _bent(self, layers: Layers) -> Layers:
        """The layers without the idle units, whose lines go into the linear term."""
        linear, units = layers.weights[0].copy(), []
        for unit, height in enumerate(layers.heights, 1):
            argument = np.einsum("a,as->s", layers.weights[unit], self._white)
            hinge, centred = np.hypot(1, argument), argument - argument.mean()
            slope = (hinge * centred).mean() / (centred.var() or 1)
            if abs(height) * (hinge - slope * centred).std() > STRAIGHT:
                units.append(unit)
            else:
                linear += height * slope * layers.weights[unit]
                linear[0] += height * (hinge.mean() - slope * argument.mean())
        places = np.array(units, int)
        return Layers(np.vstack([linear, layers.weights[places]]), layers.heights[places - 1])

    def _layers(self, flat: np.ndarray) -> Layers:
        return Layers(flat[:-UNITS].reshape(UNITS + 1, -1), flat[-UNITS:])

    def _loss(self, pool: Executor | None, flat: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient. Its parts are added in order, so threads change no bit."""
        self._meter.charge(self.work)
        self._meter.report()
        layers = self._layers(flat.astype(np.float32))

        def of_part(part: _Part, gradient: np.ndarray) -> float:
            slopes = self._layers(gradient)
            return poisson_loss(part.inputs, part.counts, layers, part.scratch, slopes)

        gradients = np.zeros((len(self._parts), len(flat)))
        loss = sum((pool.map if pool else map)(of_part, self._parts, gradients))
        penalty = self._ridge * flat
        return loss + float((penalty * flat).sum()) / 2, gradients.sum(axis=0) + penalty


class _Whitening:
    """Inputs in any units, as about uncorrelated ones of size 1, after a first that is just 1."""

    def __init__(self, inputs: np.ndarray) -> None:
        self.means, spreads = inputs.mean(axis=1), inputs.std(axis=1)
        spreads[spreads == 0] = 1
        standard = (inputs - self.means[:, None]) / spreads[:, None]
        correlations = np.einsum("as,bs->ab", standard, standard) / inputs.shape[1]
        sizes, axes = np.linalg.eigh(correlations)
        roots = np.sqrt(sizes.clip(0) + DAMPING)
        self.forward = axes.T / roots[:, None] / spreads
        self.backward = axes * roots * spreads[:, None]

    def of(self, inputs: np.ndarray) -> np.ndarray:
        white = np.einsum("ab,bs->as", self.forward, inputs - self.means[:, None])
        return np.vstack([np.ones(inputs.shape[1]), white])

    def inwards(self, layers: Layers) -> Layers:
        biases, factors = layers.weights[:, 0], layers.weights[:, 1:]
        biases = biases + (factors * self.means).sum(axis=1)
        factors = np.einsum("ua,ab->ub", factors, self.backward)
        return Layers(np.column_stack([biases, factors]), layers.heights)

    def outwards(self, layers: Layers) -> Layers:
        """The bias comes from the rounded factors, so an input far from 0 loses nothing."""
        factors = rounded(np.einsum("ua,ab->ub", layers.weights[:, 1:], self.forward), DIGITS)
        biases = np.round(layers.weights[:, 0] - (factors * self.means).sum(axis=1), DIGITS - 1)
        return Layers(np.column_stack([biases, factors]), rounded(layers.heights, DIGITS))
