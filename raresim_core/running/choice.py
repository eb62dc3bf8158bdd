"""Which score `auto` or `learned` came to, and what that gained."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..problem.errors import Caution
from ..problem.wording import readable, strict

FIRST, COMMITTOR, LEARNED_SCORE = "first", "committor", "learned"


@dataclass(frozen=True)
class Choice:
    """What pilot runs chose as the score. A figure that they could not tell is None.

    Attributes:
        chosen: "learned", "committor", or "first" for a plain score.
        score: What the key `score` became.
        first_score: The plain score that the pilots began with.
        variance_before: N·Var p̂ / p² with the first score, from runs that no fit had seen.
        variance_after: The same, with the score that was chosen.
        work_before: What an error of 10% takes with the first score: counted operations, as
            seconds of one core.
        work_after: The same, with the score that was chosen.
        pilot_steps: The steps of all the pilot runs. None of them counts in an estimate.
        remark: What else the pilots showed, such as that two first scores disagree.
        reasons: What casts doubt on the choice.

    Examples:
        >>> rs.run(rs.load("double-well", score="auto"), seed=1).choice.chosen
        'first'
    """

    chosen: str
    score: str
    first_score: str
    variance_before: float | None = None
    variance_after: float | None = None
    work_before: float | None = None
    work_after: float | None = None
    pilot_steps: int = 0
    remark: str = ""
    reasons: tuple[Caution, ...] = ()

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> "Choice":
        """The reverse of `asdict`, through JSON. Wrong fields raise TypeError or ValueError."""

        def figure(word: str) -> float | None:
            return None if fields.get(word) is None else float(fields[word])

        return cls(
            chosen=str(fields.get("chosen")),
            score=str(fields.get("score")),
            first_score=str(fields.get("first_score")),
            variance_before=figure("variance_before"),
            variance_after=figure("variance_after"),
            work_before=figure("work_before"),
            work_after=figure("work_after"),
            pilot_steps=int(fields.get("pilot_steps", 0)),
            remark=str(fields.get("remark", "")),
            reasons=tuple(Caution(*map(str, reason)) for reason in fields.get("reasons", ())),
        )

    @property
    def gain(self) -> float | None:
        """How many times less work the same error takes than with the first score."""
        if not self.work_before or not self.work_after:
            return None
        return self.work_before / self.work_after

    @property
    def sentence(self) -> str:
        """What was chosen and what it gained, in words."""
        return f"{self._outcome()} {self.remark}".strip()

    def _outcome(self) -> str:
        first = shortened(self.first_score)
        if self.score == self.first_score:
            if self.variance_after is None:
                return f"The first score, {first}, is used."
            return f"The first score, {first}, is kept: nothing that was found costs less."
        titles = {LEARNED_SCORE: "A learned score", COMMITTOR: "The committor"}
        opening = f"{titles.get(self.chosen, f'The score {shortened(self.score)}')} is used"
        if self.variance_after is None:
            return f"{opening}."
        after = readable(self.variance_after, 2)
        if self.variance_before is None or self.gain is None:
            return f"{opening}, with a relative variance of {after}: pilots with {first} failed."
        return (
            f"{opening}. Against {first}, it takes the relative variance from "
            f"{readable(self.variance_before, 2)} to {after}, and {work_in_words(self.gain)}."
        )

    def to_dict(self) -> dict[str, object]:
        """The attributes, the gain and the sentence, ready for JSON."""
        fields = {word: value for word, value in asdict(self).items() if word != "reasons"}
        return strict(fields | {"gain": self.gain, "sentence": self.sentence})


def fields_of(choice: Choice | None) -> dict[str, object]:
    """What the JSON of any study says of its pilot runs."""
    if choice is None:
        return {"pilot_steps": 0}
    return {"pilot_steps": choice.pilot_steps, "choice": choice.to_dict()}


def work_in_words(gain: float) -> str:
    if abs(math.log(gain)) < 0.2:
        return "the same error takes about as much work"
    if gain > 1:
        return f"the same error takes {readable(gain, 2)} times less work"
    return f"the same error takes {readable(1 / gain, 2)} times more work"


def shortened(score: str) -> str:
    return score if len(score) <= 40 else f"{score[:36].rstrip()} …"


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
