"""The Hamiltonian of moves that come at given rates: H(x, p) = Σ rate · (exp(p·move) − 1)."""

import numpy as np

HALVINGS, LARGEST_GAIN = 26, 64


def steepest_for_moves(rates: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The largest θ for which Σ rate · (exp(θ·gain) − 1) ≤ 0. Both arrays are [point, move].

    The sum is convex in θ and 0 at 0, so it turns positive once.
    """
    unit = np.abs(gains).max(axis=1)
    gains = gains / unit[:, None]
    root = np.zeros(len(gains))
    for halving in range(1, HALVINGS + 1):
        trial = root + LARGEST_GAIN * 0.5**halving
        root = np.where((rates * np.expm1(trial[:, None] * gains)).sum(axis=1) <= 0, trial, root)
    return np.where(unit > 0, root / unit, np.inf)
