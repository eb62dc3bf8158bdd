"""What is wrong with a reaction at a state, and what may not be what its author meant."""

import math
from collections.abc import Mapping, Sequence

from ..caution import Caution
from ..declarations import Definition
from ..errors import ProblemError
from ..files.reaction_text import KEY
from ..formula import Node, evaluate, names_in
from ..formula.tree import walk
from .reactions import Reaction

WHOLE_STATE = 8  # with more species, a message shows only those that bear on the reaction


def reaction_fault(
    problem: Definition, reaction: Reaction, known: Mapping[str, float]
) -> ProblemError:
    """Why it cannot go on from the state that is `known`, with the parameters."""
    species = problem.model.variables
    if len(species) > WHOLE_STATE:
        involved = names_in(reaction.rate) | set(reaction.change)
        species = tuple(word for word in species if word in involved)
    state = ", ".join(f"{word} = {known[word]:.15g}" for word in species)
    rate = float(evaluate(reaction.rate, known))
    opening = f"The rate of {reaction.title}, is {rate:g} at ({state})"
    lacking = [word for word, step in reaction.change.items() if known[word] + step < 0]
    if lacking and 0 < rate < math.inf:
        word, needed = lacking[0], -reaction.change[lacking[0]]
        message = (
            f"{opening}, where it would take {word} below 0. Make the rate 0 there, as "
            f"where({word} >= {needed}, …, 0) does, or use mass action, as in A -> B: k."
        )
    elif (
        rate < 0
        and reaction.constant is None
        and any(part.op == "-" for part in walk([reaction.rate]))
    ):
        message = (
            f"{opening}. It must be 0 or more wherever the process can go. If it is a net rate, "
            "give each way its own, as in A <=> B: f*A, b*B. Otherwise use max(…, 0)."
        )
    else:
        message = (
            f"{opening}. It must be a finite number, 0 or more, wherever the process can go. "
            "Check its parameters, or use max(…, 0) or where(…)."
        )
    return ProblemError(KEY, message)


def likely_slips(problem: Definition, reactions: Sequence[Reaction]) -> list[Caution]:
    """At most one note of each kind."""
    return [*_counted_twice(reactions)[:1], *_never_firing(problem, reactions)[:1]]


def _counted_twice(reactions: Sequence[Reaction]) -> list[Caution]:
    """Other programs take the whole rate after ->."""
    notes = []
    for reaction in reactions:
        if reaction.constant and _factors(reaction.constant) & dict(reaction.reactants).keys():
            sentence = (
                f"Mass action multiplies by the reactants, so {reaction.title}, fires at "
                f"{reaction.rate_text}. If what you typed is the whole rate, write => or <=>."
            )
            notes.append(Caution("mass-action", sentence))
    return notes


def _factors(tree: Node) -> set[str]:
    """The names by which the whole formula is multiplied."""
    found, waiting = set(), [tree]
    while waiting:
        part = waiting.pop()
        if part.op == "name":
            found.add(part.name)
        elif part.op in ("*", "/", "^"):
            waiting += part.args if part.op == "*" else part.args[:1]
    return found


def _never_firing(problem: Definition, reactions: Sequence[Reaction]) -> list[Caution]:
    """A misspelt reactant is a new species, of which there is never any."""
    model = problem.model
    present = {word for word, count in zip(model.variables, model.start, strict=True) if count}
    present |= {word for one in reactions for word, step in one.change.items() if step > 0}
    present |= problem.parameters.keys()
    notes = []
    for reaction in reactions:
        needed = _factors(reaction.rate) & reaction.fixed
        if reaction.constant:
            needed |= dict(reaction.reactants).keys()
        if absent := [word for word, _ in reaction.reactants if word in needed - present]:
            sentence = (
                f"{absent[0]} starts at 0 and nothing makes it, so {reaction.title}, never fires. "
                f"Check the spelling, or give {absent[0]} a count in model.start."
            )
            notes.append(Caution("idle-reaction", sentence))
    return notes
