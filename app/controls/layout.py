"""Which keys stand where in the sidebar, as the chosen event, dynamics and algorithm declare."""

import re
from collections.abc import Iterable, Mapping

from raresim_core.methods import Splitting, algorithms_for
from raresim_core.problem import unused_key, unused_keys
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from raresim_core.problem.first_score import AUTO, FIRST_SCORE, PILOTED_SCORES, score_word
from raresim_core.problem.keys import KEYS
from raresim_core.scores import has_committor

from ..session.settings import Settings
from ..session.texts import FILE_KEYS

SELECTS = ("kind", "dynamics", "algorithm")
MOST_SCORES = 8
BRIEF = 40  # characters of a text that is quoted
FOR_A_RATE = {
    "avoid": (
        "A, the state that it leaves",
        "A condition that holds where the process usually stays, such as the bottom of a well.",
    ),
    "start": ("Start x₀", "A point in A, or near it. After B the process starts again here."),
}


def wording(settings: Settings, name: str) -> tuple[str, str]:
    """A field's label, and its help."""
    if settings.chosen_kind.is_rate and name in FOR_A_RATE:
        return FOR_A_RATE[name]
    declared = KEYS.get(name) or settings.param[name]
    return declared.label, declared.doc


def options(settings: Settings, name: str) -> dict[str, str]:
    """The names in one of `SELECTS`, by title. Only the combinations that work are offered."""
    kind, dynamics = settings.kind, settings.dynamics
    if name == "kind":
        return {one.title: one.name for one in EVENTS if algorithms_for(one.name, dynamics)}
    if name == "dynamics":
        typable = (
            one for one in DYNAMICS if one is settings.loaded.dynamics or not one.is_in_python
        )
        return {one.title: one.name for one in typable if algorithms_for(kind, one.name)}
    fitting = algorithms_for(kind, dynamics).values()
    return {one.title: one.name for one in fitting}


def event_keys(settings: Settings) -> list[str]:
    kind = settings.chosen_kind
    return ["kind", *kind.needs, *kind.takes, "start", "window"]


def method_keys(settings: Settings) -> list[str]:
    """The algorithm's own, without those that have a place of their own."""
    algorithm = settings.chosen_algorithm
    keys = algorithm.keys if algorithm else ()
    return [name for name in keys if name not in ("score", "max_steps")]


def number_keys(settings: Settings) -> list[str]:
    """What the dynamics needs besides the model itself."""
    dynamics = settings.chosen_dynamics
    placed = (*dynamics.written_as, "epsilon")
    return [*(name for name in reversed(dynamics.needs) if name not in placed), "seed"]


def other_keys(settings: Settings) -> list[str]:
    dynamics = settings.chosen_dynamics
    placed = (*dynamics.written_as, *FILE_KEYS, "ends")
    names = ["title", "dynamics", *(name for name in dynamics.takes if name not in placed)]
    if settings.score.strip() == "timed" or (
        settings.threshold_path and settings.chosen_kind.has_threshold
    ):
        names.append("threshold_path")
    if score_word(settings.score) in PILOTED_SCORES:
        names.append(FIRST_SCORE.name)
    return [*names, "max_steps"]


def shows_noise(settings: Settings) -> bool:
    """Jumps have their own noise. There ε only spaces the thresholds, or is the file's own."""
    algorithm = settings.chosen_algorithm
    return (
        settings.chosen_dynamics.needs_epsilon
        or (algorithm is not None and issubclass(algorithm, Splitting))
        or settings.loaded.model.epsilon != 1
        or any(error.key == "model.epsilon" for error in settings.errors)
    )


def brief(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= BRIEF else f"{text[: BRIEF - 1]}…"


def not_default(settings: Settings, names: Iterable[str]) -> dict[str, str]:
    """What the fields of these keys show, unless it is their default. Some have none."""
    optional = KEYS.keys() - {"start", *settings.chosen_kind.needs}
    texts = {name: getattr(settings, name).strip() for name in names if name in optional}
    for name in texts.keys() & SELECTS:
        titles = {word: title for title, word in options(settings, name).items()}
        texts[name] = "" if texts[name] == KEYS[name].default else titles.get(texts[name], "")
    return {name: text for name, text in texts.items() if text}


def listed(settings: Settings, texts: Mapping[str, str]) -> str:
    """The texts in one line, each after its field's label."""
    return " · ".join(
        f"{wording(settings, name)[0]}: {brief(text)}" for name, text in texts.items()
    )


def unused(settings: Settings) -> list[str]:
    """The caution on each key that has no effect, in the page's own words."""
    labels = {f"'{name}'": key.label.partition(",")[0] for name, key in KEYS.items()}
    labels |= {f'"{one.name}"': f"“{one.title}”" for one in (*EVENTS, *DYNAMICS)}
    return [
        re.sub(r"'\w+'|\"[\w-]+\"", lambda word: labels.get(word[0], word[0]), caution.sentence)
        for caution in (
            unused_key(settings.problem, name) for name in unused_keys(settings.problem)
        )
    ]


def suggested_scores(settings: Settings) -> dict[str, str]:
    """The scores to offer as buttons, by label."""
    problem = settings.problem
    scores = dict(list(problem.scores.items())[:MOST_SCORES])
    if AUTO not in scores.values():
        scores[AUTO] = AUTO
    if problem.kind.is_race and has_committor(problem) and "committor" not in scores.values():
        scores["committor"] = "committor"
    if settings.loaded.table:
        scores["table"] = "table"
    return scores
