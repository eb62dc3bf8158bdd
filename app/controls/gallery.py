"""The examples in groups, and the blank starts, as cards."""

from collections.abc import Callable
from functools import cache, partial

import raresim_core as rs

from ..session.examples import OWN_NAME, blank_starts, example, titles
from .parts import Card, Group, Note, Part
from .thumbnails import thumbnail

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
    """The largest group is first. Their pictures are drawn too."""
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
