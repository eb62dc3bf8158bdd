"""What may be wrong with a potential: it jumps, or it does not confine.

The drift is −∇V, which cannot see a jump.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..boundaries import confined, entry_ranges, within
from ..declarations import Definition
from ..errors import ProblemError
from ..formula import Node, names_in, node, number
from ..formula.algebra import ZERO
from ..formula.names import TIME
from ..formula.sites import entries_of, summed
from ..formula.tree import COMPARISONS, walk
from .axes import axes, for_each_variable, greatest_of_each_entry
from .frame import frame, scatter
from .lengths import typical_lengths
from .points import descend, find_point
from .seams import torn_potential

# The search for jumps of V. Reasoned, not calibrated.
NEGLIGIBLE = 1e-3  # a jump of this many ε changes a probability by a thousandth
OUT_OF_REACH = 50  # ε above all that a path must climb
GENERATIONS = 3  # of rays, each starting where the last got to, so as to go round sets and hills
HALVINGS = 32
MOST_CELLS = 400  # that are searched in a generation
MOST_NUMBERS = 2_000_000  # in its rays

USUAL_PERIODS = {1.0: "[0, 1]", 2 * math.pi: '["-pi", "pi"]', 360.0: "[-180, 180]"}


# Whether a diffusion's potential jumps where a path can go.


class Cells(NamedTuple):
    """Short segments, each at one time."""

    near: np.ndarray
    far: np.ndarray
    times: np.ndarray


@lru_cache(maxsize=64)
def require_continuous_potential(problem: Definition) -> None:
    potential = problem.formulas.potential
    if potential is None or problem.starts_in_target:
        return
    with np.errstate(all="ignore"):
        found = _JumpSearch(problem, potential).first_jump()
    if found is not None:
        point, height = found
        message = (
            f"V jumps by {height:.3g} at ({problem.describe(point)}). "
            "A diffusion feels only the slope of V, and would "
            'cross as if there were no jump. Use dynamics = "metropolis", or a smooth step such as '
            "h*(1 + tanh((x - a)/w))/2, with w several steps wide."
        )
        raise ProblemError("model.potential", message)


def _switches(potential: Node, variables: tuple[str, ...]) -> list[Node]:
    """Formulas that are constant in pieces, and change wherever V might jump."""
    found = []
    for part in walk([potential]):
        if part.op in (*COMPARISONS, "floor", "sign"):
            found.append(node("where", part, number(1), ZERO) if part.is_condition else part)
        elif part.op in ("abs", "atan2", "/"):  # as in |x|/x and atan(y/x)
            found.append(node("sign", part.args[-1 if part.op == "/" else 0]))
    moving = [
        summed(switch)
        for switch in dict.fromkeys(found)
        if not names_in(switch).isdisjoint(variables)
    ]
    return sorted(moving, key=lambda switch: switch.op == "sign")[:64]


class _JumpSearch:
    """A search for jumps of V: follow rays, and halve every cell in which a switch changes."""

    def __init__(self, problem: Definition, potential: Node) -> None:
        self.problem, self.potential, self.start = problem, potential, np.array(problem.model.start)
        self.switches, self.opaque = (
            _switches(potential, problem.model.variables),
            potential.op == "call",
        )
        self.random = np.random.default_rng(0)

    def first_jump(self) -> tuple[np.ndarray, float] | None:
        if not (self.switches or self.opaque):
            return None
        count, length = (
            (12, 60) if self.opaque else (max(12, min(96, 1000 // len(self.start))), 200)
        )
        length = max(min(length, MOST_NUMBERS // (count * len(self.start))), 16)
        origins, ceiling = np.tile(self.start, (count, 1)), self.ceiling()
        for generation in range(GENERATIONS):
            rays, times = self.rays(origins, length), self.times(count, generation)
            energies = self.problem.evaluate(self.potential, rays, times)
            reached = np.logical_and.accumulate(
                self.is_free(rays, times) & (energies < ceiling), axis=1
            )
            suspect = reached[:, :-1] & self.suspects(rays, times, energies, reached)
            ray, place = (
                indices[:: len(indices) // MOST_CELLS + 1] for indices in np.nonzero(suspect)
            )
            if len(ray) and (
                jump := self.jump_in(Cells(rays[ray, place], rays[ray, place + 1], times[ray, 0]))
            ):
                return jump
            last = np.maximum(
                reached.sum(axis=1) - 1 - self.random.integers(0, length // 8, count), 0
            )
            origins = self.random.permutation(rays[np.arange(count), last])
        return None

    def ceiling(self) -> float:
        """A height of V that no path needs to pass."""
        problem, target = self.problem, self.problem.formulas.target
        goal = find_point(problem, target)
        way = np.linspace(self.start, self.start if goal is None else goal, 100)
        way = way[: np.append(problem.evaluate(target, way), True).argmax() + 1]
        hottest = 1 if problem.kind.has_paths else problem.method.ladder[-1]
        return (
            float(np.nanmax(problem.evaluate(self.potential, way)))
            + OUT_OF_REACH * problem.model.epsilon / hottest
        )

    def rays(self, origins: np.ndarray, length: int) -> np.ndarray:
        """[ray, place, variable]. Every other one is along an axis."""
        directions = self.random.normal(size=origins.shape)
        directions[::2] *= np.abs(directions[::2]) == np.abs(directions[::2]).max(
            axis=1, keepdims=True
        )
        directions *= typical_lengths(self.problem) / np.linalg.norm(
            directions, axis=1, keepdims=True
        )
        radii = np.append(0, np.geomspace(0.01, 30, length - 1)) * self.random.uniform(
            0.7, 1.4, (len(origins), 1)
        )
        return origins[:, None] + radii[..., None] * directions[:, None]

    def times(self, count: int, generation: int) -> np.ndarray:
        """The time of each ray. It has just one, so that a jump in t alone is never crossed."""
        problem, shares = self.problem, self.random.uniform(size=(count, 1))
        if generation == 0:
            return 0 * shares
        return (
            shares * problem.horizon_steps * problem.dt
            if problem.horizon_steps
            else problem.dt * 1e6**shares
        )

    def is_free(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Whether a path goes on from each point."""
        formulas, in_range = self.problem.formulas, within(self.problem.model, points)
        if not self.problem.kind.ends_at_edge:
            return in_range
        ends = node("or", formulas.avoid, formulas.target)
        return in_range & ~self.problem.evaluate(ends, points, times)

    def pieces(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            [self.problem.evaluate(switch, points, times) for switch in self.switches]
        )

    def suspects(
        self, rays: np.ndarray, times: np.ndarray, energies: np.ndarray, reached: np.ndarray
    ) -> np.ndarray:
        if not self.opaque:
            return np.count_nonzero(np.diff(self.pieces(rays, times), axis=-1), axis=0) > 0
        # A Python function shows no switches: take the cell of each ray whose rise is least like
        # its neighbours'.
        bends = np.pad(np.abs(np.diff(energies, 3, axis=1)), ((0, 0), (1, 1)))
        bends = np.nan_to_num(bends) * reached[:, :-1]
        return bends == bends.max(axis=1, keepdims=True)

    def jump_in(self, cells: Cells) -> tuple[np.ndarray, float] | None:
        near, far, times = cells

        def energy(points: np.ndarray) -> np.ndarray:
            return self.problem.evaluate(self.potential, points, times)

        first = np.zeros((1, len(near))) if self.opaque else self.pieces(near, times)
        stairs = (
            1
            if self.opaque
            else np.maximum(np.abs(self.pieces(far, times) - first).max(axis=0) / 2, 1)
        )
        for _ in range(HALVINGS):
            middle = (near + far) / 2
            if self.opaque:
                before = np.abs(energy(middle) - energy(near)) > np.abs(
                    energy(far) - energy(middle)
                )
            else:
                before = (self.pieces(middle, times) != first).any(axis=0)
            near, far = (
                np.where(before[:, None], near, middle),
                np.where(before[:, None], middle, far),
            )
        # Across a wider gap a jump stays the same, where a steep slope gives more and a pole less.
        gap = far - near
        heights, wider = (np.abs(energy(far + n * gap) - energy(near - n * gap)) for n in (1, 100))
        felt = heights * stairs > NEGLIGIBLE * self.problem.model.epsilon
        steady = (np.abs(wider - heights) < 0.1 * heights) & (
            heights > 1e-12 * np.abs(energy(near))
        )
        jumps = (
            felt
            & steady
            & self.is_free(near - 100 * gap, times)
            & self.is_free(far + 100 * gap, times)
        )
        if not jumps.any():
            return None
        at = np.flatnonzero(jumps)[0]
        return np.where(np.abs(far[at]) <= 2 * np.abs(gap[at]), 0, far[at]), float(heights[at])


