"""The scores that come from pilot runs, and the plain score that those begin with."""

import re
from collections.abc import Mapping
from numbers import Real

from . import values
from .keys import Key, add_keys

AUTO, LEARNED = "auto", "learned"
PILOTED_SCORES = (AUTO, LEARNED)
COMPUTED_SCORES = ("committor", "cost_from_start", "cost_to_target")

FIRST_SCORE = Key[str | None](
    "method",
    "first_score",
    values.function,
    "First score",
    "For auto and learned: the score that pilot runs begin with. Optional.",
    None,
)
add_keys([FIRST_SCORE])


def score_word(score: object) -> str:
    """The score as a name would be spelled."""
    return score.strip().lower().replace("-", "_") if isinstance(score, str) else ""


def with_first_score(
    before: Mapping[str, object], settings: Mapping[str, Mapping[str, object]]
) -> dict[str, object]:
    """The table [method] of changed settings, given what it held `before`.

    A formula that `auto` or `learned` replaces becomes the first score. Levels that were listed
    for it mean nothing on the new scale, so only their number stays.
    """
    method = dict(settings["method"])
    old, new = before.get("score"), method.get("score")
    if old is new:
        return method
    if score_word(old) != score_word(new) and method.get("weights") is before.get("weights"):
        method.pop("weights", None)
    declared = {*settings["parameters"], *re.findall(r"\w+", str(settings["model"]))}

    def is_among(score: object, names: tuple[str, ...]) -> bool:
        return score_word(score) in names and str(score).strip() not in declared

    if not is_among(new, PILOTED_SCORES) or is_among(old, PILOTED_SCORES):
        return method
    is_plain = callable(old) or (isinstance(old, str | Real) and not is_among(old, COMPUTED_SCORES))
    if is_plain and method.get(FIRST_SCORE.name) is before.get(FIRST_SCORE.name):
        method[FIRST_SCORE.name] = old
    levels = method.get("levels")
    if isinstance(levels, list | tuple) and levels is before.get("levels"):
        method["levels"] = max(len(levels), 1)
    return method
