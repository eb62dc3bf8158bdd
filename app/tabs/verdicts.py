"""What is known of a score, as a verdict that a newcomer can act on."""

import math

from raresim_core import Assessment, Loss, Prediction
from raresim_core.problem.wording import readable
from raresim_core.scores import GOOD

from ..session.challenge import Challenge
from .words import Verdict

TONES = {"good": "success", "fair": "warning", "poor": "error"}
JUDGING = Verdict("Judging the score…")

# By the main fault: what goes wrong, and what to do about it.
FAULTS = {
    "dead-end": (
        "it draws the replicas away from the best path",
        "Make it rise fastest along the dashed path, or let Judge improve it.",
    ),
    "shortcut": (
        "it overlooks a shortcut, so a few lucky replicas take over",
        "Give more credit to the places from which B is easy, or let Judge improve it.",
    ),
    "both": (
        "it favours a dead end, and overlooks a shortcut",
        "Make it rise fastest along the dashed path, or let Judge improve it.",
    ),
    "stall": (
        "it stops rising on the way, so the replicas tie",
        "Make it rise all the way to B, or let Judge improve it.",
    ),
}
OF_LOSS = (
    "U(x0, B) is the cost of the best path from the start to B, whose chance is about exp(−U/ε). "
    "Loss is the part of that cost which splitting fails to save at a level: Loss_U through dead "
    "ends, and Loss_O through lucky shortcuts. It leaves out prefactors, so exp(Loss/ε) tells how "
    "the variance grows as ε falls, and not how large it is.",
    "Source: Cérou, Martel and Rousset, Theorem 3.17.",
)
OF_RUNS = (
    "The committor is the chance of the event from a state, and the best score there is. No grid "
    "gives it for this problem, so it is fitted to the family trees of pilot runs. It knows "
    "nothing of a way that no pilot run took.",
    "The relative variance is N·Var p̂ / p². A score is good within 2 times the best found, and "
    "fair within 5. Source of its split among the levels: Cérou, Martel and Rousset.",
)


def of_loss(loss: Loss, challenge: Challenge | None = None) -> Verdict:
    """The verdict from Loss.

    In a challenge, it is the goal that tells whether to keep the score.
    """
    rating, fault, headline, reason = loss.judgement
    if rating not in TONES:
        return Verdict(headline, reason, None, tuple(loss.warnings))
    details = (f"{headline} {reason}", *loss.warnings, *OF_LOSS)
    doubt = " This verdict has a caution." if loss.warnings else ""
    if fault == "none":
        what, remedy = "it loses nothing", "Keep it."
    elif rating == "good":
        what, remedy = "it loses little", "Keep it."
    else:
        what, remedy = FAULTS[fault]
    sentence = f"{rating.capitalize()} score: {what}."
    tone = TONES[rating]
    if challenge is not None and challenge.applies_to(loss):
        if challenge.is_met(loss):
            sentence = sentence if rating == "good" else "Good enough: it meets the goal."
            remedy, tone = "Keep it.", "success"
        elif loss.problem.score_name:
            sentence, tone = "Not your own: this score was computed.", "warning"
            remedy = "Type a formula whose level sets look like these."
        elif rating == "good":
            sentence, tone = "Nearly: it loses little, but more than the goal.", "warning"
            remedy = FAULTS[fault][1]
    return Verdict(sentence, remedy + doubt, tone, details, rating)


def of_assessment(found: Assessment, is_final: bool = True) -> Verdict:
    """The verdict from pilot runs. Its figures are left to the details."""
    if found.objection:
        ground = found.objection.ground
    elif found.variance == math.inf:
        ground = "its pilot runs died out, or did not finish"
    elif found.excess >= GOOD:
        ground = f"its variance is about {readable(found.excess, 2)} times that of the best found"
    elif found.collapsed:
        ground = "its runs end with a single ancestor"
    else:
        ground = "none much better was found"
    advice = [*found.misses[:2], found.remedy or "Keep it."]
    if found.objection and found.objection.detail:
        advice.insert(0, found.objection.detail)
    if not is_final:
        advice.append("More runs are checking this.")
    sentence = f"{found.grade.capitalize()} score: {ground}."
    details = (*found.sentences, *OF_RUNS)
    return Verdict(sentence, " ".join(advice), TONES[found.grade], details, found.grade)


def of_prediction(found: Prediction, seconds: float) -> str:
    """What a run will cost; and for a rate, what it should give."""
    sentences = []
    if not math.isnan(found.relative_variance):
        times = found.relative_variance / max(float(found.shares.ideal.sum()), 1e-9)
        size = "near the ideal" if times < 1.1 else f"at {readable(times, 2)} times the ideal"
        sentences.append(
            f"Its variance is predicted {size}, so an error of 10% takes {readable(seconds, 1)} s."
        )
    if found.rate and found.mean_time:
        sentences.append(
            f"Theory gives a rate of {readable(found.rate)}, "
            f"or a mean time of {readable(found.mean_time)}."
        )
    return " ".join(sentences)


def overruled(shape: Verdict, sentence: str, remedy: str) -> Verdict:
    """A fault that the shape of the level sets does not show comes before their grade."""
    if shape.grade:
        remedy += f" The shape of its levels is {shape.grade}."
    return Verdict(sentence, remedy, "warning", shape.details)