# Whether exp(−V/ε) is the law that a model settles into.


@lru_cache(maxsize=64)
def require_gibbs(problem: Definition, lowest_alpha: float) -> None:
    formulas = problem.formulas
    if formulas.potential is None:
        message = (
            "The Gibbs measure is exp(−V/ε), and this model has a drift but no V. "
            "Give model.potential instead."
        )
        raise ProblemError("model.drift", message)
    if TIME in names_in(formulas.potential, formulas.observable or formulas.target):
        message = "At equilibrium nothing may depend on the time. Remove t."
        raise ProblemError("model.potential", message)
    problem.dynamics.check_equilibrium(problem)
    size = np.ptp(frame(problem), axis=1)
    size = for_each_variable(problem, greatest_of_each_entry(problem, size))
    near, far = (_low_and_far(problem, size, reach, lowest_alpha) for reach in (1e3, 1e6))
    if near is not None and far is not None:
        message = (
            f"V does not confine: it is still low at ({problem.describe(near)}), so exp(−V/ε) "
            "cannot be normalised at the hottest temperature. " + _remedy(problem)
        )
        raise ProblemError("model.potential", message)


def _remedy(problem: Definition) -> str:
    potential, points = problem.formulas.potential, scatter(problem, 16)
    assert potential is not None
    here = problem.evaluate(potential, points)
    variables = problem.model.variables
    for entry, bounds in zip(entries_of(variables), entry_ranges(problem.model), strict=True):
        if not bounds.is_free or variables[entry.first] not in names_in(potential):
            continue
        for period, ends in USUAL_PERIODS.items():
            turned = points.copy()
            turned[:, entry.first] += period
            if np.abs(problem.evaluate(potential, turned) - here).max() < 1e-6 * np.ptp(here):
                angle = entry.name
                return f"If {angle} is an angle, say so: periodic = {{ {angle} = {ends} }}."
    return (
        "Add a term that grows in every direction, such as x^2, or bound the variable with "
        "model.walls or model.periodic."
    )


