"""What each lesson's text says of the numbers."""

import math
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import raresim_core as rs
from app.tabs.compare.presets import presets_for
from app.tabs.compare.tasks import KINDS, Request
from app.tabs.lessons.files import lessons, read_lesson


def study(step):
    """What the Compare tab shows last at this step."""
    return _study(step.problem, step.seed, step.study, *step.fields.items())


@cache
def _study(problem, seed, title, *fields):
    texts, shown = presets_for(problem)[title] | dict(fields), []
    job = SimpleNamespace(checkpoint=lambda *_: None, doing=lambda _: None, stopped=False)
    KINDS[texts["kind"]].task(Request(problem, seed, texts, lambda _: None)).work(job, shown.append)
    return shown[-1].comparison


def of_study(step, name):
    return [getattr(result, name) for result in study(step).results]


def overlap(step):
    """Of the 95% intervals. It is negative if two are apart."""
    lows, highs = zip(*(result.interval for result in study(step).results), strict=True)
    return min(highs) - max(lows)


def measure(name, step, problem, runs):
    def run(which=problem):
        return rs.run(which, runs, step.seed)

    return {
        "estimate": lambda: run().estimate,
        "steps": lambda: run().steps,
        "iterations": lambda: run().rows["iterations"].mean(),
        "median": lambda: np.exp(np.median(run().log_estimates)),
        "extinct_share": lambda: run().extinct_runs / runs,
        "ending_share": lambda: run().measures["ending_share"],
        "exact": lambda: run().measures["exact"],
        "steps_over": lambda: run().steps / run(step.problem).steps,
        "grade": lambda: rs.loss(problem).grade,
        "predicted_replicas": lambda: rs.predict(problem).replicas,
        "predicted_over_ideal": lambda: (
            (found := rs.predict(problem)).relative_variance / -math.log(found.probability)
        ),
        "ideal_variance": lambda: rs.ideal("norm", 5, runs=2000, seed=step.seed).to_dict()[
            "relative_variance"
        ],
        "overlap": lambda: overlap(step),
        "spreads_fall": lambda: all(
            a.ratios.std() > b.ratios.std() for a, b in pairwise(study(step).results)
        ),
        "variances_fall": lambda: all(
            a.relative_variance > b.relative_variance for a, b in pairwise(study(step).results)
        ),
        "first_variance_over_last": lambda: np.divide(
            *study(step).trends["parallel-tempering"].columns["relative_variance"][[0, -1]]
        ),
        "learned_over_first": lambda: (
            (found := rs.improve(problem, seed=step.seed)).after / found.before
        ),
        "mean_time": lambda: run().mean_time,
        "duration": lambda: run().duration,
        "steps_to_count": lambda: 100 * rs.predict(problem).mean_time / problem.dt,
        "most_work": lambda: max(of_study(step, "work")),
        "least_work": lambda: min(of_study(step, "work")),
        "works_apart": lambda: max(works := of_study(step, "work")) / min(works),
        "estimates_apart": lambda: max(found := of_study(step, "estimate")) / min(found),
        "activation": lambda: next(iter(study(step).trends.values())).fit["activation"],
        "winner": lambda: study(step).winner,
    }[name]()


CLAIMS = [(step, claim) for lesson in lessons() for step in lesson.steps for claim in step.claims]


@pytest.mark.slow
@pytest.mark.parametrize(("step", "claim"), CLAIMS, ids=[claim["says"] for _, claim in CLAIMS])
def test_claim(step, claim):
    assert claim["says"] in f"{step.text} {step.ask}"
    found = measure(
        claim["measure"], step, step.problem.replace(claim.get("set")), claim.get("runs", 1)
    )
    assert (
        found == claim["is"]
        if "is" in claim
        else claim["between"][0] <= found <= claim["between"][1]
    )


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ('text = "a"', "an example or a problem"),
        ('txt = "a"', "Did you mean 'text'"),
        ('text = "a"\nexample = "franz"\nset = { epsilon = -1 }', "step 1, model.epsilon"),
        ('text = "a"\nexample = "franz"\ntab = "Jugde"', "Did you mean 'Judge'"),
        ('text = "a"\nexample = "double-well"\nset = { score = "secret.csv" }', "cannot name one"),
        ('text = "a"\nexample = "franz"\nplots = ["visit"]', "Did you mean 'visits'"),
        ('text = "a"\nexample = "franz"\ntab = "Judge"\nplots = ["visits"]', "Use one of land"),
        ('text = "a"\nexample = "franz"\nzoom = [[0, 1]]', "step 1, zoom: Give two ranges"),
        ('text = "a"\nexample = "franz"\nzoom = [[0, 1], [2, 1]]', "step 1, zoom"),
    ],
)
def test_a_faulty_lesson_names_its_step(step, words):
    with pytest.raises(rs.ProblemError) as refusal:
        read_lesson(f"[[steps]]\n{step}".encode())
    assert words in str(refusal.value)


def test_a_step_may_choose_its_plots_and_its_zoom():
    samples = Path(__file__).parents[1] / "formats"
    [plain] = read_lesson((samples / "lesson-1.toml").read_bytes()).steps
    assert (plain.plots, plain.zoom) == ((), None)
    first, second = read_lesson((samples / "lesson-2.toml").read_bytes()).steps
    assert first.plots == ("verdict", "landscape", "level progression")
    assert first.zoom.tolist() == [[-1.3, -0.3], [-0.35, 0.35]]
    assert (second.plots, second.zoom) == (("loss",), None)
