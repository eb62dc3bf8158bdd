"""Parse a setting's text with the names that one problem declares."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from .callbacks import Callback, Membership, Outputs
from .errors import ProblemError
from .fields import layout_of
from .formula import Node, name, node, number, parse, simplify
from .formula.indexing import Layout, resolved
from .formula.sites import Field
from .formula.tree import carrying
from .keys import Model


@lru_cache(maxsize=32)
def _outputs(callback: Callback, dimension: int, count: int, is_region: bool) -> Outputs:
    return (Membership if is_region else Outputs)(callback, dimension, count)


class Scope(NamedTuple):
    """A fault is charged to the setting `key`, and to its entry `index` if it is a list."""

    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    gaps: tuple[Node, ...] = ()  # for the differences of a Python function
    layout: Layout = Layout()
    over: Field | None = None  # the field for whose every site a formula is meant

    @classmethod
    def of(cls, model: Model, parameters: Mapping[str, float]) -> "Scope":
        return cls(model.variables, tuple(parameters), layout=layout_of(model, parameters))

    @property
    def declared(self) -> tuple[str, ...]:
        return self.variables + self.parameters

    def each_site(self, field: Field) -> "Scope":
        return self._replace(over=field)

    def formula(self, key: str, text: str | None, index: int | None = None) -> Node:
        return simplify(self.as_typed(key, text, index))

    def region(self, key: str, text: str | None) -> Node:
        """A set, such as x >= 1."""
        return simplify(self.as_typed(key, text, is_region=True))

    def as_typed(
        self, key: str, text: str | None, index: int | None = None, is_region: bool = False
    ) -> Node:
        """For a value whose last bit counts, such as a rate that may be just 0."""
        assert text is not None
        if isinstance(text, Callback):
            [value] = self.call(text, 1, is_region)
            return node(">", value, number(0.5)) if is_region else value
        try:
            typed = parse(text, self.declared, is_region, self.parameters)
            return resolved(typed, self.layout, self.over) if self.layout.fields else typed
        except ProblemError as error:
            raise error.under(key, index) from None

    def call(self, callback: Callback, count: int, is_region: bool = False) -> list[Node]:
        """A tree for each of the numbers that a Python function returns."""
        outputs = _outputs(callback, len(self.variables), count, is_region)
        arguments = [name(variable) for variable in self.variables] + list(self.gaps)
        return [carrying("call", outputs, arguments, output) for output in range(count)]

    def require_one_each(self, key: str, entries: int) -> None:
        if entries != len(self.variables):
            listed = ", ".join(self.variables[:8]) + (", …" if len(self.variables) > 8 else "")
            wanted = f"{len(self.variables)} ({listed})"
            raise ProblemError(
                key, f"Give one entry for each variable: that is {wanted}, not {entries}."
            )
