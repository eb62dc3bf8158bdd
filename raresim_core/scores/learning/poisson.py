"""The network's Poisson loss and its gradient.

The sums over the states are in a kernel and not in BLAS, whose rounding depends on its threads.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...engine.kernel_cache import KernelCache
from ...engine.kernels import F, njit

CHUNK = 256  # states that stay in the fastest cache together
LARGEST_LOG_MEAN = 6.0  # beyond it the loss grows linearly, so that a wild step does not overflow


class Layers(NamedTuple):
    """See `problem.learned_score.Network`."""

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
