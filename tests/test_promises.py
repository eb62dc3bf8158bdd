"""What a release has promised stays."""

import inspect
import json
from pathlib import Path
from urllib.parse import parse_qsl

import pytest
import typer.main

import raresim_core as rs
from app.session.links import read_link
from app.tabs.lessons.files import read_lesson
from raresim_core.cli import app

SAMPLES = Path(__file__).with_name("formats")


def interface():
    """Every public function's arguments, class's attributes, and command's flags."""
    found = {}
    for name in rs.__all__:
        if inspect.isclass(thing := getattr(rs, name)):
            members = set(dir(thing)).union(*map(inspect.get_annotations, thing.__mro__))
            found[name] = sorted(member for member in members if not member.startswith("_"))
        else:
            found[name] = list(inspect.signature(thing).parameters)
    commands = typer.main.get_command(app).commands
    return found | {
        f"raresim {name}": [one.opts[0] for one in command.params]
        for name, command in commands.items()
    }


@pytest.mark.parametrize(
    "sample", sorted(SAMPLES.glob("interface*.json")), ids=lambda one: one.name
)
def test_the_released_interface_is_still_there(sample):
    now = interface()
    for name, members in json.loads(sample.read_text(encoding="utf-8")).items():
        assert [member for member in now[name] if member in members] == members


def test_every_public_name_is_in_a_sample():
    samples = [json.loads(one.read_text("utf-8")) for one in SAMPLES.glob("interface*.json")]
    for name, members in interface().items():
        assert set(members) <= {member for sample in samples for member in sample.get(name, ())}


@pytest.mark.slow
def test_the_fields_of_a_rate_are_still_there(raresim):
    for command, fields in json.loads((SAMPLES / "rate-fields.json").read_text("utf-8")).items():
        assert set(fields) <= set(raresim.json(command, "disease-extinction"))


def test_samples_of_the_later_kinds_open():
    rate, cloning = (rs.load(SAMPLES / f"{name}-1.toml") for name in ("transition", "cloning"))
    method = rate.method
    assert (rate.event.kind, method.bins, method.walkers) == ("transition", (-40, -30, -20, -10), 6)
    assert (method.interval, method.run_time, cloning.method.tilt) == (0.25, 30, 0.5)
    field = rs.load(SAMPLES / "field-1.toml")
    assert (field.dimension, field.model.ends) == (24, "mirror")
    learned = rs.load(SAMPLES / "learned-1.toml")
    assert learned.evaluate(learned.formulas.score, [3, 4]) == pytest.approx(-13.65044792)

    query = (SAMPLES / "link-1-lesson.txt").read_text(encoding="utf-8").strip()
    link = read_link(dict(parse_qsl(query[1:])), None)
    assert (link.problem, link.study, link.lesson) == (rate, {"runs": "20"}, (1, 2))
    assert link.own[:2] == (cloning, 3)

    chosen, fixed = rs.load_study(SAMPLES / "study-1-rates.sqlite").results
    assert (chosen.choice.chosen, fixed.problem.method.algorithm) == ("first", "fms")
    assert (chosen.estimate, chosen.duration) == pytest.approx((7.957995981e-4, 4.438779407))


def test_samples_of_every_saved_format_open():
    problem = rs.load(SAMPLES / "problem-1.toml")
    assert (problem.model.sigma, problem.method.levels, problem.table.values[1, 2]) == (
        (("1", "0"), ("a", "1")),
        (0.5,),
        6,
    )
    link = read_link(
        dict(parse_qsl((SAMPLES / "link-1.txt").read_text(encoding="utf-8").strip()[1:])), None
    )
    assert link[:5] == (problem, 7, 3, "Judge", {"score": "x + ("})
    study = rs.load_study(SAMPLES / "study-1.sqlite")
    assert (study.swept, [result.runs for result in study.results]) == ("epsilon", [20, 20])
    assert study.results[1].estimate == pytest.approx(0.03739357137343666, rel=1e-12)
    [step] = read_lesson((SAMPLES / "lesson-1.toml").read_bytes()).steps
    assert (step.problem.model.epsilon, step.study, step.fields) == (
        0.1,
        "Sweep: dt",
        {"runs": "20"},
    )
