"""How far the model in the fields has moved from the one that was loaded."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from raresim_core import Problem

from .downhill import downhill_texts
from .examples import example, titles
from .texts import texts_of

Texts = Mapping[str, Any]

_NUMBER_OR_GAP = re.compile(r"(?<!\w)[0-9.]+(?:[eE][-+]?[0-9]+)?|\s")


class Origin(NamedTuple):
    """The texts of the problem that was loaded. They follow a renaming of the variables."""

    texts: Texts
    variables: tuple[str, ...]  # none, if the reactions name them
    hidden: Mapping[str, str]  # those of an example that stand in folded sections, by key

    @classmethod
    def of(cls, problem: Problem) -> "Origin":
        texts = texts_of(problem)
        preset = next((name for name, title in titles().items() if title == problem.name), None)
        own = texts_of(example(preset)) if preset else {}
        folded = {"window", *problem.dynamics.takes} - {"ends", *problem.dynamics.written_as}
        hidden = {key: str(text) for key, text in own.items() if key in folded and text}
        hidden = {key: text for key, text in hidden.items() if text == texts[key]}
        return cls(texts, tuple(problem.settings()["model"].get("variables", ())), hidden)

    def following(
        self, change: Callable[[Texts], Texts], old: tuple[str, ...], new: tuple[str, ...]
    ) -> "Origin":
        """After a change to the variables. With more or fewer of them it is another model."""
        changed = change({**self.texts, **self.hidden})
        hidden = {key: changed.get(key, text) for key, text in self.hidden.items()}
        if self.variables not in (old, ()) or _sizes(old) != _sizes(new):
            return self._replace(hidden=hidden)
        return Origin({**self.texts, **changed, "variables": ", ".join(new)}, new, hidden)

    def differs(
        self, texts: Texts, variables: tuple[str, ...], key: str, but_for_numbers: bool = False
    ) -> bool:
        """Whether the texts hold another model, under this key. A potential is its drift."""
        models = [(texts, key), (self.texts, self.texts["dynamics_from"])]
        as_drifts = "drift" in (written_as for _, written_as in models)
        mine, theirs = (f"{_formulas(*model, as_drifts)}" for model in models)
        mine, theirs = f"{variables}{mine}", f"{self.variables}{theirs}"
        if but_for_numbers:
            mine, theirs = _NUMBER_OR_GAP.sub("", mine), _NUMBER_OR_GAP.sub("", theirs)
        return mine != theirs

    def outdated(self, texts: Texts, variables: tuple[str, ...], key: str) -> set[str]:
        """The hidden keys that do not belong to the model in the texts.

        A changed number leaves it the same kind of system, with the same noise and walls. But it
        may move the wells out of the window.
        """
        return {
            name for name in self.hidden if self.differs(texts, variables, key, name != "window")
        }


def _sizes(variables: tuple[str, ...]) -> list[str]:
    return sorted(word.partition("[")[2] for word in variables)


def _formulas(texts: Texts, key: str, as_drifts: bool) -> object:
    if key == "drift":
        return texts["drifts"]
    return downhill_texts(texts) if as_drifts and key == "potential" else texts[key]
