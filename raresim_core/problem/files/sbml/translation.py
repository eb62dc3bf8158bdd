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
from ...wording import abridged
from ..reaction_text import MAX_REACTIONS
from .directions import Directions, cancelled
from .document import Document
from .symbols import Names, Symbols, reading, stated_stoichiometry

if TYPE_CHECKING:
    import libsbml

MOST_CUTS, LONGEST_RATE = 25, 300  # that a note shows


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
        self._cuts: list[str] = []  # each net rate that became two, in words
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
            if TIME in names_in(cancelled(law)):
                refuse("Its rate depends on time, which cannot be simulated exactly. Remove that.")
            forward, backward = map(cancelled, self._directions(reaction, law))
        # A modifier stands on both sides, so that it is a species even if no reaction changes it.
        for word in sorted(names_in(law) & symbols.variables.keys() - {*left, *right}):
            left[word] = right[word] = 1
        self._mentioned |= dict.fromkeys([*left, *right])
        arrow, rates = ("=>", [forward]) if backward is ZERO else ("<=>", [forward, backward])
        sides = f"{_side_text(left)} {arrow} {_side_text(right)}"
        label = re.sub(r"\W", "_", label)
        return f"{label}: {sides}: {', '.join(map(to_text, rates))}"

    def _directions(self, reaction: "libsbml.Reaction", law: Node) -> tuple[Node, Node]:
        if not reaction.getReversible():
            return law, ZERO
        taking_part, paired = set[str](), set[str]()
        for references in (reaction.getListOfReactants(), reaction.getListOfProducts()):
            counts: Counter[str] = Counter()
            for one in references:
                counts[self._names.of[one.getSpecies()]] += round(self._stoichiometry(one))
            taking_part |= counts.keys()
            paired |= {word for word, count in counts.items() if count > 1}
        symbols = self._symbols
        forward, backward = Directions(
            symbols.variables, taking_part, paired, symbols.number
        ).split(law)
        if backward is ZERO:
            self._one_way.append(reaction.getId())
        else:
            ahead, back = (_shortened(to_text(cancelled(rate))) for rate in (forward, backward))
            self._cuts.append(
                f"{reaction.getId()} goes forwards at {ahead} and backwards at {back}"
            )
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
            sentences.append(f"Some SBML ids cannot be names here, so {abridged(renamed)}.")
        if self._one_way:
            sentences.append(
                f"The SBML file calls {abridged(self._one_way)} reversible, but gives no backward "
                "rate, so none was taken."
            )
        if self._frozen:
            sentences.append(
                f"Stoichiometries were computed from {abridged(sorted(self._frozen))} as the "
                "SBML file was read. To change them, read it again."
            )
        if units := _units_other_than_items(self._model):
            sentences.append(
                f"The SBML file's amounts are in {abridged(units)}, and each unit was taken as "
                "one molecule. If they are not counts, export the model in numbers of particles."
            )
        if self._cuts:
            rest = len(self._cuts) - MOST_CUTS
            sentences.append(
                "The SBML file gives a reversible reaction one net rate, which was cut in two: "
                f"{'; '.join(self._cuts[:MOST_CUTS])}. "
                + (f"The saved problem has the rates of {rest:,} more. " if rest > 0 else "")
                + 'If one does not go backwards, give it reversible="false" in the file.'
            )
        return [Caution("sbml", sentence) for sentence in sentences]


def _shortened(rate: str) -> str:
    return rate if len(rate) <= LONGEST_RATE else rate[:LONGEST_RATE] + "…"


def _side_text(counts: Mapping[str, int]) -> str:
    terms = (word if count == 1 else f"{count} {word}" for word, count in counts.items())
    return " + ".join(terms) or "0"


def _number_or_text(tree: Node) -> float | str:
    return to_text(tree) if names_in(tree) else float(evaluate(tree, {}))


def _units_other_than_items(model: "libsbml.Model") -> list[str]:
    """Of the species and of the reactions' extents. Level 3 has no default, and may name none."""
    default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    named = [one.getSubstanceUnits() or default for one in model.getListOfSpecies()]
    units = (_unit_in_words(model, unit) for unit in (*named, model.getExtentUnits()) if unit)
    return [unit for unit in dict.fromkeys(units) if unit != "items"]


def _unit_in_words(model: "libsbml.Model", unit: str) -> str:
    definition = model.getUnitDefinition(unit)
    if definition is None and unit == "substance" and model.getLevel() == 2:
        return "moles (the default of Level 2)"
    parts = definition.getListOfUnits() if definition else ()
    text = " × ".join(map(_factor_of_unit, parts)) or unit
    return f"{text}s" if text in ("item", "mole", "gram") else f"units of {text}"


def _factor_of_unit(part: "libsbml.Unit") -> str:
    """What Level 3 leaves out has the default of Level 2."""
    import libsbml

    size = part.getMultiplier() if part.isSetMultiplier() else 1.0
    scale = part.getScale() if part.isSetScale() else 0
    power = part.getExponentAsDouble() if part.isSetExponent() else 1.0
    text = libsbml.UnitKind_toString(part.getKind())
    size *= float(f"1e{scale}")
    text = text if math.isclose(size, 1) else f"{size:g} {text}"
    return text if power == 1 else f"({text})^{power:g}"
