"""The diffusion dX = b(X) dt + √ε σ(X) dW, stepped by Euler and Maruyama's scheme:

    X ← X + b(X) dt + √(ε dt) σ(X) Z,    with Z standard normal.

With a potential, b = −∇V and σ is √2 unless given, so that the Gibbs measure is exp(−V/ε). The
Hamiltonian is H(x, p) = b·p + ½|σᵀp|². `running/cautions/time_step.py` looks for the ways in which
the scheme parts from the diffusion.
"""

import math
from functools import lru_cache

import numpy as np

from ..boundaries import BOUNDARY_KEYS, kept_in
from ..callbacks import Callback
from ..declarations import Bounds, Definition, Dynamics, Motion, Step
from ..errors import ProblemError
from ..formula import Node, derivative, node, number, setting, simplify, substitute
from ..formula.algebra import ONE, ZERO, build, dot, total
from ..formula.domains import with_clamped_roots
from ..formula.names import TIME
from ..formula.tree import walk
from ..geometry.continuity import require_continuous_potential
from ..geometry.faults import require_finite_at_start
from ..geometry.seams import require_sets_in_range
from ..keys import Model
from ..parsed import Matrix
from ..scope import Scope
from ..stepping import Point, Stepper
from ..values import Sigma

MAX_OPERATIONS = 20_000
MAX_MODEL_TEXT = 100_000
LONG_STEP = 6  # times the noise's mean squared step


