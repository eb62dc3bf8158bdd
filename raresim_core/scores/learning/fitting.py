"""Fit the network to counts by Poisson regression: a count's mean is exp(ln q̂ + offset).

The sums over the states are in a kernel and not in BLAS, whose rounding depends on its threads.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...engine.kernel_cache import KernelCache
from ...engine.kernels import F, njit
from .effort import NANOSECOND, Meter
from .inputs import rounded

UNITS = 12
RIDGE = 0.01  # over the number of independent paths
DAMPING = 1.0  # of the whitening, so that a direction which hardly varies is not blown up
CHUNK = 256  # states that stay in the fastest cache together
LARGEST_LOG_MEAN = 6.0  # beyond it the loss grows linearly, so that a wild step does not overflow
DIGITS = 5
WORK_A_WEIGHT, WORK_A_STATE = 0.12 * NANOSECOND, 24 * NANOSECOND


class Counts(NamedTuple):
    """For each state. The weights sum to 1."""

    heirs: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray


class Layers(NamedTuple):
    """See `problem.learned_score.Network`."""

    weights: np.ndarray
    heights: np.ndarray


class _Scratch(NamedTuple):
    arguments: np.ndarray  # [unit, state of a chunk]
    hinges: np.ndarray
    slopes: np.ndarray  # [state of a chunk]: first ln q̂, then the loss's slope along it


def fit(
    inputs: np.ndarray,
    counts: Counts,
    lineages: float,
    start: Layers | np.random.Generator,
    iterations: int,
    meter: Meter,
) -> Layers:
    """`inputs` has a row for each input. The more `lineages` the counts hold, the less ridge."""
    whitening = _Whitening(inputs)
    white = whitening.of(inputs)
    first = (
        whitening.inwards(start)
        if isinstance(start, Layers)
        else _first_layers(white, counts, start)
    )
    loss = _Loss(white, counts, RIDGE / lineages, meter)
    found = optimize.minimize(
        loss,
        np.concatenate([first.weights.ravel(), first.heights]),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "ftol": 1e-9},
    )
    return whitening.outwards(loss.layers(found.x))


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


def _first_layers(white: np.ndarray, counts: Counts, rng: np.random.Generator) -> Layers:
    """Random hinges of no height, and the plane that fits minus the offset."""
    size = len(white)
    weights = rng.normal(size=(UNITS + 1, size)) * 0.5 / math.sqrt(size)
    weights[:, 0] = rng.normal(size=UNITS + 1)
    normal = np.einsum("as,bs->ab", white, white) + 1e-3 * np.eye(size)
    weights[0] = np.linalg.solve(normal, np.einsum("as,s->a", white, -counts.offsets))
    return Layers(weights, np.zeros(UNITS))


class _Loss:
    """The mean Poisson loss with its ridge, and their gradient, as a function of all weights."""

    def __init__(self, white: np.ndarray, counts: Counts, ridge: float, meter: Meter) -> None:
        self._size, self._meter = len(white), meter
        self._inputs = _in_chunks(white)
        self._counts = _in_chunks(np.array(counts))
        room = np.zeros((2 * UNITS + 1, CHUNK), np.float32)
        self._scratch = _Scratch(room[:UNITS], room[UNITS:-1], room[-1])
        penalised = np.ones((UNITS + 1, self._size))
        penalised[:, 0] = 0
        penalised[0] *= 0.1
        self._ridge = ridge * np.append(penalised, np.ones(UNITS))
        self._work = white.shape[1] * (WORK_A_STATE + WORK_A_WEIGHT * penalised.size)

    def layers(self, flat: np.ndarray) -> Layers:
        return Layers(flat[:-UNITS].reshape(UNITS + 1, self._size), flat[-UNITS:])

    def __call__(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        self._meter.charge(self._work)
        self._meter.report()
        gradient = np.zeros(len(flat))
        layers = self.layers(flat.astype(np.float32))
        loss = _poisson(self._inputs, self._counts, layers, self._scratch, self.layers(gradient))
        penalty = self._ridge * flat
        return loss + float((penalty * flat).sum()) / 2, gradient + penalty


def _in_chunks(rows: np.ndarray) -> np.ndarray:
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
def _poisson(
    inputs: np.ndarray, counts: np.ndarray, layers: Layers, scratch: _Scratch, gradient: Layers
) -> float:
    """Returns the loss, and adds to `gradient`."""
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
