"""The diffusion dX = b(X) dt + √ε σ(X) dW, stepped by Euler and Maruyama's scheme:

    X ← X + b(X) dt + √(ε dt) σ(X) Z,    with Z standard normal.

With a potential, b = −∇V and σ is √2 unless given, so that the Gibbs measure is exp(−V/ε). The
Hamiltonian is H(x, p) = b·p + ½|σᵀp|². `running/time_step.py` looks for the ways in which
the scheme parts from the diffusion.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np

from ..boundaries import BOUNDARY_KEYS, kept_in
from ..callbacks import Callback
from ..declarations import Bounds, Definition, Dynamics, Motion, Step
from ..errors import Caution, ProblemError
from ..fields import ENDS, one_each, spelled_out
from ..formula import Node, names_in, node, number, setting, simplify, substitute
from ..formula.algebra import ONE, ZERO, build, dot
from ..formula.domains import with_clamped_roots
from ..formula.gradients import gradient
from ..formula.names import TIME
from ..formula.sites import by_variable, entries_of, inner, site_values, whole_fields
from ..formula.tree import walk
from ..geometry.axes import values_of
from ..geometry.faults import require_finite_at_start
from ..geometry.potential import (
    require_continuous_potential,
    require_even_noise,
    require_periodic_potential,
)
from ..geometry.seams import require_sets_in_range, seam_cautions, torn_potential
from ..keys import Model
from ..noise import DiagonalNoise, MatrixNoise, Noise, Row
from ..parsed import Scope
from ..settings import Settings, read
from ..stepping import Point, Stepper
from ..values import Sigma

MAX_OPERATIONS = 20_000
MAX_MODEL_TEXT = 100_000
LONG_STEP = 6  # times the noise's mean squared step
NO_NOISE = "With σ = 0 nothing is random. Give at least one variable some noise."


class Diffusion(Dynamics):
    name = "diffusion"
    title = "Diffusion"
    needs = ("dt",)
    takes = ("sigma", "periodic", "walls", "ends")
    new_keys = (*BOUNDARY_KEYS, ENDS)
    written_as = ("potential", "drift")
    diffuses = True
    has_gibbs_measure = True
    can_tilt = True
    fewer_moves = "use a larger ε or dt"

    def way_to_use(self, problem: Definition, key: str) -> str:
        if key != "jumps":
            return super().way_to_use(problem, key)
        return (
            'A diffusion does not jump. For the jumps alone, choose the dynamics "jump". '
            "For both at once, write a stepper in Python."
        )

    def spelled_out(self, typed: Settings, parameters: Mapping[str, float]) -> Settings:
        return spelled_out(typed, parameters)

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
        require_finite_at_start(problem, "model.sigma", formulas.noise)

    def check_runnable(self, problem: Definition) -> None:
        require_continuous_potential(problem)
        require_sets_in_range(problem)

    def check_equilibrium(self, problem: Definition) -> None:
        require_periodic_potential(problem)
        require_even_noise(problem)

    def notes(self, problem: Definition) -> list[Caution]:
        return seam_cautions(problem)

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
        normals = [stepper.normal(sites) for sites in problem.formulas.sigma.sites]
        if tilt is not None:
            slopes = stepper.at(point, time, [gradient(tilt, one.tree) for one in stepper.entries])
            shifts = [
                build("/", dot(column, slopes), stepper.epsilon)
                for column in zip(*spread, strict=True)
            ]
            halfway = [
                build("+", z, build("*", number(0.5), shift))
                for z, shift in zip(normals, shifts, strict=True)
            ]
            log_ratio = build("neg", inner(shifts, halfway, normals))
            normals = [build("+", z, shift) for z, shift in zip(normals, shifts, strict=True)]
        moved = []
        for x, row, b in zip(point, spread, stepper.drift(point, time), strict=True):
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
        drift = stepper.drift(point, time)
        landing = [build("+", x, build("*", b, dt)) for x, b in zip(point, drift, strict=True)]
        drift_there = stepper.drift(landing, time)
        speed = inner(drift, drift, point)
        variances = [dot(row, row) for row in _spread(stepper, point, time)]
        variance = inner(variances, [ONE] * len(point), point)
        overshoots = node("<", node("+", inner(drift, drift_there, point), speed), ZERO)
        outruns_noise = node(">", node("*", speed, node("*", dt, dt)), variance)
        noise = float(np.square(formulas.sigma.sizes(problem.evaluate, model.start)).sum())
        unstable = node("where", node("and", overshoots, outruns_noise), ONE, ZERO)
        return unstable, LONG_STEP * noise * model.epsilon * problem.dt

    def first_steps(self, model: Model, scope: Scope) -> list[Node]:
        start = {TIME: ZERO}
        for entry in entries_of(model.variables):
            own = model.start[entry.places]
            start[entry.name] = (
                site_values(own) if entry.size else setting(f"first {entry.name}", *own)
            )
        variance = setting("ε dt", model.epsilon * (model.dt or 1))
        rows = (substitute(row, start) for row in _noise(model, scope)[0].rows)
        steps = (node("sqrt", node("*", variance, dot(row, row))) for row in rows)
        return by_variable(steps, model.variables)

    def steepest(self, problem: Definition, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        formulas = problem.formulas
        pushes = formulas.sigma.across(problem.evaluate, points, slopes)
        pull = (values_of(problem, formulas.drift, points) * slopes).sum(axis=1)
        noise = np.square(pushes).sum(axis=1)
        without_noise = np.where(pull > 0, 0, np.inf)
        return np.where(noise > 0, np.maximum(-2 * pull / noise, 0), without_noise)

    def cost_per_energy(self, problem: Definition) -> float | None:
        """2/σ², if the noise is the same everywhere and in every direction.

        A potential that does not join up round a ring is a force, and no landscape.
        """
        formulas, model = problem.formulas, problem.model
        varies = not names_in(*formulas.noise).isdisjoint(model.variables)
        if formulas.potential is None or varies or torn_potential(problem):
            return None
        sigma = formulas.sigma.at(problem.evaluate, model.start)
        diffusion = sigma @ sigma.T
        isotropic = diffusion[0, 0] * np.eye(len(diffusion))
        is_even = np.allclose(diffusion, isotropic, atol=1e-8 * diffusion.max())
        return 2 / diffusion[0, 0] if is_even else None

    def spread_by(self, problem: Definition, time: float) -> float:
        return diffusive_spread(problem, time)

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        entries = entries_of(bounds.variables)
        wells = (f"sum({word}^2)/2" if size else f"{word}^2/2" for word, _, size in entries)
        return {"potential": " + ".join(wells), "dt": "0.01"}


def diffusive_spread(problem: Definition, time: float) -> float:
    """√(εt), how far noise of size 1 goes in a time; 1 if the time has no end."""
    return math.sqrt(problem.model.epsilon * time) if time < math.inf else 1.0


def _spread(stepper: Stepper, point: Point, time: Node, heat: Node = ONE) -> list[list[Node]]:
    """√(ε·heat·dt) σ."""
    amplitude = node("sqrt", build("*", node("*", stepper.epsilon, stepper.dt), heat))
    return [
        [build("*", entry, amplitude) for entry in stepper.at(point, time, row)]
        for row in stepper.formulas.sigma.rows
    ]


def _too_large(key: str) -> ProblemError:
    return ProblemError(
        key, f"The model takes over {MAX_OPERATIONS:,} operations a step. Simplify it."
    )


@lru_cache(maxsize=64)
def _potential_and_drift(
    potential_text: str | None, drift_texts: tuple[str, ...] | None, sigma: Noise, scope: Scope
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
        drift = downhill(potential, scope.variables)
    elif len(drift_texts) == 1 and isinstance(drift_texts[0], Callback):
        drift = scope.call(drift_texts[0], len(scope.variables))
    else:
        pairs = enumerate(one_each(key, drift_texts, scope.variables))
        trees = [scope.each_site(entry).formula(key, text, place) for place, (entry, text) in pairs]
        drift = by_variable(trees, scope.variables)
    noise = [entry for row in sigma.rows for entry in row]
    if sum(1 for _ in walk(whole_fields(drift) + noise)) > MAX_OPERATIONS:
        raise _too_large(key)
    return potential, tuple(drift)


def downhill(potential: Node, variables: tuple[str, ...]) -> list[Node]:
    """−∇V. Its size is checked as it grows, so that a huge one is refused quickly."""
    drift, operations = [], set[Node]()
    for entry in entries_of(variables):
        slope = read("model.potential", partial(gradient, potential), entry.tree)
        drift.append(simplify(node("neg", slope)))
        operations.update(walk(drift[-1:]))
        if len(operations) > MAX_OPERATIONS:
            raise _too_large("model.potential")
    return by_variable(drift, variables)


def _noise(model: Model, scope: Scope) -> tuple[Noise, tuple[Node, ...]]:
    """σ, and its radicands."""
    default = repr(1.0 if model.potential is None else math.sqrt(2))
    return _clamped(default if model.sigma is None else model.sigma, scope)


@lru_cache(maxsize=64)
def _clamped(given: Sigma, scope: Scope) -> tuple[Noise, tuple[Node, ...]]:
    """A step can overshoot to where the noise has vanished, and there a root counts as 0."""
    if len(str(given)) > MAX_MODEL_TEXT:
        raise _too_large("model.sigma")
    typed = (_diagonal(given, scope),) if scope.layout.fields else _matrix(given, scope)
    entries = dict.fromkeys(entry for row in typed for entry in row)
    clamped = {entry: with_clamped_roots(entry, (*scope.variables, TIME)) for entry in entries}
    radicands = dict.fromkeys(radicand for _, found in clamped.values() for radicand in found)
    rows = tuple(tuple(clamped[entry][0] for entry in row) for row in typed)
    sigma = DiagonalNoise(rows[0], scope.variables) if scope.layout.fields else MatrixNoise(rows)
    return sigma, tuple(radicands)


def _diagonal(given: Sigma, scope: Scope) -> tuple[Node, ...]:
    """A tree for each field and plain variable."""
    key, trees = "model.sigma", []
    texts = (given,) * len(entries_of(scope.variables)) if isinstance(given, str) else given
    for entry, text in one_each(key, list[str | tuple[str, ...]](texts), scope.variables):
        if not isinstance(text, str):
            message = "With a field, each site has a noise of its own. Give formulas, not rows."
            raise ProblemError(key, message)
        trees.append(scope.each_site(entry).formula(key, text))
    if all(tree.equals(0) for tree in trees):
        raise ProblemError(key, NO_NOISE)
    return tuple(trees)


def _matrix(given: Sigma, scope: Scope) -> tuple[Row, ...]:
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
        raise ProblemError(key, NO_NOISE)
    return tuple(zip(*columns, strict=True))
