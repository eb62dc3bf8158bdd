"""A score against the learned committor, and the rounds in which a better one is learned."""

from collections.abc import Sequence

import numpy as np

from .chart import Chart, Scale, Series, log10, thinned

AGAINST, ROUNDS = "Score against committor", "Rounds"
MOST_STATES = 1500


def against_committor(scores: np.ndarray, log_committors: np.ndarray) -> Chart:
    some = thinned(len(scores), MOST_STATES)
    meaning = "States that the pilot runs passed through."
    states = Series(scores[some], log_committors[some], "speck", "blue", "visited states", meaning)
    meaning = (
        "A good score is a thin, rising curve. Where it is thick, states of equal score have "
        "very different chances."
    )
    # A few hopeless states must not flatten the rest.
    low = min(float(np.nanquantile(log_committors, 0.03)), -1.0)
    chance = Scale("ln q̂", ends=(1.1 * low, -0.06 * low))
    sample = "A sample of the states that pilot runs passed through."
    return Chart(AGAINST, meaning, Scale("score ξ"), chance, [states], sample=sample)


def rounds(variances: Sequence[float]) -> Chart:
    """That of the first score, and then of each that was learned."""
    x, y = list(range(len(variances))), log10(variances)
    meaning = "N·Var p̂ / p² in that round's pilot runs. They are few, so it is rough."
    series = [
        Series(
            x,
            y,
            "line",
            "green",
        ).only_drawn(),
        Series(x, y, "dot", "green", "relative variance", meaning),
    ]
    across = Scale("round (0 is the first score)", ends=(-0.3, max([2, *x]) + 0.3), counts=True)
    meaning = "Each round runs with the last score, and fits a new one to all the runs so far."
    return Chart(ROUNDS, meaning, across, Scale("variance", log=True), series)
