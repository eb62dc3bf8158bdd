"""A network of reactions, as the jumps that it makes.

Under mass action the number c is the rate for one set of reactant molecules, so a reaction fires at
c times the number of such sets: 2 P at c·P(P − 1)/2. That is 0 when molecules are lacking, so no
count falls below 0.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from ..declarations import Definition
from ..errors import Caution, ProblemError, suggestion
from ..files.reaction_text import KEY, MAX_SPECIES, Line, Parts, Term, cut_up, read_reactions
from ..formula import Node, evaluate, name, names_in, node, number, to_mathml, to_text
from ..formula.algebra import ZERO
from ..formula.names import TIME, plain
from ..formula.printing import mathml_name
from ..formula.tree import walk
from ..keys import Key
from ..parsed import Scope
from ..settings import Settings
from ..start import start_point
from ..values import ByName, Jump

MAX_ORDER = 20  # molecules of one species that meet under mass action
MAX_COUNT = 10**12  # at the start; floats count exactly up to 2^53

REACTIONS: Key[tuple[str, ...] | None] = Key(
    "model",
    "reactions",
    read_reactions,
    "Reactions",
    "One on each line, as in S + I -> 2 I: beta/N. After -> or <-> comes the constant of mass "
    "action, and after => or <=> the whole rate, as also in S -> X; k*S. $L is held fixed.",
    None,
)

Side = tuple[tuple[str, int], ...]  # each species, with its number of molecules


class Reaction(NamedTuple):
    """One direction of a reaction."""

    line: Line
    label: str
    reactants: Side
    products: Side
    rate: Node  # the whole rate
    constant: Node | None  # c, under mass action
    is_backward: bool
    fixed: frozenset[str] = frozenset()  # the network's species that no reaction changes

    @property
    def title(self) -> str:
        """In a sentence."""
        return f"{self.line.title}, backwards" if self.is_backward else self.line.title

    @property
    def change(self) -> dict[str, int]:
        net = Counter(dict(self.products))
        net.subtract(dict(self.reactants))
        return {word: step for word, step in net.items() if word not in self.fixed}

    @property
    def equation(self) -> str:
        def side(terms: Side) -> str:
            marked = (("$" * (word in self.fixed) + word, count) for word, count in terms)
            words = (word if count == 1 else f"{count} {word}" for word, count in marked)
            return " + ".join(words) or "∅"

        return f"{side(self.reactants)} → {side(self.products)}"

    @property
    def equation_mathml(self) -> str:
        def term(word: str, count: int) -> str:
            coefficient = "" if count == 1 else f'<mn>{count}</mn><mspace width="0.17em"/>'
            return coefficient + "<mtext>$</mtext>" * (word in self.fixed) + mathml_name(word)

        def side(terms: Side) -> str:
            return "<mo>+</mo>".join(term(*one) for one in terms) or "<mi>∅</mi>"

        return f"<mrow>{side(self.reactants)}<mo>→</mo>{side(self.products)}</mrow>"

    @property
    def rate_text(self) -> str:
        return to_text(self.rate)

    @property
    def rate_mathml(self) -> list[str]:
        """In pieces, as `to_mathml` gives them."""
        return to_mathml(self.rate)

    def guarded_rate(self, species: set[str]) -> Node:
        """The rate to simulate with.

        Where a whole rate would take a count below 0 it is negative, which stops the run.
        """
        if self.constant is None:
            needs = [(word, -step) for word, step in self.change.items() if step < 0]
            otherwise = node("neg", node("abs", self.rate))
        else:
            # A constant such as beta/(S + I) may be undefined once the molecules have run out.
            needs = list(self.reactants) if names_in(self.constant) & species else []
            otherwise = ZERO
        if not needs:
            return self.rate
        lacks = (node("<", name(word), number(count)) for word, count in needs)
        return node("where", reduce(lambda a, b: node("or", a, b), lacks), otherwise, self.rate)


def reactions_of(problem: Definition) -> tuple[Reaction, ...]:
    """Each one-way reaction with its whole rate, in the order of `model.jumps`.

    There are none unless the model was given as reactions.
    """
    entries = problem.model[REACTIONS]
    if entries is None or not problem.formulas.rates:
        return ()
    return reaction_network(entries, problem.model.variables, tuple(problem.parameters))


def as_jumps(typed: Settings, parameters: Mapping[str, float]) -> Settings:
    """The values under [model], with the variables, jumps and start that the reactions imply."""
    if "jumps" in typed:
        raise ProblemError(KEY, "The model has both reactions and jumps. Remove one of the two.")
    entries = typed["reactions"]
    species = typed.get("variables") or _mentioned(entries, parameters)
    places = {word: place for place, word in enumerate(species)}
    jumps = []
    for reaction in reaction_network(entries, species, tuple(parameters)):
        change = [0.0] * len(species)
        for word, step in reaction.change.items():
            change[places[word]] = float(step)
        jumps.append(Jump(tuple(change), reaction.rate_text))
    start = start_point(typed.get("start", ByName()), species, parameters)
    counts = tuple(map(_count, species, start))
    return typed | {"variables": species, "jumps": tuple(jumps), "start": counts}


def _count(species: str, amount: float) -> float:
    """A concentration times a volume may miss a whole number by its rounding."""
    count = round(amount)
    if not (0 <= count <= MAX_COUNT and math.isclose(amount, count, rel_tol=1e-13)):
        message = (
            f"{species} starts at {amount:.15g}, but a species is counted in molecules. "
            f"Give it a whole number from 0 to {MAX_COUNT:.0e}."
        )
        raise ProblemError("model.start", message)
    return float(count)


_cut_up = lru_cache(maxsize=16)(cut_up)


def _fixed(entries: tuple[str, ...]) -> set[str]:
    """A species that is marked with $ anywhere is held fixed everywhere."""
    terms = (term for parts in _cut_up(entries) for term in parts.reactants + parts.products)
    return {plain(term.species) for term in terms if term.is_fixed}


def _mentioned(entries: tuple[str, ...], parameters: Iterable[str]) -> tuple[str, ...]:
    """In the order of their first mention. One that is held fixed may be a parameter instead."""
    found: dict[str, str] = {}
    for parts in _cut_up(entries):
        for term in sorted(parts.reactants + parts.products, key=lambda term: term.at):
            found.setdefault(plain(term.species), term.species)
            if len(found) > MAX_SPECIES:
                message = f"This brings the species to over {MAX_SPECIES:,}. Use fewer."
                raise parts.line.error(message, term.at)
    fixed = _fixed(entries)
    if found.keys() <= fixed:
        raise ProblemError(KEY, "Every species is held fixed, so nothing happens. Remove a $.")
    constants = fixed.intersection(map(plain, parameters))
    return tuple(word for spelling, word in found.items() if spelling not in constants)


@lru_cache(maxsize=16)
def reaction_network(
    entries: tuple[str, ...], species: tuple[str, ...], parameters: tuple[str, ...]
) -> tuple[Reaction, ...]:
    scope = Scope(species, parameters)
    fixed = _fixed(entries)
    spellings = {plain(word): word for word in parameters if plain(word) in fixed}
    spellings |= {plain(word): word for word in species}
    taken = set(map(plain, parameters)) - fixed
    reactions = []
    for parts in _cut_up(entries):
        _require_plain_label(parts, spellings)
        for term in parts.reactants + parts.products:
            _require_species(parts.line, term, spellings, taken)
        left, right = _side(parts.reactants, spellings), _side(parts.products, spellings)
        reactions.append(_one_way(parts, left, right, False, scope))
        if len(parts.rates) == 2:
            reactions.append(_one_way(parts, right, left, True, scope))
    held = frozenset(spellings[word] for word in fixed)
    return tuple(reaction._replace(fixed=held) for reaction in reactions)


def _require_plain_label(parts: Parts, spellings: Mapping[str, str]) -> None:
    label, text = parts.label, parts.line.text
    if plain(label) in spellings and text[len(label) + 1 :][:1].isalnum():
        message = (
            f"{label} could be a label, or part of a complex's name. "
            "Put a space after a label's colon, and name a complex like A_B."
        )
        raise parts.line.error(message, len(label))


def _require_species(line: Line, term: Term, spellings: Mapping[str, str], taken: set[str]) -> None:
    word = term.species
    if plain(word) in taken:
        message = (
            f"{word} is both a species and a parameter. Rename one. "
            f"If the number is its first count, give it as start = {{ {word} = … }}. "
            f"If it is held fixed, write ${word}."
        )
        raise line.error(message, term.at)
    if plain(word) not in spellings:
        message = (
            f"The species '{word}' is not among model.variables."
            f"{suggestion(word, spellings.values())} "
            "Add it there, or leave the variables out: the reactions imply them."
        )
        raise line.error(message, term.at)


def _side(terms: Iterable[Term], spellings: Mapping[str, str]) -> Side:
    """P + P is 2 P."""
    counts: Counter[str] = Counter()
    for term in terms:
        counts[spellings[plain(term.species)]] += term.coefficient
    return tuple(counts.items())


def _one_way(parts: Parts, left: Side, right: Side, is_backward: bool, scope: Scope) -> Reaction:
    line, span = parts.line, parts.rates[is_backward]
    at = span.stop - len(line.text[span].lstrip())
    try:
        typed = scope.as_typed(KEY, line.text[at : span.stop])
    except ProblemError as error:
        raise line.error(error.message, at + (error.position or 0), error.unknown_name) from None
    if TIME in names_in(typed):
        message = "Reactions are simulated exactly only if no rate depends on t. Remove t."
        raise line.error(message, at)
    if not parts.is_mass_action:
        return Reaction(line, parts.label, left, right, typed, None, is_backward)
    if any(count > MAX_ORDER for _, count in left):
        message = (
            f"Mass action takes at most {MAX_ORDER} molecules of one species. "
            "Give the whole rate, after =>."
        )
        raise line.error(message, at)
    return Reaction(line, parts.label, left, right, _mass_action(typed, left), typed, is_backward)


def _mass_action(constant: Node, reactants: Side) -> Node:
    rate, orderings = constant, 1
    for word, count in reactants:
        for taken in range(count):
            left = node("-", name(word), number(taken)) if taken else name(word)
            rate = left if rate.equals(1) else node("*", rate, left)
        orderings *= math.factorial(count)
    return rate if orderings == 1 else node("/", rate, number(orderings))


# What is wrong with a reaction at a state, and what may not be what its author meant.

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
