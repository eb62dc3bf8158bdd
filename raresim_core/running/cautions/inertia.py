"""Signs that dt is too long for BAOAB.

It feeds no oscillation, and gives a spring's position exactly its law at equilibrium. But with ω
the spring's frequency and γ the friction,

- a velocity's variance is short by the share (ω dt)²/4, and the scheme blows up at ω dt = 2;
- a position spreads (γ dt/2) coth(γ dt/2) times too fast, which only an event on paths feels.
"""

import math

import numpy as np

from ...problem import Problem
from ...problem.dynamics.underdamped import bodies_of
from ...problem.formula import names_in

COARSE_TURN = 1.0  # ω dt, at which there are six steps to a period
UNFELT = 0.5  # the weight of a fast mode that the event does not feel
BY_POSITIONS = 1 / 3  # the share of that error which an event on positions alone is taken to feel


def inertia_doubt(problem: Problem, modes: np.ndarray, weights: np.ndarray, share: float) -> str:
    """Why the estimate may be far from the process's own, or nothing.

    Args:
        problem: One with inertia.
        modes: [point, mode]: the eigenvalues of the drift's Jacobian, first at the start.
        weights: How much the event feels each.
        share: The error in a variance that would change the estimate by much.
    """
    dt, frictions = problem.dt, np.array([body.friction for body in bodies_of(problem)])
    # A damped spring has λ² + γλ + ω² = 0.
    frequencies = np.sqrt(np.abs(modes[..., None] * (modes[..., None] + frictions)).min(axis=-1))
    felt = np.maximum((frequencies * weights).sum(axis=1), UNFELT * frequencies.max(axis=1))
    frequency = max(felt[0], np.quantile(felt, 0.75))
    longest_turn = min(2 * math.sqrt(share / _exposure(problem)), COARSE_TURN)
    if frequency * dt > longest_turn:
        return (
            f"dt = {dt:g} is long for this potential, in which a swing takes "
            f"{2 * math.pi / frequency:.2g}. The estimate is that of the BAOAB scheme, and may be "
            f"far from the process's. Try dt = {longest_turn / frequency / 4:.1g}"
        )
    half = frictions.max() * dt / 2
    haste = half / math.tanh(half)
    if problem.kind.has_paths and math.log(haste) > share:
        return (
            f"dt = {dt:g} is long beside the time 1/γ = {1 / frictions.max():.2g} in which a "
            f"velocity is forgotten, so positions spread {haste:.3g} times too fast. "
            f"Try dt = {math.sqrt(share) / frictions.max():.1g}"
        )
    return ""


def _exposure(problem: Problem) -> float:
    formulas, velocities = problem.formulas, problem.model.variables[problem.dimension // 2 :]
    seen = names_in(formulas.avoid, formulas.observable or formulas.target)
    return BY_POSITIONS if seen.isdisjoint(velocities) else 1.0