def require_periodic_potential(problem: Definition) -> None:
    if torn := torn_potential(problem):
        seam, jump = torn
        message = (
            f"V is not periodic: it differs by {jump:.3g} between {seam.ends(problem)}. Paths "
            "would be driven round the ring, and not settle into exp(−V/ε). Correct V or the range."
        )
        raise ProblemError("model.potential", message)


def require_even_noise(problem: Definition) -> None:
    if not problem.formulas.sigma.departure(problem.evaluate, scatter(problem, 16), 2) <= 1e-3:
        message = (
            "With this σ, exp(−V/ε) is not the stationary law: that needs σσᵀ = 2. "
            "Remove σ, and change ε."
        )
        raise ProblemError("model.sigma", message)


def _low_and_far(
    problem: Definition, size: np.ndarray, reach: float, alpha: float
) -> np.ndarray | None:
    """A point this far out, at which V has grown too little to outweigh the room there.

    A field moves as a whole, which is the way that couplings do not resist.
    """
    potential, start = problem.formulas.potential, np.array(problem.model.start)
    assert potential is not None
    endless = axes(problem)[[bounds.width == math.inf for bounds in entry_ranges(problem.model)]]
    if not len(endless):
        return None

    def far_out(directions: np.ndarray) -> np.ndarray:
        return confined(problem.model, start + size * reach * (directions @ endless))

    def energy(directions: np.ndarray) -> np.ndarray:
        return problem.evaluate(potential, far_out(directions))

    direction, least = descend(energy, len(endless), rounds=24 if problem.callbacks else 60)
    needed = len(endless) * math.log(reach) * problem.model.epsilon / alpha
    growth = least - problem.evaluate(potential, start)
    return far_out(direction) if growth < needed else None
