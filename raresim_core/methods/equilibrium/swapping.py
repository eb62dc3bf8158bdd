"""Infinite swapping (Dupuis and Wu, §3.2): the limit of parallel tempering as the swap rate grows.

Swaps are then so fast that every assignment σ of temperatures to particles is present at once,
with a weight in proportion to

    exp(−Σᵢ αᵢ V(x_σ(i)) / ε).

Summing these gives each particle a share ρ of each temperature, as a ratio of permanents of the
matrix exp(−αᵢ V(xⱼ)/ε). It moves at the mean temperature by its shares, and counts by its share
of the coldest.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from ...problem import Problem, ProblemError
from ...problem.declarations import Dynamics, EventKind
from ...problem.formula import Node, name, node, number
from ...problem.formula.algebra import ONE, ZERO, build, dot, total
from ...problem.formula.numeric import evaluate_all
from ...problem.stepping import Stepper
from .base import EquilibriumAlgorithm, Particle, Share
from .tempering import exchanged

MAX_TEMPERATURES = 8
# A term this many e-folds down is lost in rounding, and eight such factors cannot underflow.
NEGLIGIBLE = 80


class InfiniteSwapping(EquilibriumAlgorithm):
    name = "infinite-swapping"
    title = "Infinite swapping"
    keys = ("temperatures", "burn_in")

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return super().accepts(kind, dynamics) and dynamics.diffuses

    @classmethod
    def check(cls, problem: Problem) -> None:
        super().check(problem)
        if len(problem.method.ladder) > MAX_TEMPERATURES:
            message = (
                f"Infinite swapping takes up to {MAX_TEMPERATURES}. "
                "Use fewer, or parallel-tempering."
            )
            raise ProblemError("method.temperatures", message)

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        return 8

    @classmethod
    def bias_power(cls, problem: Problem) -> float:
        """At most 1, since the shares are held fixed over a step."""
        return min(super().bias_power(problem), 1.0)

    @classmethod
    def temperature_shares(cls, problem: Problem, energies: np.ndarray) -> np.ndarray:
        return shares_of(energies, cls.ladder(problem), problem.model.epsilon)

    def step(
        self, stepper: Stepper, particles: list[Particle]
    ) -> tuple[list[Particle], list[Share]]:
        particles, energies = _by_energy(stepper, particles)
        alphas = self.alphas()
        shares, coldest = weights(energies, alphas, stepper.epsilon)
        heats = [build("/", ONE, alpha) for alpha in alphas]
        moved = [
            self.moved(stepper, particle, dot(its_shares, heats))
            for particle, its_shares in zip(particles, zip(*shares, strict=True), strict=True)
        ]
        counted = [
            Share(particle.point, factor, log)
            for particle, (factor, log) in zip(particles, coldest, strict=True)
        ]
        return moved, counted


def _by_energy(stepper: Stepper, unsorted: list[Particle]) -> tuple[list[Particle], list[Node]]:
    """The particles and their V, ascending, which is the likeliest assignment of temperatures.

    It is an odd–even sort, since that has no branches.
    """
    particles = list(unsorted)
    energies = [stepper.energy(particle.point) for particle in particles]
    for sweep in range(len(particles)):
        for low in range(sweep % 2, len(particles) - 1, 2):
            one, other = energies[low : low + 2]
            wrong = node(">", one, other)
            energies[low] = node("where", wrong, other, one)
            energies[low + 1] = node("where", wrong, one, other)
            particles[low : low + 2] = exchanged(particles[low], particles[low + 1], wrong)
    return particles, energies


def weights(
    energies: Sequence[Node], alphas: Sequence[Node], epsilon: Node
) -> tuple[list[list[Node]], list[tuple[Node, Node]]]:
    """ρ[temperature][particle] for ascending energies; and its coldest row, as (factor, log).

    Rows and columns are rescaled so that the diagonal is 1 and no entry is larger. One pass forward
    and one back over the subsets of particles then take K·2^K products, not K!. The factors are
    never far below 1.
    """
    size = len(energies)
    gaps = [ZERO, *(node("-", high, low) for low, high in pairwise(energies))]

    def log_entry(rung: int, particle: int) -> Node:
        between = [m for m in range(min(rung, particle) + 1, max(rung, particle) + 1) if m != rung]
        slopes = (
            node("neg", node("/", node("abs", node("-", alphas[rung], alphas[m])), epsilon))
            for m in between
        )
        return dot(slopes, (gaps[m] for m in between))

    logs = [[log_entry(rung, particle) for particle in range(size)] for rung in range(size)]
    matrix = [[build("exp", build("max", log, number(-NEGLIGIBLE))) for log in row] for row in logs]
    everyone = frozenset(range(size))
    subsets = [
        [frozenset(some) for some in combinations(everyone, count)] for count in range(size + 1)
    ]
    # The permanents that give a subset the coldest temperatures, and the hottest.
    colder, hotter = {frozenset[int](): ONE}, {frozenset[int](): ONE}
    for count in range(1, size + 1):
        for subset in subsets[count]:
            for sums, row in ((colder, matrix[count - 1]), (hotter, matrix[size - count])):
                sums[subset] = total(build("*", row[j], sums[subset - {j}]) for j in sorted(subset))
    scale = build("/", ONE, colder[everyone])

    def minor(rung: int, particle: int) -> Node:
        others = (subset for subset in subsets[rung] if particle not in subset)
        ways = (build("*", colder[cold], hotter[everyone - cold - {particle}]) for cold in others)
        return build("*", scale, total(ways))

    minors = [[minor(rung, particle) for particle in range(size)] for rung in range(size)]
    shares = [
        [build("*", matrix[rung][particle], minors[rung][particle]) for particle in range(size)]
        for rung in range(size)
    ]
    return shares, list(zip(minors[0], logs[0], strict=True))


def shares_of(energies: np.ndarray, ladder: tuple[float, ...], epsilon: float) -> np.ndarray:
    """Infinite swapping's ρ[sample, particle, temperature], from V[sample, particle]."""
    size, order = len(ladder), np.argsort(energies, axis=1)
    words = [f"v{particle}" for particle in range(size)]
    alphas = [number(alpha) for alpha in ladder]
    matrix, _ = weights([name(word) for word in words], alphas, number(epsilon))
    trees = [tree for row in matrix for tree in row]
    found = []
    for part in np.array_split(np.take_along_axis(energies, order, 1), len(energies) // 2000 + 1):
        values = evaluate_all(trees, dict(zip(words, part.T, strict=True)))
        found.append(np.stack([np.broadcast_to(value, len(part)) for value in values], axis=-1))
    ranked = np.concatenate(found).reshape(-1, size, size).transpose(0, 2, 1)
    return np.take_along_axis(ranked, np.argsort(order, axis=1)[..., None], 1)