class Diffusion(Dynamics):
    name = "diffusion"
    title = "Diffusion"
    needs = ("dt",)
    takes = ("sigma", "periodic", "walls")
    new_keys = BOUNDARY_KEYS
    written_as = ("potential", "drift")
    diffuses = True
    has_gibbs_measure = True
    can_tilt = True
    fewer_moves = "use a larger ε or dt"

    def parse(self, model: Model, scope: Scope) -> Motion:
        sigma, radicands = _noise(model, scope)
        potential, drift = _potential_and_drift(model.potential, model.drift, sigma, scope)
        return Motion(potential, drift, sigma, radicands=radicands)

    def check(self, problem: Definition) -> None:
        formulas = problem.formulas
        if formulas.potential is None:
            require_finite_at_start(problem, "model.drift", formulas.drift)
        else:
            require_finite_at_start(problem, "model.potential", formulas.drift, "Its gradient")
        require_finite_at_start(problem, "model.sigma", set(formulas.noise))

    def check_runnable(self, problem: Definition) -> None:
        require_continuous_potential(problem)
        require_sets_in_range(problem)

    def step(
        self,
        problem: Definition,
        stepper: Stepper,
        point: Point,
        time: Node,
        heat: Node = ONE,
        tilt: Node | None = None,
    ) -> Step:
        """With a tilt ξ the drift gains σσᵀ∇ξ, which shifts the normals (Girsanov)."""
        spread, log_ratio = _spread(stepper, point, time, heat), ZERO
        normals = [stepper.normal() for _ in spread[0]]
        if tilt is not None:
            slopes = stepper.at(
                point, time, [derivative(tilt, variable) for variable in problem.model.variables]
            )
            shifts = [
                build("/", dot(column, slopes), stepper.epsilon)
                for column in zip(*spread, strict=True)
            ]
            halfway = [
                build("+", z, build("*", number(0.5), shift))
                for z, shift in zip(normals, shifts, strict=True)
            ]
            log_ratio = build("neg", dot(shifts, halfway))
            normals = [build("+", z, shift) for z, shift in zip(normals, shifts, strict=True)]
        moved = []
        for x, row, b in zip(
            point, spread, stepper.at(point, time, problem.formulas.drift), strict=True
        ):
            # The drift comes last in the sum, since it takes longest and the next step waits for
            # it.
            shaken = build("+", x, dot(row, normals))
            moved.append(build("+", shaken, build("*", b, stepper.dt)))
        return Step(kept_in(problem.model, moved), stepper.dt, log_ratio)

    def instability(
        self, problem: Definition, stepper: Stepper, point: Point, time: Node
    ) -> tuple[Node, float]:
        """It blows up where a step overshoots, and the next comes back further still."""
        formulas, model, dt = problem.formulas, problem.model, stepper.dt
        drift = stepper.at(point, time, formulas.drift)
        landing = [build("+", x, build("*", b, dt)) for x, b in zip(point, drift, strict=True)]
        drift_there = stepper.at(landing, time, formulas.drift)
        speed = dot(drift, drift)
        variance = total(dot(row, row) for row in _spread(stepper, point, time))
        overshoots = node("<", node("+", dot(drift, drift_there), speed), ZERO)
        outruns_noise = node(">", node("*", speed, node("*", dt, dt)), variance)
        noise = sum(float(problem.evaluate(entry, model.start)) ** 2 for entry in formulas.noise)
        unstable = node("where", node("and", overshoots, outruns_noise), ONE, ZERO)
        return unstable, LONG_STEP * noise * model.epsilon * problem.dt

    def first_steps(self, model: Model, scope: Scope) -> list[Node]:
        start = {
            word: setting(f"first {word}", x)
            for word, x in zip(model.variables, model.start, strict=True)
        }
        variance = setting("ε dt", model.epsilon * (model.dt or 1))
        rows = (substitute(row, start | {TIME: ZERO}) for row in _noise(model, scope)[0])
        return [node("sqrt", node("*", variance, dot(row, row))) for row in rows]

    def steepest(self, problem: Definition, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        formulas = problem.formulas
        sigma = np.array(
            [[problem.evaluate(entry, points) for entry in row] for row in formulas.sigma]
        )
        pull = sum(
            problem.evaluate(tree, points) * slopes[:, axis]
            for axis, tree in enumerate(formulas.drift)
        )
        noise = np.square(np.einsum("ikp,pi->pk", sigma, slopes)).sum(axis=1)
        without_noise = np.where(pull > 0, 0, np.inf)
        return np.where(noise > 0, np.maximum(-2 * pull / noise, 0), without_noise)

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        return {"potential": " + ".join(f"{name}^2/2" for name in bounds.variables), "dt": "0.01"}


def _spread(stepper: Stepper, point: Point, time: Node, heat: Node = ONE) -> list[list[Node]]:
    """√(ε·heat·dt) σ."""
    amplitude = node("sqrt", build("*", node("*", stepper.epsilon, stepper.dt), heat))
    return [
        [build("*", entry, amplitude) for entry in stepper.at(point, time, row)]
        for row in stepper.formulas.sigma
    ]


def _too_large(key: str) -> ProblemError:
    return ProblemError(
        key, f"The model takes over {MAX_OPERATIONS:,} operations a step. Simplify it."
    )


@lru_cache(maxsize=64)
def _potential_and_drift(
    potential_text: str | None, drift_texts: tuple[str, ...] | None, sigma: Matrix, scope: Scope
) -> tuple[Node | None, tuple[Node, ...]]:
    key = "model.drift" if potential_text is None else "model.potential"
    if len(str(drift_texts)) > MAX_MODEL_TEXT:
        raise _too_large(key)
    if (potential_text is None) == (drift_texts is None):
        raise ProblemError(
            key, "A model needs a potential or a drift, and not both. Give exactly one."
        )
    potential = None
    if drift_texts is None:
        potential = scope.formula(key, potential_text)
        drift = _downhill(potential, scope.variables)
    elif len(drift_texts) == 1 and isinstance(drift_texts[0], Callback):
        drift = scope.call(drift_texts[0], len(scope.variables))
    else:
        scope.require_one_each(key, len(drift_texts))
        drift = [scope.formula(key, text, place) for place, text in enumerate(drift_texts)]
    noise = [entry for row in sigma for entry in row]
    if sum(1 for _ in walk(drift + noise)) > MAX_OPERATIONS:
        raise _too_large(key)
    return potential, tuple(drift)


def _downhill(potential: Node, variables: tuple[str, ...]) -> list[Node]:
    """−∇V. Its size is checked as it grows, so that a huge one is refused quickly."""
    drift, operations = [], set[Node]()
    for variable in variables:
        drift.append(simplify(node("neg", derivative(potential, variable))))
        operations.update(walk(drift[-1:]))
        if len(operations) > MAX_OPERATIONS:
            raise _too_large("model.potential")
    return drift


def _noise(model: Model, scope: Scope) -> tuple[Matrix, tuple[Node, ...]]:
    """σ, and its radicands."""
    default = repr(1.0 if model.potential is None else math.sqrt(2))
    return _clamped(default if model.sigma is None else model.sigma, scope)


@lru_cache(maxsize=64)
def _clamped(given: Sigma, scope: Scope) -> tuple[Matrix, tuple[Node, ...]]:
    """A step can overshoot to where the noise has vanished, and there a root counts as 0."""
    if len(str(given)) > MAX_MODEL_TEXT:
        raise _too_large("model.sigma")
    typed = _matrix(given, scope)
    entries = dict.fromkeys(entry for row in typed for entry in row)
    clamped = {entry: with_clamped_roots(entry, (*scope.variables, TIME)) for entry in entries}
    radicands = dict.fromkeys(radicand for _, found in clamped.values() for radicand in found)
    return tuple(tuple(clamped[entry][0] for entry in row) for row in typed), tuple(radicands)


def _matrix(given: Sigma, scope: Scope) -> Matrix:
    """From one formula, a diagonal or rows.

    Columns of zeros are left out, since each would cost a normal.
    """
    key, size = "model.sigma", len(scope.variables)
    entries = (given,) * size if isinstance(given, str) else given
    scope.require_one_each(key, len(entries))
    rows = []
    for place, entry in enumerate(entries):
        if isinstance(entry, str):
            rows.append(
                [scope.formula(key, entry) if column == place else ZERO for column in range(size)]
            )
        else:
            rows.append([scope.formula(key, text) for text in entry])
    if len({len(row) for row in rows}) > 1:
        raise ProblemError(key, "The rows differ in length. Give each the same number of entries.")
    columns = [
        column for column in zip(*rows, strict=True) if not all(entry.equals(0) for entry in column)
    ]
    if not columns:
        raise ProblemError(
            key, "With σ = 0 nothing is random. Give at least one variable some noise."
        )
    return tuple(zip(*columns, strict=True))
