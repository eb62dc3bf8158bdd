"""What each id of an SBML model stands for here.

A species that reactions can change is a variable, and counts molecules. In the file's formulas it
is that count over its compartment's size, unless it has only substance units. Any other value is a
parameter, or, if the file computes it, that formula written out, so that it follows what it is
computed from.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from ...errors import ProblemError, quoted
from ...formula import Node, evaluate, name, names_in, node, number, substitute
from ...formula.algebra import ZERO
from ...formula.names import LONGEST_NAME, TIME, fault_in_name, plain
from ...values import LARGEST, refuse
from ..reaction_text import is_nothing
from .mathml import MathReader, as_number

if TYPE_CHECKING:
    import libsbml


@contextmanager
def reading(what: str) -> Iterator[None]:
    """A fault is charged to the innermost part of the file that is being read."""
    try:
        yield
    except ProblemError as error:
        if error.key:
            raise
        raise ProblemError("model.sbml", f"In {what}: {error.message}") from None


class Names:
    """A valid name for each id. That of a local parameter is "reaction.id"."""

    def __init__(self, model: "libsbml.Model") -> None:
        lists = model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()
        ids = [one.getId() for elements in lists for one in elements]
        local = [
            (reaction.getId(), one.getId())
            for reaction in model.getListOfReactions()
            for one in local_parameters(reaction)
        ]
        every = ids + [reaction.getId() for reaction in model.getListOfReactions()]
        if twice := [word for word, count in Counter(every).items() if count > 1]:
            refuse(f"The id {quoted(twice[0])} is given twice. Rename one.")
        self.of: dict[str, str] = {}
        self._taken: set[str] = set()
        # Ids that can stay as they are come first, so that no other takes their place.
        for word in sorted(ids, key=lambda word: not self._is_free(word)):
            self._add(word, word)
        self.renamed = {word: new for word, new in self.of.items() if new != word}
        uses = Counter(ids + [word for _, word in local])
        for reaction, word in local:
            self._add(f"{reaction}.{word}", word if uses[word] == 1 else f"{reaction}_{word}")

    def _is_free(self, word: str) -> bool:
        return not (fault_in_name(word) or is_nothing(word) or plain(word) in self._taken)

    def _add(self, word: str, wanted: str) -> None:
        stem = re.sub(r"\W|^(?=\d)", "_", wanted, flags=re.ASCII)[: LONGEST_NAME - 8]
        found, attempts = wanted, 0
        while not self._is_free(found):
            attempts += 1
            found = f"{stem}_" if attempts == 1 else f"{stem}_v{len(self._taken) + attempts}"
        self.of[word] = found
        self._taken.add(plain(found))


def local_parameters(reaction: "libsbml.Reaction") -> list["libsbml.Parameter"]:
    law = reaction.getKineticLaw()  # in level 3, getParameter gives the local ones too
    return [law.getParameter(place) for place in range(law.getNumParameters())] if law else []


class Symbols:
    """`given` are the problem file's parameters, and `starts` its counts, by their names here."""

    def __init__(
        self,
        model: "libsbml.Model",
        names: Names,
        given: Mapping[str, float],
        starts: Mapping[str, Node],
    ) -> None:
        self.parameters = dict(given)  # and the file's own, as they are met
        self._given, self._starts, self._names = set(given), starts, names.of
        self._formulas = MathReader(model)
        self._species = {one.getId(): one for one in model.getListOfSpecies()}
        self._compartments = {one.getId(): one for one in model.getListOfCompartments()}
        self._reactions = {one.getId(): one for one in model.getListOfReactions()}
        self._rules = {one.getVariable(): one for one in model.getListOfRules()}
        self._initial = {one.getSymbol(): one for one in model.getListOfInitialAssignments()}
        self._values = _stated_values(model)
        self._known: dict[tuple[str, str], Node | None] = {}  # None while it is being worked out
        self.variables = {  # with their ids
            names.of[word]: word
            for word, one in self._species.items()
            if not (one.getBoundaryCondition() or one.getConstant() or word in self._rules)
        }

    def is_variable(self, word: str) -> bool:
        return self._names.get(word) in self.variables

    def hold_fixed(self, variables: Iterable[str]) -> None:
        """Species that no reaction mentions."""
        for variable in variables:
            del self.variables[variable]
        self._known.clear()

    def is_computed(self, word: str) -> bool:
        return word in self._rules or word in self._initial

    def formula(self, formula: "libsbml.ASTNode | None", reaction: str = "") -> Node:
        return as_number(self._formulas.tree(formula, partial(self.meaning, reaction=reaction)))

    def meaning(self, word: str, reaction: str = "") -> Node:
        """Of an id in one of the file's formulas, perhaps in the law of a reaction."""
        if f"{reaction}.{word}" in self._names:
            return self._parameter(f"{reaction}.{word}")
        if word in self._reactions:
            return self.law(word)
        size = self._size_around(word)
        return self.value(word) if size is None else _over(self.value(word), size)

    def law(self, reaction: str) -> Node:
        law = self._reactions[reaction].getKineticLaw()
        with reading(f"reaction {quoted(reaction)}"):
            if law is None:
                refuse("It has no kinetic law, so its rate is not known. Give it one.")
            return self._once("law", reaction, lambda: self.formula(law.getMath(), reaction))

    def value(self, word: str) -> Node:
        """In the problem's own terms, so that of a species is its count."""
        if self.is_variable(word):
            return name(self._names[word])
        return self._once("value", word, partial(self._fixed_or_ruled, word))

    def start(self, word: str) -> Node:
        """The first count of a variable, in terms of the parameters."""

        def find() -> Node:
            if self._names[word] in self._starts:
                return self._starts[self._names[word]]
            if word in self._initial:
                return self._assigned(word)
            if math.isnan(self._values[word]):
                refuse(f"The species {quoted(word)} has no initial amount. Give it in model.start.")
            return self._counted(word, number(self._values[word]))

        return self._once("start", word, find)

    def number(self, tree: Node) -> float:
        if not names_in(tree) <= self.parameters.keys():
            refuse("A stoichiometry or conversion factor changes with time. Make it a constant.")
        return float(evaluate(tree, self.parameters))

    def _once(self, what: str, word: str, find: Callable[[], Node]) -> Node:
        if (what, word) not in self._known:
            self._known[what, word] = None
            try:
                self._known[what, word] = find()
            except ProblemError:
                del self._known[what, word]
                raise
        return self._known[what, word] or refuse(f"{quoted(word)} depends on itself. Mend that.")

    def _fixed_or_ruled(self, word: str) -> Node:
        if self._names.get(word) in self._given:
            return self._counted(word, name(self._names[word]))
        if self._names.get(word) in self._starts:
            return self._as_parameter(word, self._starts[self._names[word]])
        if word in self._rules:
            with reading(f"the rule for {quoted(word)}"):
                return self._as_count(word, self.formula(self._rules[word].getMath()))
        if word in self._initial:
            return self._as_parameter(word, self._assigned(word))
        if word in self._values and word not in self._names:  # a stoichiometry
            return number(self._values[word])
        return self._counted(word, self._parameter(word))

    def _as_parameter(self, word: str, tree: Node) -> Node:
        """A formula of numbers alone is a parameter like any other."""
        if names_in(tree) or word not in self._names:
            return tree
        return self._parameter(word, float(evaluate(tree, {})))

    def _parameter(self, word: str, value: float | None = None) -> Node:
        if word not in self._values:
            refuse(f"{quoted(word)} is not defined in the file. Define it, or check its spelling.")
        known_as, value = self._names[word], self._values[word] if value is None else value
        if known_as not in self._given:
            if not abs(value) <= LARGEST:
                refuse(f"{quoted(known_as)} has no usable value. Give it one under [parameters].")
            self.parameters[known_as] = value
        return name(known_as)

    def _assigned(self, word: str) -> Node:
        with reading(f"the initial assignment to {quoted(word)}"):
            tree = self._as_count(word, self.formula(self._initial[word].getMath()))
            return self._formulas.bounded(self._at_start(tree))

    def _at_start(self, tree: Node) -> Node:
        counts = {
            variable: self.start(self.variables[variable])
            for variable in sorted(names_in(tree) & self.variables.keys())
        }
        return substitute([tree], counts | {TIME: ZERO})[0]

    def _size_around(self, word: str, always: bool = False) -> Node | None:
        """That of its compartment, if the id stands for a concentration."""
        species = self._species.get(word)
        if species is None or (species.getHasOnlySubstanceUnits() and not always):
            return None
        compartment = self._compartments.get(species.getCompartment())
        if compartment is None:
            refuse(f"The species {quoted(word)} is in no compartment of the file. Put it in one.")
        # In Level 2 a point has no size. In Level 3 it may have one, like any other compartment.
        place = compartment.getId()
        has_size = compartment.getLevel() > 2 and (
            compartment.isSetSize() or self.is_computed(place) or self._names[place] in self._given
        )
        if compartment.getSpatialDimensionsAsDouble() == 0 and not has_size:
            return None
        return self.value(place)

    def _as_count(self, word: str, meaning: Node) -> Node:
        size = self._size_around(word)
        return meaning if size is None else node("*", meaning, size)

    def _counted(self, word: str, stated: Node) -> Node:
        """From the value as the file states it, which may be a concentration at the start.

        If the compartment then grows, it is the count that stays.
        """
        if word in self._species and self._species[word].isSetInitialConcentration():
            size = self._size_around(word, always=True)
            return stated if size is None else node("*", stated, self._at_start(size))
        return stated


