"""Open an SBML file, and refuse what a jump process cannot follow.

Expat reads the text first, and libSBML is given only the model itself, on the same lines. So no
entity or endless nesting gets there, and no fault in a drawing or an annotation. libSBML opens
other files only to flatten or validate a model, and is asked for neither.
"""

import gzip
import io
import re
import zlib
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ...errors import quoted
from ...values import refuse
from ..text import decoded

if TYPE_CHECKING:
    import libsbml

MAX_BYTES = 10_000_000
MAX_DEPTH = 150
MAX_ELEMENTS = 500_000
MAX_ELEMENTS_OF_FORMULA = 5000
# libSBML takes a csymbol that it does not know for the id that is its label. So it is given each as
# an id made of this and the URL, which no other can be.
CSYMBOL = "csymbol:"

_GZIP = b"\x1f\x8b"
_PACKAGE = re.compile(r"https?://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_FIRST_VERSION = "http://www.sbml.org/sbml/level3/version1"
# With this, Level 3 Version 1 has max, min, rem and the other functions of Version 2.
_MORE_MATH = {"xmlns:more": f"{_FIRST_VERSION}/l3v2extendedmath/version1", "more:required": "true"}
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
# What these add leaves the dynamics alone. Submodels and random draws are refused by themselves.
_PASSIVE = {
    "comp": "ports or unused model definitions",
    "distrib": "uncertainties",
    "fbc": "flux bounds and objectives",
    "groups": "groups",
    "layout": "layouts",
    "render": "styles",
}
_ACTIVE = ("arrays", "dyn", "multi", "qual", "spatial")
# Programs often break the standard in these ways, which lose nothing of the model.
_HARMLESS = re.compile(r"xhtml|sbo|metaid|unit|empty|ordering", re.IGNORECASE)
_LEFT_OUT = re.compile(
    r"'(constant|fast|reversible|boundaryCondition|compartment)'.{0,40}\bmissing", re.DOTALL
)


class Document(NamedTuple):
    model: "libsbml.Model"
    passed_over: tuple[str, ...]
    owner: "libsbml.SBMLDocument"  # the model is freed with it


def is_xml(content: str | bytes) -> bool:
    """A file that is packed with gzip is taken to be."""
    if content[:2] == _GZIP:
        return True
    head = content[:400] if isinstance(content, str) else content[:400].decode("ascii", "ignore")
    return head.lstrip("\ufeff\0 \t\r\n").startswith("<")


@lru_cache(maxsize=1)
def open_document(content: bytes) -> Document:
    content = _unpacked(content)
    if len(content) > MAX_BYTES:
        refuse(f"The file is over {MAX_BYTES:,} bytes. Save it without layouts and annotations.")
    try:
        import libsbml
    except ImportError:
        refuse("Reading SBML needs python-libsbml. Install it: pip install 'raresim[sbml]'")
    survey = _PackageScan(_text(content))
    owner = libsbml.readSBMLFromString("".join(survey.kept))
    if owner.getLevel() == 1:
        refuse("The file is SBML level 1. Export it as level 2 or 3.")
    passed_over = _passive_packages(survey)
    model = owner.getModel()
    if model is not None:
        _require_only_reactions(model)
    for place in range(owner.getNumErrors()):
        _require_harmless(owner.getError(place))
    if model is None:
        refuse("The file holds no model. Export it again.")
    if model.getNumConstraints():
        passed_over.insert(0, "constraints")
    return Document(model, tuple(passed_over), owner)


def _unpacked(content: bytes) -> bytes:
    """At most one byte past the limit."""
    if content.startswith(b"PK"):
        refuse("The file is an archive. Unpack it, and give the SBML file that is inside.")
    if not content.startswith(_GZIP) or len(content) > MAX_BYTES:
        return content
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        refuse(f"The file is packed with gzip, but damaged ({error}). Download it again.")


def _text(content: bytes) -> str:
    """Without its XML declaration, which may name an encoding that it no longer has."""
    text = None
    if named := re.match(rb"<\?xml[^>]*encoding=[\"']((?i:iso|windows|shift)[\w-]+)", content):
        with suppress(LookupError, UnicodeError):
            text = content.decode(named[1].decode())
    text = decoded(content if text is None else text)
    declaration = _DECLARATION.match(text)
    return "\n" * declaration[0].count("\n") + text[declaration.end() :] if declaration else text


class _PackageScan:
    """One bounded pass over the XML, which finds the packages that it uses, and keeps the rest."""

    def __init__(self, text: str) -> None:
        self.used: dict[str, set[str]] = defaultdict(set)  # the elements of each package
        self.required: set[str] = set()
        # Without a declaration, libSBML would put one on a line of its own.
        self.kept = ['<?xml version="1.0" encoding="UTF-8"?>']
        self._open: list[str] = []
        self._kept_open = [("", "")]  # the namespace and the name of those among them that are kept
        self._elements = self._formula_began = 0
        self._line = 1  # that `kept` has come to
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._document_type
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        try:
            parser.Parse(text, True)
        except (expat.ExpatError, UnicodeError) as error:
            refuse(f"The file is not whole XML ({error}). Export the model again as SBML.")

    def _document_type(self, name: str, system: str | None, public: str | None, inner: int) -> None:
        if inner:
            refuse("The file's DOCTYPE declares entities or defaults. SBML has none: remove it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        space, _, word = tag.rpartition(" ")
        if not self._open and word != "sbml":
            refuse(f"The file is XML, but {quoted(word)} and not SBML. Export the model as SBML.")
        self._open.append(word)
        self._elements += 1
        if len(self._open) > MAX_DEPTH or self._elements > MAX_ELEMENTS:
            limits = f"{MAX_ELEMENTS:,} elements, or nests them over {MAX_DEPTH} deep"
            refuse(f"The file has over {limits}. Simplify the model.")
        if word == "math":
            self._formula_began = self._elements
        if "math" in self._open and self._elements - self._formula_began > MAX_ELEMENTS_OF_FORMULA:
            refuse(f"A formula has over {MAX_ELEMENTS_OF_FORMULA:,} elements. Shorten it.")
        if "annotation" in self._open or "notes" in self._open:
            return
        if package := _PACKAGE.fullmatch(space):
            self.used[package[1]].add(word)
        elif len(self._kept_open) == len(self._open):  # its parent is kept
            self._keep(space, word, attributes)
        for attribute, value in attributes.items():
            space, _, word = attribute.rpartition(" ")
            if package := _PACKAGE.fullmatch(space):
                if word != "required":
                    self.used[package[1]].add(word)
                elif value.strip() in ("true", "1"):
                    self.required.add(package[1])

    def _keep(self, space: str, word: str, attributes: dict[str, str]) -> None:
        """Write its start tag on the line where it stood, without the packages' attributes."""
        own = {name.removeprefix(f"{space} "): value for name, value in attributes.items()}
        own = {name: value for name, value in own.items() if " " not in name}
        text, line = "", self._parser.CurrentLineNumber
        if word == "csymbol":
            word, own, text = "ci", {}, CSYMBOL + "".join(own.get("definitionURL", "").split())
        if space != self._kept_open[-1][0]:
            own["xmlns"] = space
        if (space, word) == (f"{_FIRST_VERSION}/core", "sbml"):
            own |= _MORE_MATH
        written = "".join(f" {name}={quoteattr(value)}" for name, value in own.items())
        self.kept.append("\n" * (line - self._line) + f"<{word}{written}>{escape(text)}")
        self._kept_open.append((space, word))
        self._line = line

    @property
    def _is_kept(self) -> bool:
        """Of the innermost open element."""
        return len(self._kept_open) > len(self._open)

    def _characters(self, text: str) -> None:
        if self._is_kept and self._open[-1] != "csymbol":
            self.kept.append(escape(text.replace("\n", " ")))

    def _end(self, tag: str) -> None:
        if self._is_kept:
            self.kept.append(f"</{self._kept_open.pop()[1]}>")
        self._open.pop()


def _passive_packages(survey: _PackageScan) -> list[str]:
    if "submodel" in survey.used.get("comp", ()):
        refuse("The model has submodels (the package comp). Flatten it, and export it again.")
    for package in survey.used:
        if package in _ACTIVE or (package in survey.required and package not in _PASSIVE):
            refuse(
                f"The model uses the package {quoted(package)}, which changes its dynamics. "
                "Export it as plain species and reactions."
            )
    return [_PASSIVE.get(package, f"package {package}") for package in sorted(survey.used)]


def _require_harmless(error: "libsbml.SBMLError") -> None:
    """libSBML skips what it cannot read, so to go on would be to drop it."""
    if not (error.isError() or error.isFatal()):
        return
    detail = error.getMessage().strip().splitlines()[-1].strip()
    if not (_HARMLESS.search(error.getShortMessage()) or _LEFT_OUT.search(detail)):
        refuse(
            f"Line {error.getLine()} is not valid SBML: {error.getShortMessage()}. "
            f"{detail[:300]} Mend it, or export the model again."
        )


def _require_only_reactions(model: "libsbml.Model") -> None:
    found = [
        f"the event {quoted(event.getId() or event.getName() or place)}"
        for place, event in enumerate(model.getListOfEvents(), 1)
    ]
    for rule in model.getListOfRules():
        if rule.isRate():
            found.append(f"a rate rule for {quoted(rule.getVariable())}")
        elif rule.isAlgebraic():
            found.append(f"an algebraic rule on line {rule.getLine()}")
    found += [
        f"the fast reaction {quoted(reaction.getId())}"
        for reaction in model.getListOfReactions()
        if reaction.isSetFast() and reaction.getFast()
    ]
    if found:
        more = f" and {len(found) - 5} more" if len(found) > 5 else ""
        refuse(
            f"The model has {', '.join(found[:5])}{more}. Only reactions can change the state "
            "here, each at its own rate: write these as reactions, or remove them."
        )
