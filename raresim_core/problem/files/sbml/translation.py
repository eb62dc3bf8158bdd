"""An SBML model as the text of reactions, with their parameters and start."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, NoReturn

from ... import values
from ...errors import Caution, ProblemError, quoted
from ...formula import Node, evaluate, names_in, number, to_text
from ...formula.algebra import ZERO
from ...formula.names import TIME, WORD, plain
from ...keys import KEYS, Key
from ...parsed import Scope
from ...settings import Settings, changed, home_of, normalized, read, read_named
from ...values import refuse
from ...wording import abridged
from ..reaction_text import MAX_REACTIONS
from ..text import read_bytes
from .directions import Directions, cancelled
from .document import MAX_BYTES, Document, open_document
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


# Put an SBML model into a problem's settings, beneath what those say themselves.


def _not_for_this_dynamics(value: values.Raw) -> NoReturn:
    values.refuse('An SBML model is a jump process. Remove model.dynamics, or make it "jump".')


# It is replaced by what the file holds before any key is read.
SBML: Key[None] = Key(
    "model",
    "sbml",
    _not_for_this_dynamics,
    "SBML file",
    "Species, parameters and reactions from an SBML file of level 2 or 3.",
    None,
)


def _content(source: object) -> bytes:
    if isinstance(source, os.PathLike):
        return read_bytes(source, MAX_BYTES)
    if not isinstance(source, bytes):
        values.refuse(
            "A problem that is not read from a file cannot name one. "
            "Upload the model, or in Python pass a Path."
        )
    return source


@lru_cache(maxsize=1)
def _names(content: bytes) -> Names:
    return Names(open_document(content).model)


def changed_with_sbml(given: Mapping[str, object], changes: Mapping[str, object]) -> Settings:
    """As `changed`, but a bare name may also be a parameter in an SBML file.

    A file that takes the place of another model also takes that of its start and its values.
    """
    settings = normalized(given)
    had_file = SBML.name in settings["model"]
    source = changed(settings, changes)["model"].get(SBML.name)
    if source is None:
        return changed(settings, changes)
    content = read(SBML.path, _content, source)
    own = set(read(SBML.path, _names, content).of.values())
    if not had_file:
        taken = set(map(plain, own))
        settings["model"] = {}
        for table in ("parameters", "sliders"):
            entries = settings[table].items()
            settings[table] = {word: entry for word, entry in entries if plain(word) not in taken}
    settings = changed(settings, {_in_full(path, own): entry for path, entry in changes.items()})
    settings["model"][SBML.name] = content
    return settings


def _in_full(path: str, parameters: set[str]) -> str:
    return f"parameters.{path}" if home_of(path, parameters) == ("parameters", path) else path


def take_sbml(given: Settings) -> list[Caution]:
    model = given["model"]
    if SBML.name not in model:
        return []
    for other in ("reactions", "jumps"):
        if other in model:
            raise ProblemError(SBML.path, f"The model also has {other}. Remove one of the two.")
    content = read(SBML.path, _content, model.pop(SBML.name))
    try:
        return _take(given, content)
    except ProblemError as error:
        raise error.under(error.key or SBML.path) from None
    except RecursionError:
        message = "Its rules or functions rest on one another too deeply. Write some of them out."
        raise ProblemError(SBML.path, message) from None


def _take(given: Settings, content: bytes) -> list[Caution]:
    document, names = open_document(content), _names(content)
    spellings = {plain(word): word for word in names.of.values()}
    parameters = {
        spellings.get(plain(word), word): value
        for word, value in read_named(given, "parameters", values.name, values.real).items()
    }
    start = read("model.start", values.start, given["model"].get("start", {}))
    by_name = start if isinstance(start, values.ByName) else values.ByName()
    scope = Scope((), tuple(dict.fromkeys([*parameters, *spellings.values()])))
    starts = {spellings.get(plain(word), word): _tree(entry, scope) for word, entry in by_name}
    found = Translation(document, names, parameters, starts)
    given["model"]["reactions"] = found.reactions
    if isinstance(start, values.ByName):
        unknown = {word: entry for word, entry in start if word not in found.species}
        given["model"]["start"] = found.start | unknown
    given["parameters"] = found.parameters
    _write_out(found.computed, given)
    return found.notes()


def _tree(entry: float | str, scope: Scope) -> Node:
    return scope.as_typed("model.start", entry) if isinstance(entry, str) else number(entry)


def _write_out(computed: Mapping[str, str], given: Settings) -> None:
    """The event and the scores may name a value that the file computes. They keep its formula."""

    def meaning(word: re.Match[str]) -> str:
        return f"({computed[word[0]]})" if word[0] in computed else word[0]

    for table in ("event", "method", "scores"):
        for key, text in given[table].items():
            is_formula = table == "scores" or KEYS[key].read in (values.formula, values.function)
            if is_formula and type(text) is str:
                # A number is matched too, so that the e5 of 1e5 is not taken for a name.
                given[table][key] = re.sub(rf"[0-9.]+[eE][-+]?[0-9]+|{WORD}", meaning, text)