def _over(count: Node, size: Node) -> Node:
    return count.args[0] if count.op == "*" and count.args[1] is size else node("/", count, size)


def _stated_values(model: "libsbml.Model") -> dict[str, float]:
    """NaN where none is stated. In level 2, libSBML gives 0 or 1 for those."""

    def of(one: "libsbml.Parameter") -> float:
        return one.getValue() if one.isSetValue() else math.nan

    found = {one.getId(): of(one) for one in model.getListOfParameters()}
    for one in model.getListOfCompartments():
        found[one.getId()] = one.getSize() if one.isSetSize() else math.nan
    for one in model.getListOfSpecies():
        amount = one.getInitialAmount() if one.isSetInitialAmount() else math.nan
        is_concentration = one.isSetInitialConcentration()
        found[one.getId()] = one.getInitialConcentration() if is_concentration else amount
    for reaction in model.getListOfReactions():
        found |= {
            f"{reaction.getId()}.{one.getId()}": of(one) for one in local_parameters(reaction)
        }
        for one in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if one.isSetId():
                found[one.getId()] = stated_stoichiometry(one)
    return found


def stated_stoichiometry(reference: "libsbml.SpeciesReference") -> float:
    """Level 3 has no default, but a file that leaves it out means 1, as in level 2."""
    count = reference.getStoichiometry()
    return 1.0 if math.isnan(count) else count / reference.getDenominator()
