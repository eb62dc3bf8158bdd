"""The page's logic, without a browser."""

import ast
import zlib
from base64 import urlsafe_b64encode
from itertools import product
from urllib.parse import parse_qsl

import holoviews as hv
import pytest

import raresim_core as rs
from app.session import limits, links
from app.session.scripts import script
from app.session.settings import Settings
from app.tabs.compare.presets import presets_for
from app.tabs.compare.tasks import KINDS, Request
from raresim_core.methods import algorithms_for
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS

WELL = rs.load("double-well")


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.ALONE._replace(models=1000))


@pytest.mark.slow
@pytest.mark.parametrize("name", rs.presets())
def test_every_preset_survives_the_fields_and_a_link_and_offers_sound_studies(name):
    problem = rs.load(name)
    settings = Settings(problem)
    assert (settings.error, settings.problem) == (None, problem)
    link = links.Link(problem, 5, 3, "Judge", None, {"runs": "7"}, (1, 2), links.Link(WELL))
    assert links.read_link(dict(parse_qsl(links.query(link)[1:])), None) == link
    for texts in presets_for(problem).values():
        task = KINDS[texts["kind"]].task(Request(problem, 1, texts, settings.allowance.admit))
        assert ast.parse(script(problem, task.script)).body


@pytest.mark.parametrize(
    ("kind", "dynamics"),
    [
        (kind, dynamics.name)
        for kind, dynamics in product(EVENTS.names, DYNAMICS)
        if algorithms_for(kind, dynamics.name) and not dynamics.is_in_python
    ],
)
def test_every_event_that_is_offered_works_at_once(kind, dynamics):
    settings = Settings(WELL)
    settings.dynamics, settings.kind = dynamics, kind
    assert settings.error is None
    assert (settings.problem.event.kind, settings.problem.model.dynamics) == (kind, dynamics)


@pytest.mark.parametrize(
    "fields",
    [
        {"problem": links.query(links.Link(WELL))[9:90]},
        {"problem": urlsafe_b64encode(zlib.compress(b"#" * 3_000_000)).decode()},
        {
            "problem": urlsafe_b64encode(
                zlib.compress(WELL.to_toml().replace("0.05", "-1").encode())
            ).decode()
        },
        {"example": "../../pyproject"},
        {"seed": "-1"},
        {"typed": "é"},
        {"study": "é"},
        {"lesson": "two"},
        {"own": "é"},
    ],
)
def test_a_link_is_checked_like_a_file(fields):
    with pytest.raises(rs.ProblemError):
        links.read_link(fields, WELL)


def test_typed_fields_from_a_link_may_be_anything():
    settings = Settings(WELL)
    settings.retype(
        {
            "score": 5,
            "drifts": [],
            "parameters": {"<b>": 1},
            "dynamics_from": "x",
            "problem": 1,
            "dt": "0.02",
        }
    )
    assert settings.problem == WELL.replace(dt=0.02)


def test_the_rooms_limits(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.ROOM)
    settings = Settings(WELL)
    settings.replicas = "1001"
    assert "up to 1,000" in settings.error.message
    settings.replicas = "1000"
    for step in range(3 * limits.ROOM.models):
        settings.epsilon = str(1 + step)
    assert settings.error is None
    for step in range(limits.ROOM.models + 1):
        settings.score = f"x + {step + 2}*x^3"
    assert "new models a minute" in settings.error.message


def test_a_script_holds_a_users_text_only_as_a_string():
    problem = WELL.replace(name="'''\"\"\"\n); import os #\\", description="\u2028x\x0c")
    [_, assignment] = ast.parse(script(problem, [])).body
    assert rs.loads(ast.literal_eval(assignment.value.args[0])) == problem


@pytest.mark.slow
@pytest.mark.parametrize(
    "subject",
    [
        lambda: WELL,
        lambda: rs.load("queue"),
        lambda: rs.load("franz", horizon=20),
        lambda: rs.loss(rs.load("headwind"), nodes=65),
        lambda: rs.run(WELL, 20, 1),
        lambda: rs.sweep(WELL, "dt", [0.01, 0.02], 10, 1),
        lambda: rs.reactive_paths(WELL, 2, 1),
        lambda: rs.tail(rs.load("ou-exit"), 3, 1),
        lambda: rs.ideal("norm", 2, runs=30, seed=1),
    ],
)
def test_plots_render_in_a_notebook(subject):
    layout = rs.plot(subject())
    assert any(len(element) for element in layout.traverse(specs=[hv.Curve]))
    assert len(hv.render(layout).children) == len(layout) > 1
