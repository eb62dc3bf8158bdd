"""An SBML model as the text of reactions, with their parameters and start."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...caution import Caution
from ...errors import ProblemError, quoted
from ...formula import Node, evaluate, names_in, to_text
from ...formula.algebra import ZERO
from ...formula.names import TIME
from ...values import refuse
from ..reaction_text import MAX_REACTIONS
from .directions import Directions, cancelled
from .document import Document
from .symbols import Names, Symbols, reading, stated_stoichiometry

if TYPE_CHECKING:
    import libsbml


class Translation:
    """`given` and `starts` override the file, as for `Symbols`."""

    def __init__(
        self,
        document: Document,
        names: Names,
        given: Mapping[str, float],
        starts: Mapping[str, Node],
    ) -> None:
        self._document, self._model, self._names = document, document.model, names
        self._symbols = symbols = Symbols(self._model, names, given, starts)
        self._one_way: list[str] = []  # reactions that are reversible in name only
        self._frozen: set[str] = set()  # parameters whose value went into a stoichiometry
        self._mentioned: dict[str, None] = {}
        reactions = list(self._model.getListOfReactions())
        if len(reactions) > MAX_REACTIONS:
            refuse(f"The model has {len(reactions):,} reactions. Use at most {MAX_REACTIONS:,}.")

        self.species = {names.of[one.getId()] for one in self._model.getListOfSpecies()}
        self.reactions = [text for one in reactions if (text := self._reaction(one))]
        if not self.reactions:
            refuse("The model has no reaction that changes a species. Add one.")
        self.start = {
            word: _number_or_text(symbols.start(symbols.variables[word]))
            for word in self._mentioned
        }
        self.computed = self._computed()
        self.parameters = symbols.parameters

    def _reaction(self, reaction: "libsbml.Reaction") -> str | None:
        """None if it changes only species that are held fixed."""
        label, symbols = reaction.getId(), self._symbols
        with reading(f"reaction {quoted(label)}"):
            law = symbols.law(label)
            left = self._side(reaction.getListOfReactants())
            right = self._side(reaction.getListOfProducts())
            if not left and not right:
                return None
            if TIME in names_in(law):
                refuse("Its rate depends on time, which cannot be simulated exactly. Remove that.")
            forward, backward = self._directions(reaction, law)
        # A modifier stands on both sides, so that it is a species even if no reaction changes it.
        for word in sorted(names_in(law) & symbols.variables.keys() - {*left, *right}):
            left[word] = right[word] = 1
        self._mentioned |= dict.fromkeys([*left, *right])
        arrow, rates = ("=>", [forward]) if backward is ZERO else ("<=>", [forward, backward])
        sides = f"{_side_text(left)} {arrow} {_side_text(right)}"
        label = re.sub(r"\W", "_", label)
        return f"{label}: {sides}: {', '.join(to_text(cancelled(rate)) for rate in rates)}"

    def _directions(self, reaction: "libsbml.Reaction", law: Node) -> tuple[Node, Node]:
        if not reaction.getReversible():
            return law, ZERO
        paired = set()
        for references in (reaction.getListOfReactants(), reaction.getListOfProducts()):
            counts: Counter[str] = Counter()
            for one in references:
                counts[self._names.of[one.getSpecies()]] += round(self._stoichiometry(one))
            paired |= {word for word, count in counts.items() if count > 1}
        forward, backward = Directions(self._symbols.variables, paired).split(law)
        if backward is ZERO:
            self._one_way.append(reaction.getId())
        return forward, backward

    def _side(self, references: "libsbml.ListOfSpeciesReferences") -> dict[str, int]:
        """The species that the reaction can change."""
        counts: dict[str, float] = {}
        for reference in references:
            word = reference.getSpecies()
            species = self._model.getSpecies(word)
            if species is None:
                refuse(f"The species {quoted(word)} is not defined in the file. Define it.")
            if self._symbols.is_variable(word):
                count = self._stoichiometry(reference)
                if factor := species.getConversionFactor() or self._model.getConversionFactor():
                    count *= self._number(self._symbols.value(factor))
                counts[word] = counts.get(word, 0) + count
        for word, count in counts.items():
            if not (0 <= count < math.inf and math.isclose(count, round(count))):
                refuse(f"It takes or gives {count:g} of {word}. Use whole numbers of molecules.")
        return {self._names.of[word]: round(count) for word, count in counts.items() if count}

    def _stoichiometry(self, reference: "libsbml.SpeciesReference") -> float:
        if reference.isSetStoichiometryMath():
            return self._number(self._symbols.formula(reference.getStoichiometryMath().getMath()))
        if reference.isSetId():
            return self._number(self._symbols.value(reference.getId()))
        return stated_stoichiometry(reference)

    def _number(self, tree: Node) -> float:
        self._frozen |= names_in(tree)
        return self._symbols.number(tree)

    def _computed(self) -> dict[str, str]:
        """The formula of each value that is neither a variable nor a parameter, for the event.

        Species that take no part become parameters on the way, as do unused values.
        """
        symbols, found = self._symbols, {}
        symbols.hold_fixed(symbols.variables.keys() - self._mentioned.keys())
        for word, known_as in self._names.of.items():
            if "." in word or symbols.is_variable(word):
                continue
            try:
                tree = symbols.value(word)
            except ProblemError:
                if symbols.is_computed(word):
                    raise
                continue  # it has no value, and nothing needs one
            if known_as not in symbols.parameters:
                found[known_as] = to_text(tree)
        return found

    def notes(self) -> list[Caution]:
        sentences = []
        if passed_over := self._document.passed_over:
            sentences.append(
                "These parts of the SBML file do not change the dynamics, and were passed over: "
                f"{', '.join(passed_over)}."
            )
        if renamed := [f"{old} is {new}" for old, new in self._names.renamed.items()]:
            sentences.append(f"Some SBML ids cannot be names here, so {_few(renamed)}.")
        if self._one_way:
            sentences.append(
                f"The SBML file calls {_few(self._one_way)} reversible, but gives no backward "
                "rate, so none was taken."
            )
        if self._frozen:
            sentences.append(
                f"Stoichiometries were computed from {_few(sorted(self._frozen))} as the SBML file "
                "was read. To change them, read it again."
            )
        if _is_in_moles(self._model):
            sentences.append(
                "The SBML file's amounts are in moles, and each unit was taken as one molecule. "
                "If they are not counts, export the model in numbers of particles."
            )
        return [Caution("sbml", sentence) for sentence in sentences]


def _few(words: list[str]) -> str:
    return ", ".join(words[:6]) + (f" and {len(words) - 6} more" if len(words) > 6 else "")


def _side_text(counts: Mapping[str, int]) -> str:
    terms = (word if count == 1 else f"{count} {word}" for word, count in counts.items())
    return " + ".join(terms) or "0"


def _number_or_text(tree: Node) -> float | str:
    return to_text(tree) if names_in(tree) else float(evaluate(tree, {}))


def _is_in_moles(model: "libsbml.Model") -> bool:
    """By the file's own word. Level 2 implies moles, but files of counts often leave that be."""
    import libsbml

    for species in model.getListOfSpecies():
        unit = species.getSubstanceUnits() or model.getSubstanceUnits() or "substance"
        definition = model.getUnitDefinition(unit)
        kinds = [one.getKind() for one in definition.getListOfUnits()] if definition else []
        if unit == "mole" or libsbml.UNIT_KIND_MOLE in kinds:
            return True
    return False
