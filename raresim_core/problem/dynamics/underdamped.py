"""Underdamped Langevin dynamics, m dv = −∇V dt − γ m v dt + √(2γmε) dW, with dx = v dt.

It is stepped by BAOAB (Leimkuhler and Matthews, 2013): half a kick, half a flight, the friction and
the noise of a whole step exactly, half a flight and half a kick. Its weak order is 2.

The state is all positions, then all velocities. In it the process is a diffusion whose noise moves
only the velocities, and `formulas.potential` is the whole energy V + ½mv², since it is
exp(−energy/ε) that the process settles into.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import values
from ..boundaries import BOUNDARY_KEYS, Range, entry_ranges, folded
from ..declarations import Bounds, Definition, Dynamics, Motion, Step
from ..errors import Caution, ProblemError
from ..fields import ENDS, spelled_out
from ..formula import Node, names_in, node, number, setting, simplify
from ..formula.algebra import ONE, TWO, ZERO, build, total
from ..formula.gradients import gradient
from ..formula.names import plain
from ..formula.sites import by_entry, by_variable, entries_of, fields_in, inner, summed
from ..geometry.faults import require_finite_at_start
from ..geometry.potential import (
    require_continuous_potential,
    require_periodic_potential,
)
from ..geometry.seams import require_sets_in_range, seam_cautions, torn_potential
from ..keys import Key, Model
from ..noise import DiagonalNoise, MatrixNoise
from ..parsed import Scope
from ..settings import Settings, missing
from ..start import constant
from ..stepping import Point, Stepper
from .diffusion import LONG_STEP, Diffusion, diffusive_spread

Entries = tuple[float | str, ...]  # one for all the positions, or one for each
WINDOW_SPEEDS = 8  # thermal speeds √(ε/m) each way, which is a kinetic energy of 32 ε


def _entries(value: values.Raw) -> Entries:
    return values.listed(value, values.real_or_formula)


FRICTION = Key[Entries | None](
    "model",
    "friction",
    _entries,
    "Friction γ",
    "The rate at which a velocity is forgotten: a number or formula, or one for each variable.",
    None,
)
MASS = Key[Entries | None](
    "model",
    "mass",
    _entries,
    "Mass m",
    "A number or formula, or one for each variable. It is 1 unless given.",
    None,
)


class Body(NamedTuple):
    """What belongs to one position."""

    mass: float
    friction: float


class Underdamped(Dynamics):
    name = "underdamped"
    title = "Langevin with inertia"
    needs = ("potential", "friction", "dt")
    takes = ("mass", "periodic", "walls", "ends")
    new_keys = (FRICTION, MASS, ENDS, *BOUNDARY_KEYS)
    written_as = ("potential",)
    implied_by = ("friction",)
    diffuses = True
    has_inertia = True
    has_gibbs_measure = True
    can_tilt = True
    fewer_moves = "use a larger ε or dt"

    def way_to_use(self, problem: Definition, key: str) -> str:
        if key != "sigma":
            return super().way_to_use(problem, key)
        return (
            "With inertia, the noise on a velocity is √(2γε/m). "
            "Set it by the friction γ, the mass m and ε."
        )

    def spelled_out(self, typed: Settings, parameters: Mapping[str, float]) -> Settings:
        """A velocity that the start leaves out is 0, and its window holds all likely speeds."""
        if "variables" not in typed or "start" not in typed:
            return typed
        if FRICTION.name not in typed:
            raise missing(FRICTION.name)
        positions = typed["variables"]
        velocities = self.velocities(positions)
        _require_unused(velocities, typed, parameters)
        bodies = _bodies(typed, len(positions), parameters)
        full = typed | {"variables": (*positions, *velocities)}
        if not isinstance(typed["start"], values.ByName):
            _require_length("model.start", len(typed["start"]), positions)
            full["start"] = (*typed["start"], *[0.0] * len(positions))[: 2 * len(positions)]
        if "window" in typed:
            _require_length("model.window", len(typed["window"]), positions)
            speeds = (WINDOW_SPEEDS * math.sqrt(typed["epsilon"] / body.mass) for body in bodies)
            both = (*typed["window"], *((-speed, speed) for speed in speeds))
            full["window"] = both[: 2 * len(positions)]
        return spelled_out(full, parameters)

    def parse(self, model: Model, scope: Scope) -> Motion:
        variables, count = model.variables, _positions(model)
        velocities = [entry.tree for entry in entries_of(variables)[count:]]
        landscape = _landscape(model, scope)
        assert landscape.potential is not None
        masses, frictions = (_trees(key, model, scope) for key in (MASS, FRICTION))
        forces = by_entry(landscape.drift, variables[: len(variables) // 2])
        accelerations = [
            build("-", build("/", force, mass), build("*", friction, v))
            for force, mass, friction, v in zip(forces, masses, frictions, velocities, strict=True)
        ]
        noise = [
            build("sqrt", build("/", build("*", TWO, friction), mass))
            for mass, friction in zip(masses, frictions, strict=True)
        ]
        sigma = DiagonalNoise((*[ZERO] * count, *noise), variables)
        kinetic = build("/", inner(masses, (node("*", v, v) for v in velocities), velocities), TWO)
        energy = build("+", landscape.potential, kinetic)
        drift = tuple(by_variable((*velocities, *accelerations), variables))
        return Motion(energy, drift, sigma if model.fields else MatrixNoise(tuple(sigma)))

    def velocities(self, positions: Iterable[str]) -> list[str]:
        return [f"v_{position}" for position in positions]

    def positions(self, model: Model) -> int:
        return len(model.variables) // 2

    def spread_by(self, problem: Definition, time: float) -> float:
        return diffusive_spread(problem, time)

    def cost_per_energy(self, problem: Definition) -> float | None:
        return None if torn_potential(problem) else 1.0

    def mobility(self, problem: Definition) -> float:
        """That of the overdamped limit, which errs on the high side."""
        return max(1 / (body.mass * body.friction) for body in bodies_of(problem))

    def check(self, problem: Definition) -> None:
        require_finite_at_start(problem, "model.potential", problem.formulas.drift, "Its gradient")

    def check_runnable(self, problem: Definition) -> None:
        require_continuous_potential(problem)
        require_sets_in_range(problem)

    def check_equilibrium(self, problem: Definition) -> None:
        require_periodic_potential(problem)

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
        """With a tilt ξ the normals are shifted up its slope along the velocities (Girsanov)."""
        count, bounds = len(point) // 2, entry_ranges(problem.model)
        half = node("*", number(0.5), stepper.dt)

        def kicked(state: Point, when: Node) -> list[Node]:
            pairs = zip(state[count:], _accelerations(problem, stepper, state, when), strict=True)
            return [*state[:count], *(build("+", v, build("*", half, a)) for v, a in pairs)]

        halfway = _flown(kicked(point, time), half, bounds)
        shaken, log_ratio = _shaken(problem, stepper, halfway, node("+", time, half), heat, tilt)
        landed = _flown(shaken, half, bounds)
        return Step(kicked(landed, node("+", time, stepper.dt)), stepper.dt, log_ratio)

    def instability(
        self, problem: Definition, stepper: Stepper, point: Point, time: Node
    ) -> tuple[Node, float]:
        """It blows up where ω dt > 2: a step from rest meets a greater force the other way."""
        count, dt, bodies = len(point) // 2, stepper.dt, bodies_of(problem)
        fall = node("*", number(0.5), node("*", dt, dt))
        here = _accelerations(problem, stepper, point, time)
        landing = [build("+", x, build("*", fall, a)) for x, a in zip(point, here, strict=False)]
        there = _accelerations(problem, stepper, [*landing, *point[count:]], time)
        forces = [
            build("*", setting(f"mass {place}", body.mass), here[place])
            for place, body in enumerate(bodies)
        ]
        ahead, now = (inner(forces, pull, point[:count]) for pull in (there, here))
        overshoots = node("<", node("+", ahead, now), ZERO)
        outruns_noise = node(">", node("*", fall, now), stepper.epsilon)
        pairs = zip(bodies, point, strict=False)
        usual = sum(_step_variance(problem.model, body) * max(x.size, 1) for body, x in pairs)
        return node("where", node("and", overshoots, outruns_noise), ONE, ZERO), LONG_STEP * usual

    def bias_power(self, problem: Definition) -> float:
        """A position is smooth, so a crossing that steps miss is only dt^1.5 deep."""
        if not problem.kind.ends_at_edge:
            return 1.0 if problem.kind.has_memory else 2.0  # a sum over steps is of first order
        velocities = problem.model.variables[problem.dimension // 2 :]
        in_sets = names_in(problem.formulas.avoid, problem.formulas.target)
        return 1.5 if in_sets.isdisjoint(velocities) else 0.5

    def first_steps(self, model: Model, scope: Scope) -> list[Node]:
        epsilon, dt = setting("ε", model.epsilon), setting("dt", model.dt or 1)
        speeds = [node("sqrt", node("/", epsilon, mass)) for mass in _trees(MASS, model, scope)]
        return by_variable([*(node("*", v, dt) for v in speeds), *speeds], model.variables)

    def steepest(self, problem: Definition, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return Diffusion().steepest(problem, points, slopes)

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        return Diffusion().starting_texts(bounds) | {"friction": "1"}


def _positions(model: Model) -> int:
    """How many there are, with a field counted as one."""
    return len(entries_of(model.variables)) // 2


def bodies_of(problem: Definition) -> list[Body]:
    return _bodies(problem.model.values(), _positions(problem.model), problem.parameters)


def _bodies(given: Settings, count: int, parameters: Mapping[str, float]) -> list[Body]:
    def positive(key: Key[Entries | None], entry: float | str) -> float:
        if (value := constant(key.path, entry, parameters)) <= 0:
            message = f"It must be above 0, and {value:g} is not. Give a positive number."
            raise ProblemError(key.path, message)
        return value

    masses, frictions = (
        [positive(key, entry) for entry in _for_each(key, given.get(key.name), count)]
        for key in (MASS, FRICTION)
    )
    return list(map(Body, masses, frictions))


def _for_each(key: Key[Entries | None], entries: Entries | None, count: int) -> Entries:
    entries = entries or (1.0,)
    if len(entries) not in (1, count):
        wanted = f"one for all the variables, or one for each: that is {count}, not {len(entries)}"
        raise ProblemError(key.path, f"Give {wanted}.")
    return entries * (count // len(entries))


def _trees(key: Key[Entries | None], model: Model, scope: Scope) -> list[Node]:
    return [
        scope.formula(key.path, entry) if isinstance(entry, str) else number(entry)
        for entry in _for_each(key, model[key], _positions(model))
    ]


def _require_unused(
    velocities: list[str], typed: Settings, parameters: Mapping[str, float]
) -> None:
    """Nothing else may have the name of a velocity."""
    taken = {plain(word.partition("[")[0]) for word in velocities}
    remedies = {
        "model.variables": (typed["variables"], "List only the positions."),
        "parameters": (parameters, "Rename the parameter."),
    }
    for key in BOUNDARY_KEYS:
        remedies[key.path] = (dict(typed.get(key.name, ())), "Give a range to positions only.")
    for path, (words, remedy) in remedies.items():
        for word in words:
            if plain(word.partition("[")[0]) in taken:
                raise ProblemError(path, f"With inertia, '{word}' is a velocity. {remedy}")


def _require_length(key: str, entries: int, positions: Sequence[str]) -> None:
    count = len(positions)
    if entries not in (count, 2 * count):
        message = (
            f"Give one entry for each position, and then one for each velocity if you like: "
            f"that is {count} or {2 * count}, not {entries}."
        )
        raise ProblemError(key, message)


def _landscape(model: Model, scope: Scope) -> Motion:
    """V and −∇V, which see only the positions."""
    count = len(model.variables) // 2
    positions = scope._replace(variables=scope.variables[:count], gaps=scope.gaps[:count])
    layout = scope.layout._replace(fields=fields_in(positions.variables))
    positions = positions._replace(layout=layout)
    at_rest = Model(
        variables=positions.variables, start=model.start[:count], potential=model.potential
    )
    try:
        return Diffusion().parse(at_rest, positions)
    except ProblemError as error:
        if error.unknown_name not in [entry.name for entry in entries_of(model.variables)]:
            raise
        message = "V cannot depend on a velocity. Leave out the kinetic energy, which is added."
        raise ProblemError(error.key, message, error.text, error.position) from None


def _accelerations(problem: Definition, stepper: Stepper, state: Point, time: Node) -> list[Node]:
    """−∇V/m."""
    energy, count = problem.formulas.potential, len(state) // 2
    assert energy is not None
    slopes = [simplify(gradient(energy, entry.tree)) for entry in stepper.entries[:count]]
    pairs = zip(stepper.at(state, time, slopes), bodies_of(problem), strict=True)
    return [
        build("*", setting(f"−1/mass {place}", -1 / body.mass), slope)
        for place, (slope, body) in enumerate(pairs)
    ]


def _flown(state: Point, duration: Node, bounds: Sequence[Range]) -> list[Node]:
    """A free flight, which bounces off the walls."""
    count, moved = len(state) // 2, list(state)
    for place in range(count):
        x, v = state[place], state[count + place]
        moved[place], bounced = folded(bounds[place], node("+", x, node("*", duration, v)))
        if bounced is not None:
            moved[count + place] = node("where", bounced, node("neg", v), v)
    return moved


def _step_variance(model: Model, body: Body) -> float:
    """Of the noise that one step gives a velocity."""
    return -math.expm1(-2 * body.friction * (model.dt or 1)) * model.epsilon / body.mass


def _shaken(
    problem: Definition, stepper: Stepper, state: Point, time: Node, heat: Node, tilt: Node | None
) -> tuple[list[Node], Node]:
    """The state after a step's friction and noise, and ln of the tilt's likelihood ratio."""
    model, moved, log_ratios = problem.model, list(state), []
    for place, body in enumerate(bodies_of(problem), len(state) // 2):
        variance = setting(f"variance {place}", _step_variance(model, body))
        spread, z = node("sqrt", build("*", variance, heat)), stepper.normal(state[place].size)
        if tilt is not None:
            [slope] = stepper.at(state, time, [gradient(tilt, stepper.entries[place].tree)])
            shift = build("/", build("*", spread, slope), stepper.epsilon)
            log_ratios.append(summed(build("*", shift, build("+", z, build("/", shift, TWO)))))
            z = build("+", z, shift)
        kept = setting(f"kept {place}", math.exp(-body.friction * problem.dt))
        moved[place] = node("+", node("*", spread, z), node("*", kept, state[place]))
    return moved, build("neg", total(log_ratios))
