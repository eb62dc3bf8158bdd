"""Steps near a pole of the force, such as that of V = x − 2 ln x at 0.

The process never gets to the pole, but in a long run some step does. It lands beyond, where there
is no Gibbs measure and no way back, or so near that the next step throws it far away. Such a step
is refused, as Metropolis would all but surely refuse it. All other steps are as they were.
"""

import math

from ....problem import Problem
from ....problem.formula import Node, names_in, node, number, simplify
from ....problem.formula.algebra import ZERO, build
from ....problem.formula.sites import inner, whole_fields
from ....problem.formula.tree import walk
from ....problem.stepping import Point, Stepper

THROW = 5  # a move by the drift of this many times a step's noise
SUDDEN = 2  # times the drift before the step; a path may start on a steep slope, and come down it
MOST_GAIN = 25  # of energy in a step with inertia, over the temperature, for each position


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
    """A particle that is refused turns round."""
    count, positions = len(point) // 2, len(stepper.model.variables) / 2
    gain = node("-", stepper.energy(landing), stepper.energy(point))
    is_sound = node("<", gain, node("*", number(MOST_GAIN * positions), temperature))
    turned = [*point[:count], *(node("neg", velocity) for velocity in point[count:])]
    return _either(is_sound, landing, turned)


def _overdamped(stepper: Stepper, point: Point, landing: Point, temperature: Node) -> Point:
    """No step is refused where the force itself pulls past the pole, lest the particle stick there.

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
