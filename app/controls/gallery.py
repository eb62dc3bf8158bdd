"""The examples in groups, and the blank starts, as cards."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np
from contourpy import contour_generator

import raresim_core as rs
from raresim_core import Problem
from raresim_core.problem.formula import Node, margin
from raresim_core.problem.geometry.frame import frame

from ..session.examples import OWN_NAME, blank_starts, example, titles
from .parts import Card, Group, Note, Part

# A small picture of any problem, as SVG: how it moves, its sets and its start. Nothing is run.

SIZE = np.array([120, 72])
NODES, CONTOURS = 48, 9
FLOW_SEEDS, FLOW_STEPS, FLOW_STEP = 7, 16, 0.014


def _path(lines: Iterable[np.ndarray], look: str) -> str:
    """An SVG path through these lines. The lines are in the unit square."""
    pieces = []
    for line in lines:
        points = line[np.isfinite(line).all(axis=1)] * (1, -1) + (0, 1)
        if len(points):
            pieces.append("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in points * SIZE))
    return f'<path class="{look}" d="{"".join(pieces)}"/>'


def _states(problem: Problem, box: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The start, with its first variables moved to these places in the unit square."""
    states = np.tile(np.array(problem.model.start), (*places.shape[:-1], 1))
    states[..., : len(box)] = box[:, 0] + places[..., : len(box)] * np.ptp(box, axis=1)
    return states


def _velocity(problem: Problem, states: np.ndarray) -> np.ndarray:
    """The drift, or the mean of the jumps."""
    formulas = problem.formulas
    terms = np.stack(
        [problem.evaluate(one, states) for one in formulas.rates or formulas.drift], -1
    )
    if not formulas.rates:
        return terms
    return terms @ np.array([jump.change for jump in problem.model.jumps or ()])


def _flow(problem: Problem, box: np.ndarray) -> np.ndarray:
    seeds = (np.arange(FLOW_SEEDS) + 0.5) / FLOW_SEEDS
    trail = [np.stack(np.meshgrid(seeds, seeds), -1).reshape(-1, 2)]
    for _ in range(FLOW_STEPS):
        heading = _velocity(problem, _states(problem, box, trail[-1]))[:, :2] / np.ptp(box, axis=1)
        trail.append(trail[-1] + FLOW_STEP * heading / np.hypot(*heading.T)[:, None])
    return np.stack(trail, 1)[:, ::2]


def _plane(problem: Problem) -> Iterator[str]:
    box, ticks = frame(problem)[:2], np.linspace(0, 1, NODES)
    states = _states(problem, box, np.stack(np.meshgrid(ticks, ticks), -1))
    formulas = problem.formulas

    def region(condition: Node) -> list[np.ndarray]:
        depth = np.abs(np.nan_to_num(problem.evaluate(margin(condition), states))).clip(1e-9, 1e9)
        inside = np.where(problem.evaluate(condition, states) > 0, depth, -depth)
        inside = np.pad(inside, 1, constant_values=-1e-9)
        wider = np.r_[-0.05, ticks, 1.05]
        return [np.asarray(line) for line in contour_generator(wider, wider, inside).lines(0)]

    yield _path(region(formulas.avoid), "avoid")
    yield _path(region(formulas.target), "target")
    start = np.r_[(problem.model.start[: len(box)] - box[:, 0]) / np.ptp(box, axis=1), 0.5][:2]
    if len(box) == 1:
        if formulas.potential is None:
            height = -np.cumsum(_velocity(problem, states[0])[:, 0])
        else:
            height = problem.evaluate(formulas.potential, states[0])
        height = np.nan_to_num(height - np.nanmin(height))
        height = 0.15 + 0.7 * height / (height.max() or 1)
        start[1] = np.interp(start[0], ticks, height)
        yield _path([np.column_stack([ticks, height])], "curve")
    elif formulas.potential is None:
        yield _path(_flow(problem, box), "lines")
    else:
        height = problem.evaluate(formulas.potential, states)
        contours = contour_generator(ticks, ticks, height)
        levels = np.nanquantile(height, np.linspace(0.12, 0.92, CONTOURS) ** 2)
        yield _path((np.asarray(one) for at in levels for one in contours.lines(at)), "lines")
    yield _path([np.array([start, start])], "start")


def _profile(problem: Problem) -> Iterator[str]:
    """A field at its start, shaken a little."""
    field = problem.model.fields[0]
    sites = slice(field.first, field.first + field.size)
    low, high = frame(problem)[sites].T
    heights = (problem.model.start[sites] - low) / (high - low)
    shaken = heights + np.random.default_rng(0).normal(0, 0.06, (4, field.size))
    places = np.linspace(0.05, 0.95, field.size)
    lines = [np.column_stack([places, one]) for one in shaken]
    yield _path(lines[1:], "lines")
    yield _path(lines[:1], "curve")


@cache
def thumbnail(problem: Problem) -> str:
    with np.errstate(all="ignore"):
        paths = "".join(_profile(problem) if problem.model.fields else _plane(problem))
    return f'<svg viewBox="0 0 {SIZE[0]} {SIZE[1]}" aria-hidden="true">{paths}</svg>'


# The examples in groups, and the blank starts, as cards.

# The first that fits is an example's group.
GROUPS: dict[str, Callable[[rs.Problem], bool]] = {
    "Sampling at equilibrium": lambda problem: not problem.kind.has_paths,
    "Rates: how often, and how long it takes": lambda problem: problem.kind.is_rate,
    "Fields on a lattice": lambda problem: bool(problem.model.fields),
    "Jumps and reactions": lambda problem: problem.dynamics.has_lattice,
    "Escapes before a deadline": lambda problem: problem.kind.is_escape,
    "Races: reaching B before A": lambda problem: problem.kind.is_race,
    "Tails: a value far above the usual": lambda problem: True,
}


@cache
def groups() -> dict[str, list[rs.Problem]]:
    """The examples, by the title of their group.

    The largest group is first. Their pictures are drawn too.
    """
    found: dict[str, list[rs.Problem]] = {}
    for problem in map(example, titles()):
        title = next(title for title, fits in GROUPS.items() if fits(problem))
        found.setdefault(title, []).append(problem)
        thumbnail(problem)
    return dict(sorted(found.items(), key=lambda group: -len(group[1])))


def _card(problem: rs.Problem, act: Callable[[], None]) -> Card:
    return Card(problem.name, act, picture=thumbnail(problem), help=problem.description)


def examples(take: Callable[[rs.Problem], None]) -> list[Part]:
    return [
        Group(title, [_card(problem, partial(take, problem)) for problem in some], look="cards")
        for title, some in groups().items()
    ]


def starts(take: Callable[[rs.Problem], None]) -> list[Part]:
    cards = [
        _card(problem, partial(take, problem.replace(name=OWN_NAME, description=None)))
        for problem in blank_starts()
    ]
    return [
        Note("Each start already runs. Name your variables, then type over its formulas."),
        Group(parts=cards, look="cards explained"),
    ]
