"""A jump process, simulated exactly by Gillespie's direct method.

Jump j adds its change to the state at the rate a_j(x). The wait for the next is exponential with
the rate Σ a_j, and it is jump j with the chance a_j / Σ a_j. There is no time step, so there is no
bias from one.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import accumulate, compress

import numpy as np

from ..clock import WaitClock
from ..declarations import Bounds, Definition, Dynamics, EventKind, Motion, Sets, States, Step
from ..errors import Caution, ProblemError
from ..files.sbml.translation import SBML, take_sbml
from ..formula import Node, names_in, node, number, setting, simplify
from ..formula.algebra import ONE, ZERO, build, total
from ..formula.exactness import ROUNDER
from ..formula.names import TIME
from ..formula.numeric import evaluate_all
from ..formula.tree import fold, rebuilt
from ..geometry.states import Axis, as_meant, axes, reachable_states, snapped
from ..keys import Model
from ..parsed import Scope
from ..settings import Settings
from ..stepping import Point, Stepper
from .hamiltonian import steepest_for_moves
from .network import is_network, network_step
from .reactions import (
    REACTIONS,
    as_jumps,
    likely_slips,
    reaction_fault,
    reaction_network,
    reactions_of,
)


class Jumps(Dynamics):
    name = "jump"
    title = "Jumps"
    needs = ("jumps",)
    takes = ("reactions", "sbml")
    new_keys = (REACTIONS, SBML)
    written_as = ("reactions", "jumps")
    implied_by = ("reactions", "sbml")
    has_time_step = False
    has_lattice = True
    can_tilt = True
    needs_epsilon = False
    moves = "jumps"

    def clock(self, model: Model) -> WaitClock:
        return WaitClock(self.moves)

    def listed_states(self, problem: Definition, most: int) -> States:
        return reachable_states(problem, most)

    def noise_sizes(self, problem: Definition) -> np.ndarray:
        return np.abs([jump.change for jump in problem.model.jumps or ()]).max(axis=0)

    def read_files(self, given: Settings) -> list[Caution]:
        return take_sbml(given)

    def spelled_out(self, typed: Settings, parameters: Mapping[str, float]) -> Settings:
        return as_jumps(typed, parameters) if "reactions" in typed else typed

    def parse(self, model: Model, scope: Scope) -> Motion:
        if entries := model[REACTIONS]:
            reactions = reaction_network(entries, scope.variables, scope.parameters)
            species = set(scope.variables)
            drift = _mean_drift(model, [reaction.rate for reaction in reactions])
            return Motion(drift=drift, rates=tuple(one.guarded_rate(species) for one in reactions))
        assert model.jumps is not None
        for jump in model.jumps:
            scope.require_one_each("model.jumps", len(jump.change))
        rates = [
            scope.as_typed("model.jumps", jump.rate, place)
            for place, jump in enumerate(model.jumps)
        ]
        _require_timeless(model, rates)
        return Motion(drift=_mean_drift(model, rates), rates=tuple(_on_lattice(model, rates)))

    def fit(self, model: Model, kind: EventKind, sets: Sets) -> Sets:
        summed = [sets.observable] if kind.has_memory and sets.observable is not None else []
        _require_timeless(model, [sets.avoid, sets.target, *summed])
        avoid, target = _on_lattice(model, (sets.avoid, sets.target))
        return sets._replace(avoid=avoid, target=target)

    def check(self, problem: Definition) -> None:
        if error := self.fault_at(problem, np.array(problem.model.start)):
            raise error

    def fault_at(self, problem: Definition, point: np.ndarray) -> ProblemError | None:
        known = {**problem.parameters, **dict(zip(problem.model.variables, point, strict=True))}
        for index, rate in enumerate(evaluate_all(problem.formulas.rates, known)):
            if 0 <= rate < math.inf:
                continue
            if reactions := reactions_of(problem):
                return reaction_fault(problem, reactions[index], known)
            message = (
                f"The rate of jump {index + 1} is {rate:g} at ({problem.describe(point)}). "
                "It must be a finite number, 0 or more, wherever the process can go: "
                "use max(…, 0), or let the jumps that lead there have rate 0."
            )
            return ProblemError("model.jumps", message)
        return None

    def notes(self, problem: Definition) -> list[Caution]:
        return likely_slips(problem, reactions_of(problem))

    def first_point(self, model: Model) -> tuple[float, ...]:
        return tuple(snapped(model, model.start))

    def step(
        self,
        problem: Definition,
        stepper: Stepper,
        point: Point,
        time: Node,
        heat: Node = ONE,
        tilt: Node | None = None,
    ) -> Step:
        """The wait is NaN if a rate is negative or undefined.

        With a tilt ξ, a rate gains the factor exp(Δξ/ε).
        """
        if tilt is None and is_network(problem, stepper):
            return network_step(problem, stepper, point, time)
        plain = stepper.exactly_at(point, time, problem.formulas.rates)
        changes = [[number(step) for step in jump.change] for jump in problem.model.jumps or ()]
        rates, lifts = plain, [ZERO] * len(plain)
        if tilt is not None:
            lifts = _lifts(stepper, point, time, tilt, changes, plain)
            rates = [
                node("*", rate, node("exp", lift)) for rate, lift in zip(plain, lifts, strict=True)
            ]

        *partial_sums, whole = accumulate(rates, lambda so_far, rate: node("+", so_far, rate))
        mark = node("*", stepper.uniform(), whole)
        comes_by = [node("<", mark, bound) for bound in partial_sums]
        change = [_first_that_holds(comes_by, options) for options in zip(*changes, strict=True)]

        sound = node("<", whole, number(math.inf))
        for rate in plain:
            sound = node("and", sound, node(">=", rate, ZERO))
        wait = node("/", node("neg", node("log", stepper.uniform())), node("abs", whole))
        wait = node("where", sound, wait, number(math.nan))
        happens = node("<", wait, number(math.inf))
        if problem.kind.has_clock:
            left = node("-", setting("horizon", problem.event.horizon or 0), time)
            happens = node("<", wait, stepper.time_allowed(left))
            wait = stepper.cut_short(wait, left)

        landing = _landing(problem.model, point, change)
        moved = [node("where", happens, new, old) for new, old in zip(landing, point, strict=True)]
        # This is wrong only for a last jump that does not happen, and then the path has failed.
        log_ratio = node(
            "-", node("*", node("-", whole, total(plain)), wait), _first_that_holds(comes_by, lifts)
        )
        return Step(moved, wait, log_ratio)

    def first_steps(self, model: Model, scope: Scope) -> list[Node]:
        def longest(axis: int) -> float:
            return max(
                (abs(jump.change[axis]) for jump in model.jumps or () if axis < len(jump.change)),
                default=0,
            )

        return [setting(f"jump {axis}", longest(axis)) for axis in range(len(model.variables))]

    def steepest(self, problem: Definition, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        rates = np.stack(
            [problem.evaluate(rate, points) for rate in problem.formulas.rates], axis=1
        ).clip(0)
        changes = np.array([jump.change for jump in problem.model.jumps or ()])
        return steepest_for_moves(rates, slopes @ changes.T / problem.model.epsilon)

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        jumps = []
        for moved in bounds.variables:
            for sign in (1, -1):
                change = ", ".join(
                    str(sign if variable == moved else 0) for variable in bounds.variables
                )
                jumps.append(f"{change}: 1")
        return {"jumps": "; ".join(jumps)}


def _require_timeless(model: Model, trees: Iterable[Node]) -> None:
    if TIME in names_in(*trees):
        message = (
            "Jumps are simulated exactly only if their rates and the event's sets do not depend "
            "on t. Remove t."
        )
        raise ProblemError(REACTIONS.path if model[REACTIONS] else "model.jumps", message)


def _mean_drift(model: Model, rates: list[Node]) -> tuple[Node, ...]:
    flows: list[list[Node]] = [[] for _ in model.variables]
    for jump, rate in zip(model.jumps or (), map(simplify, rates), strict=True):
        for axis in compress(range(len(flows)), jump.change):
            flows[axis].append(node("*", number(jump.change[axis]), rate))
    return tuple(map(total, flows))


def _first_that_holds(conditions: list[Node], options: Iterable[Node]) -> Node:
    """There is one more option than conditions, for when none holds."""
    *earlier, chosen = options
    for condition, option in zip(reversed(conditions), reversed(earlier), strict=True):
        chosen = build("where", condition, option, chosen)
    return chosen


def _lifts(
    stepper: Stepper,
    point: Point,
    time: Node,
    score: Node,
    changes: list[list[Node]],
    rates: list[Node],
) -> list[Node]:
    """Δξ/ε for each jump.

    It is 0 for one that cannot happen, since the score may be undefined where that leads.
    """
    [here] = stepper.at(point, time, [score])
    lifts = []
    for change, rate in zip(changes, rates, strict=True):
        [there] = stepper.at(_landing(stepper.model, point, change), time, [score])
        lift = node("/", node("-", there, here), stepper.epsilon)
        lifts.append(node("where", node(">", rate, ZERO), lift, ZERO))
    return lifts


def _landing(model: Model, point: Point, change: Point) -> list[Node]:
    moves = enumerate(zip(point, change, axes(model), strict=True))
    return [_nearest_on(axis, build("+", x, step), place) for place, (x, step, axis) in moves]


def _nearest_on(axis: Axis | None, x: Node, place: int) -> Node:
    """The unit comes as a sum of two floats, so that the value is rounded only once."""
    if axis is None or axis.adds_exactly:
        return x
    origin = setting(f"origin {place}", axis.origin) if axis.origin else ZERO
    unit = setting(f"unit {place}", float(axis.unit))
    rest = setting(f"rest of unit {place}", float(axis.unit - Fraction(unit.value)))
    units = node("/", build("-", x, origin), unit)
    count = node("-", node("+", units, number(ROUNDER)), number(ROUNDER))
    return build("+", node("fma", count, unit, node("*", count, rest)), origin)


def _on_lattice(model: Model, trees: Iterable[Node]) -> list[Node]:
    """Jumps of 0.0333333333333333 are taken as 1/30, so the same number in a set must be too."""

    lattice = [axis for axis in axes(model) if axis is not None]
    if all(axis.adds_exactly for axis in lattice):
        return list(trees)

    def combine(current: Node, args: list[Node]) -> Node:
        if current.op == "number":
            return number(as_meant(lattice, current.value))
        if current.op == "setting":
            return setting(current.name, as_meant(lattice, current.value))
        return rebuilt(current, args)

    return fold(trees, combine)
