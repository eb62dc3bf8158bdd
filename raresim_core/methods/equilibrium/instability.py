"""Why the numbers of a run at equilibrium broke: too long a step, or a pole of the force."""

import math

import numpy as np

from ...problem import Problem
from ...problem.formula import Node, names_in, node, number, simplify
from ...problem.formula.algebra import ZERO, build
from ...problem.formula.sites import inner, whole_fields
from ...problem.formula.tree import walk
from ...problem.geometry.axes import axes
from ...problem.geometry.faults import undefined_dynamics, undefined_error, undefined_set
from ...problem.geometry.lengths import typical_lengths
from ...problem.stepping import Point, Stepper
from ...theory.stiffness import stiffness
from ..failures import is_astray

MOST_RAYS = 21
HIGHEST_CLIMB = 25  # in V, over the temperature
# A step that a pole has thrown. Reasoned, not calibrated.
THROW = 5  # a move by the drift of this many times a step's noise
SUDDEN = 2  # times the drift before the step; a path may start on a steep slope, and come down it
MOST_GAIN = 25  # of energy in a step with inertia, over the temperature, for each position


def overheated(problem: Problem, points: np.ndarray, ladder: tuple[float, ...]) -> str:
    """`points` has a row for each temperature, from just before the numbers broke.

    Raises `ProblemError` if the fault lies in a formula.
    """
    for point in points:
        if not is_astray(problem, point):
            _require_defined(problem, point)
    away = (points - problem.model.start) / typical_lengths(problem)
    rung = int(np.abs(away).max(axis=1).argmax())
    rate = _greatest_stiffness(problem, away[rung], ladder[-1])
    dt = min(problem.dt / 2, 0.5 / rate if rate else problem.dt / 5)
    other = ", or fewer temperatures" if len(ladder) > 1 else ""
    alpha = ladder[rung]
    return (
        f"The scheme diverged. The particle at temperature {problem.model.epsilon / alpha:.3g} "
        f"(α = {alpha:.3g}) blew up. Use a smaller dt, such as {dt:.1g}{other}."
    )


def _require_defined(problem: Problem, point: np.ndarray) -> None:
    observable = problem.formulas.observable
    if observable is not None and not np.isfinite(problem.evaluate(observable, point)):
        key = "event.risk" if problem.event.risk else "event.mean_of"
        raise undefined_error(problem, key, point)
    if error := undefined_dynamics(problem, point) or undefined_set(problem, point):
        raise error


def _greatest_stiffness(problem: Problem, heading: np.ndarray, alpha: float) -> float:
    """The stiffness as far as a particle at ε/α may go, along the axes and along `heading`."""
    potential, start = problem.formulas.potential, np.array(problem.model.start)
    assert potential is not None
    along = axes(problem)
    directions = np.vstack([along, -along, heading / (np.linalg.norm(heading) or 1)])[-MOST_RAYS:]
    distances = np.geomspace(1e-3, 1e4, 400)[:, None, None]
    rays = start + distances * directions * typical_lengths(problem)
    ceiling = problem.evaluate(potential, start) + HIGHEST_CLIMB * problem.model.epsilon / alpha
    reached = (problem.evaluate(potential, rays) > ceiling).argmax(axis=0)
    fine = problem.replace({"model.dt": problem.dt * 1e-3})
    return max(stiffness(fine, rays[at, ray]) for ray, at in enumerate(reached))


# Steps near a pole of the force, such as that of V = x − 2 ln x at 0.
#
# The process never gets to the pole, but in a long run some step does. It lands beyond, where there
# is no Gibbs measure and no way back, or so near that the next step throws it far away. Such a step
# is refused, as Metropolis would all but surely refuse it. All other steps are as they were.


def may_have_a_pole(problem: Problem) -> bool:
    """Whether the drift may be unbounded near some point, as far as its form shows."""
    variables = set(problem.model.variables)
    for part in walk(whole_fields(problem.formulas.drift)):
        unbounded_in = part.args[1:] if part.op == "/" else ()
        if part.op == "^" and not _is_count(simplify(part.args[1])):
            unbounded_in = part.args[:1]
        if part.op in ("log", "log10", "log1p", "tan", "atanh", "call"):
            unbounded_in = part.args
        if unbounded_in and not variables.isdisjoint(names_in(*unbounded_in)):
            return True
    return False


def _is_count(tree: Node) -> bool:
    return tree.op == "number" and tree.value >= 0 and tree.value.is_integer()


def kept_from_poles(
    problem: Problem, stepper: Stepper, point: Point, landing: Point, heat: Node
) -> Point:
    """The landing, unless the step is refused."""
    is_formula = "model.potential" not in problem.callbacks  # a function's calls are too costly
    if not (problem.dynamics.diffuses and is_formula and may_have_a_pole(problem)):
        return landing
    judge = _with_inertia if problem.dynamics.has_inertia else _overdamped
    return judge(stepper, point, landing, build("*", stepper.epsilon, heat))


def _with_inertia(stepper: Stepper, point: Point, landing: Point, temperature: Node) -> Point:
    """The landing of a particle with inertia. One whose step is refused turns round."""
    count, positions = len(point) // 2, len(stepper.model.variables) / 2
    gain = node("-", stepper.energy(landing), stepper.energy(point))
    is_sound = node("<", gain, node("*", number(MOST_GAIN * positions), temperature))
    turned = [*point[:count], *(node("neg", velocity) for velocity in point[count:])]
    return _either(is_sound, landing, turned)


def _overdamped(stepper: Stepper, point: Point, landing: Point, temperature: Node) -> Point:
    """The landing without inertia. Where the force pulls past the pole, no step is refused.

    That breaks the run, which then names the place where V is undefined.
    """
    here, there = (stepper.drift(place, ZERO) for place in (point, landing))
    before, after = inner(here, here, point), inner(there, there, point)
    most = node("*", number(2 * THROW**2 * len(stepper.model.variables)), temperature)
    is_mild = node("<=", node("*", after, stepper.dt), most)
    is_gradual = node("<=", after, node("*", number(SUDDEN**2), before))
    is_sound = node("and", _has_energy(stepper, landing), node("or", is_mild, is_gradual))
    pulled = [node("+", x, node("*", b, stepper.dt)) for x, b in zip(point, here, strict=True)]
    is_refused = node("and", _has_energy(stepper, pulled), node("not", is_sound))
    kept = _either(is_refused, point, landing)
    return _either(_has_energy(stepper, point), kept, [number(math.nan)] * len(point))


def _has_energy(stepper: Stepper, point: Point) -> Node:
    energy = stepper.energy(point)
    return node("==", energy, energy)


def _either(condition: Node, one: Point, other: Point) -> Point:
    return [node("where", condition, a, b) for a, b in zip(one, other, strict=True)]
