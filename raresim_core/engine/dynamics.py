"""One step of each kind of dynamics, as trees."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import accumulate

from ..problem import Problem
from ..problem.formula import Node, derivative, name, node, number, setting, substitute
from ..problem.formula.algebra import ONE, ZERO, build, dot, total
from ..problem.formula.names import TIME
from ..problem.formulas import OBSERVED
from ..problem.lattice import Axis, axes
from .elementary import ROUNDER
from .exactness import exact, with_exact_decisions

Point = Sequence[Node]


class Stepper:
    """It hands out the random numbers that its steps use: normals `z0`, `z1`, … and uniforms `u0`, `u1`, …"""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.formulas = problem, problem.formulas
        self.normals = self.uniforms = 0
        self.varying = frozenset((*problem.model.variables, TIME, OBSERVED))
        self.dt, self.epsilon = setting("dt", problem.dt), setting("ε", problem.model.epsilon)
        self._parameters = {word: setting(f"parameter {word}", value) for word, value in problem.parameters.items()}

    def normal(self) -> Node:
        self.normals += 1
        return name(f"z{self.normals - 1}")

    def uniform(self) -> Node:
        self.uniforms += 1
        return name(f"u{self.uniforms - 1}")

    def at(self, point: Point, time: Node, trees: Iterable[Node], observed: Node = ZERO) -> list[Node]:
        """The problem's formulas at a point of the engine's."""
        return substitute(with_exact_decisions(trees, self.varying), self._meanings(point, time, observed))

    def exactly_at(self, point: Point, time: Node, trees: Iterable[Node]) -> list[Node]:
        """Like `at`, for values that the engine goes on to compare."""
        return substitute([exact(tree, self.varying) for tree in trees], self._meanings(point, time, ZERO))

    def _meanings(self, point: Point, time: Node, observed: Node) -> dict[str, Node]:
        variables = dict(zip(self.problem.model.variables, point, strict=True))
        return self._parameters | variables | {TIME: time, OBSERVED: observed}

    def energy(self, point: Point, time: Node = ZERO) -> Node:
        assert self.formulas.potential is not None
        return self.at(point, time, [self.formulas.potential])[0]

    def _spread(self, point: Point, time: Node, heat: Node = ONE) -> list[list[Node]]:
        amplitude = node("sqrt", build("*", node("*", self.epsilon, self.dt), heat))
        return [[build("*", entry, amplitude) for entry in self.at(point, time, row)] for row in self.formulas.sigma]

    def euler(self, point: Point, time: Node, heat: Node = ONE, tilt: Node | None = None) -> tuple[list[Node], Node]:
        """The next point at noise ε·heat, and the logarithm of the step's likelihood ratio.

        With a `tilt` ξ the drift gains σσᵀ∇ξ.
        """
        spread, log_ratio = self._spread(point, time, heat), ZERO
        normals = [self.normal() for _ in spread[0]]
        if tilt is not None:
            slopes = self.at(point, time, [derivative(tilt, variable) for variable in self.problem.model.variables])
            shifts = [build("/", dot(column, slopes), self.epsilon) for column in zip(*spread, strict=True)]
            halfway = [build("+", z, build("*", number(0.5), shift)) for z, shift in zip(normals, shifts, strict=True)]
            log_ratio = build("neg", dot(shifts, halfway))
            normals = [build("+", z, shift) for z, shift in zip(normals, shifts, strict=True)]
        # The drift comes last in the sum, since it takes longest and the next step waits for it.
        moves = zip(point, spread, self.at(point, time, self.formulas.drift), strict=True)
        return [build("+", build("+", x, dot(row, normals)), build("*", b, self.dt)) for x, row, b in moves], log_ratio

    def unstable(self, point: Point, time: Node) -> Node:
        """1 where an Euler step overshoots and the next comes back further still, else 0."""
        drift = self.at(point, time, self.formulas.drift)
        landing = [build("+", x, build("*", b, self.dt)) for x, b in zip(point, drift, strict=True)]
        speed, variance = dot(drift, drift), total(dot(row, row) for row in self._spread(point, time))
        overshoots = node("<", node("+", dot(drift, self.at(landing, time, self.formulas.drift)), speed), ZERO)
        outruns_noise = node(">", node("*", speed, node("*", self.dt, self.dt)), variance)
        return node("where", node("and", overshoots, outruns_noise), ONE, ZERO)

    def metropolis(self, point: Point, time: Node, heat: Node = ONE) -> list[Node]:
        """A move to where V is undefined is refused."""
        reach = setting("step", self.problem.model.step or 0)
        chosen, share = pick(self.uniform(), len(point))
        move = node("*", reach, node("-", node("+", share, share), ONE))
        trial = [node("where", node("==", chosen, number(n)), node("+", x, move), x) for n, x in enumerate(point)]
        gain = node("/", node("-", self.energy(point, time), self.energy(trial, time)), build("*", self.epsilon, heat))
        accepted = node("<", self.uniform(), node("exp", gain))
        return [node("where", accepted, new, old) for new, old in zip(trial, point, strict=True)]

    def jump(self, point: Point, time: Node, tilt: Node | None = None) -> tuple[list[Node], Node, Node]:
        """Gillespie's step: the next point, the wait for it, and the logarithm of the likelihood ratio.

        The wait is NaN if a rate is negative or undefined. With a `tilt` ξ a rate gains the factor exp(Δξ/ε).
        """
        plain = self.exactly_at(point, time, self.formulas.rates)
        changes = [[*map(number, jump.change)] for jump in self.problem.model.jumps or ()]
        rates, lifts = plain, [ZERO] * len(plain)
        if tilt is not None:
            landings = [self._landing(point, change) for change in changes]
            here, *there = (self.at(place, time, [tilt])[0] for place in (point, *landings))
            lifts = [node("/", node("-", score, here), self.epsilon) for score in there]
            lifts = [node("where", node(">", rate, ZERO), lift, ZERO) for rate, lift in zip(plain, lifts, strict=True)]
            rates = [node("*", rate, node("exp", lift)) for rate, lift in zip(plain, lifts, strict=True)]
        *partial, whole = accumulate(rates, lambda a, b: node("+", a, b))
        mark = node("*", self.uniform(), whole)
        *change, lift = *changes[-1], lifts[-1]
        for bound, option, its_lift in [*zip(partial, changes, lifts, strict=False)][::-1]:
            pairs = zip((*option, its_lift), (*change, lift), strict=True)
            *change, lift = (build("where", node("<", mark, bound), *pair) for pair in pairs)
        sound = node("<", whole, number(math.inf))
        for rate in plain:
            sound = node("and", sound, node(">=", rate, ZERO))
        wait = node("/", node("neg", node("log", self.uniform())), node("abs", whole))
        wait = node("where", sound, wait, number(math.nan))
        lasts = node("<", wait, number(math.inf))
        if self.problem.event.kind != "hitting":
            left = node("-", setting("horizon", self.problem.event.horizon or 0), time)
            lasts, wait = node("<", wait, left), node("min", wait, node("+", left, left))  # so that it passes the end
        moved = [node("where", lasts, new, old) for new, old in zip(self._landing(point, change), point, strict=True)]
        log_ratio = node("-", node("*", node("-", whole, total(plain)), wait), lift)  # wrong only once it has failed
        return moved, wait, log_ratio

    def _landing(self, point: Point, change: Point) -> list[Node]:
        sums = [build("+", x, step) for x, step in zip(point, change, strict=True)]
        return [
            _snapped(x, axis, place) for place, (x, axis) in enumerate(zip(sums, axes(self.problem.model), strict=True))
        ]


def _snapped(x: Node, axis: Axis | None, place: int) -> Node:
    """The nearest value of the axis. The unit comes as a sum of two floats, so that the value is rounded only once."""
    if axis is None or axis.adds_exactly:
        return x
    origin = setting(f"origin {place}", axis.origin) if axis.origin else ZERO
    unit = setting(f"unit {place}", float(axis.unit))
    rest = setting(f"rest of unit {place}", float(axis.unit - Fraction(unit.value)))
    count = node("-", node("+", node("/", build("-", x, origin), unit), number(ROUNDER)), number(ROUNDER))
    return build("+", node("fma", count, unit, node("*", count, rest)), origin)


def pick(uniform: Node, count: int) -> tuple[Node, Node]:
    """A whole number below `count`, and from the digits that are left over another uniform."""
    scaled = build("*", number(count), uniform)
    chosen = node("floor", scaled)
    return chosen, node("-", scaled, chosen)
