"""Plain Langevin sampling (Dupuis and Wu, §2).

One particle follows dX = −∇V dt + √(2ε) dW, or makes Metropolis moves, and settles into the Gibbs
measure μ ∝ exp(−V/ε). The mean of f is then estimated by its average over time:

    ∫ f dμ ≈ (1/T) ∫ f(X_t) dt.

Crossing a barrier of height h takes a time of about exp(h/ε), so at low ε the particle stays in
one well. Parallel tempering and infinite swapping mend that with hotter particles.
"""

from ...problem import Problem
from .base import EquilibriumAlgorithm


class Langevin(EquilibriumAlgorithm):
    name = "crude"
    title = "Plain Langevin sampling"
    keys = ("burn_in",)

    @classmethod
    def ladder(cls, problem: Problem) -> tuple[float, ...]:
        return (1.0,)
