"""The sidebar offers what the declarations say."""

import numpy as np
import pytest

import raresim_core as rs
from app.controls.parts import Card, Note, Text
from app.controls.sidebar import Sidebar
from app.session import limits
from app.session.examples import blank_starts
from app.session.settings import Settings
from app.session.texts import renamed
from app.tabs.compare.presets import presets_for
from raresim_core.methods import algorithm_of
from raresim_core.problem import values
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.dynamics.diffusion import Diffusion
from raresim_core.problem.geometry.frame import scatter
from raresim_core.problem.keys import KEYS, Key

DRAG = Key("model", "drag", values.positive, "Drag", "For this test.", None)
DECAY = b"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="jar" size="1"/></listOfCompartments>
<listOfSpecies><species id="Ra" compartment="jar" initialAmount="50"/></listOfSpecies>
<listOfReactions><reaction id="decay" reversible="false">
<listOfReactants><speciesReference species="Ra"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>Ra</ci></math></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.ALONE._replace(models=1000))


class Dragged(Diffusion):
    name = "dragged"
    title = "Dragged"
    needs = ("dt", "drag")
    new_keys = (DRAG,)

    def starting_texts(self, bounds):
        return super().starting_texts(bounds) | {"drag": "2"}


@pytest.fixture
def dragged():
    dynamics = Dragged()
    DYNAMICS.add(dynamics)
    yield
    DYNAMICS.remove(dynamics)


def part(sidebar, label):
    [found] = [one for one in sidebar.view.parts if one.label == label and type(one) is not Note]
    return found


def field(sidebar, label):
    return next(one for one in sidebar.view.parts if one.label == label and type(one) is Text)


def opened(problem):
    settings = Settings(rs.load(problem) if isinstance(problem, str) else problem)
    return settings, Sidebar(settings)


@pytest.mark.slow
@pytest.mark.parametrize("name", rs.presets())
def test_every_key_that_is_used_has_a_field(name):
    settings, sidebar = opened(name)
    problem = settings.problem
    kind, dynamics = problem.kind, problem.dynamics
    used = kind.needs + kind.takes + dynamics.needs + dynamics.takes + algorithm_of(problem).keys
    unseen = {*dynamics.written_as, "sbml", "ends"} - {settings.model_key}
    unseen -= {"ends"} if problem.model.fields else set()
    keys = {one.key.split()[0] for one in sidebar.view.parts if isinstance(one, Text)}
    assert {KEYS[name].path for name in set(used) - unseen} <= keys


def test_a_dynamics_that_is_registered_later_is_offered_with_its_key(dragged):
    settings, sidebar = opened("double-well")
    part(sidebar, "Dynamics").act("Dragged")
    assert (settings.error, settings.problem.model[DRAG]) == (None, 2)
    part(sidebar, "Drag").act("3")
    assert settings.problem.model[DRAG] == 3


def test_the_gallery_has_every_example_with_a_picture_of_its_own():
    _, sidebar = opened("double-well")
    part(sidebar, "Examples").act()
    cards = [one for one in sidebar.view.parts if isinstance(one, Card)]
    assert sorted(card.label for card in cards) == sorted(rs.load(n).name for n in rs.presets())
    assert all('d="M' in card.picture and "nan" not in card.picture for card in cards)


@pytest.mark.parametrize("start", blank_starts(), ids=lambda start: start.name)
def test_a_blank_start_keeps_nothing_of_the_example(start):
    settings, sidebar = opened("maier-stein")
    settings.study = {"title": "Compare: Scores", "candidates": "y"}
    part(sidebar, "New model").act()
    next(one for one in sidebar.view.parts if one.label == start.name).act()
    assert settings.problem == start.replace(name="My model", description=None)
    assert (settings.error, settings.study) == (None, {})
    assert part(sidebar, "Save").act().name == "my-model.toml"
    first = next(iter(presets_for(settings.problem).values()))
    assert first["candidates"] == f"{start.method.score} | auto"


def test_typing_over_an_example_drops_what_was_the_examples():
    settings, sidebar = opened("maier-stein")
    field(sidebar, "Drift of x").act("x - x^3")
    problem = settings.problem
    assert (problem.name, problem.description) == ("My model", "")
    assert (problem.parameters, problem.sliders, problem.scores) == ({}, {}, {})
    assert "beta" not in [one.label for one in sidebar.view.parts]
    field(sidebar, "Drift of x").act("x - x^3 - beta y^2")
    assert settings.problem.parameters == {"beta": 10}


@pytest.mark.slow
@pytest.mark.parametrize("name", rs.presets())
def test_renaming_the_variables_keeps_the_model(name):
    settings, _ = opened(name)
    before, typed = settings.problem, settings.variable_names()
    settings.variables = ", ".join(f"my{word}" for word in typed)
    after = settings.problem
    assert settings.error is None
    assert after.model.variables[0].startswith("my")
    assert after.model.start == before.model.start
    points = scatter(before, 5)
    for old, new in zip(before.formulas.landscape, after.formulas.landscape, strict=True):
        np.testing.assert_allclose(after.evaluate(new, points), before.evaluate(old, points))


def test_renaming_reads_names_as_formulas_do():
    text = "2xy + 1e-3x + exp(x) + max(x, xi) + ξ"
    assert renamed(text, ("x", "y", "xi"), {"x": "e1", "xi": "z"}) == (
        "2 e1*y + 1e-3 e1 + exp(e1) + max(e1, z) + z"
    )


def test_an_unknown_name_may_become_a_variable_and_one_may_be_removed():
    settings, sidebar = opened("maier-stein")
    field(sidebar, "Drift of x").act("w - x")
    part(sidebar, "Make w a variable").act()
    assert (settings.error, settings.problem.model.drift[::2]) == (None, ("w - x", "-w"))
    settings.variables = "x, w"
    assert (settings.drifts, settings.start) == (["w - x", "-w"], "-0.8, 0")


def test_all_faults_show_at_once_and_no_false_ones():
    settings, sidebar = opened("maier-stein")
    settings.param.update(drifts=["x +", "-k*y"], target="x >", dt="-1", score="(x")
    faulty = {one.label for one in sidebar.view.parts if getattr(one, "error", "")}
    assert faulty == {"Drift of x", "Drift of y", "B, the target", "Time step dt", "Score ξ"}


def test_auto_starts_from_the_last_formula_that_worked():
    settings, _ = opened("maier-stein")
    for text in ("x + y^2", "aut", "auto"):
        settings.score = text
    assert (settings.problem.score_name, settings.first_score) == ("auto", "x + y^2")


def test_reactions_are_typeset_with_their_rates_and_limited_in_a_room(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.ROOM)
    _, sidebar = opened("gene-burst")
    [model] = [one for one in sidebar.view.parts if one.key == "model"]
    assert model.html.count("at rate") == 4
    field(sidebar, "Reactions").act("\n".join(["M -> P: 1"] * 41))
    assert "up to 40 reactions" in field(sidebar, "Reactions").error


def test_a_field_is_typed_over_a_blank_start_and_limited_in_a_room(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.ROOM)
    settings, sidebar = opened(blank_starts()[1])
    settings.variables = "u[16]"
    field(sidebar, "Ends").act("periodic")
    settings.param.update(drifts=["u[i+1] + u[i-1] - 3u"], domain="mean(u) < 1", score="mean(u)")
    assert (settings.error, settings.problem.dimension) == (None, 16)
    settings.variables = "u[65]"
    assert "up to 64" in field(sidebar, "Variables").error


def test_sbml_is_uploaded_and_never_named():
    settings, sidebar = opened("maier-stein")
    part(sidebar, "New model").act()
    part(sidebar, "Or upload an SBML file").act(DECAY)
    assert (settings.error, settings.problem.model.variables) == (None, ("Ra",))
    assert "decay: Ra =>" in settings.reactions
    settings.retype({"sbml": "/model.xml"})
    assert settings.error is None and "sbml" not in settings.problem.to_toml()
    part(sidebar, "New model").act()
    part(sidebar, "Or upload an SBML file").act(b"<html>")
    assert "was not opened" in sidebar.view.parts[-1].label


def test_a_link_names_the_pages_own_functions_and_no_others():
    def well(x):
        return x**4 / 4 - x**2 / 2

    served = rs.load("double-well", potential=well)
    settings, _ = opened(served)
    settings.epsilon = "0.2"
    settings.load(rs.loads(settings.problem.to_toml()))
    assert settings.problem == served.replace(epsilon=0.2)
    settings.potential = "<callable exit>"
    assert "Only the name of <callable exit>" in settings.error.message


def test_a_new_event_lies_around_a_start_that_is_far_from_zero():
    model = {
        "variables": ["p"],
        "drift": ["101325 - p"],
        "start": [101325],
        "dt": 0.01,
        "epsilon": 1,
    }
    event = {"kind": "exit", "domain": "p < 101329", "horizon": 1}
    settings = Settings(rs.Problem({"model": model, "event": event, "method": {"score": "p"}}))
    settings.kind = "hitting"
    assert settings.error is None
    assert not settings.problem.starts_in_target


def test_every_unknown_name_becomes_a_slider_at_once():
    sidebar = Sidebar(settings := Settings(blank_starts()[1]))
    field(sidebar, "Drift of x").act("a/(1 + (y/K)^2) - x")
    field(sidebar, "Drift of y").act("-decay*y")
    part(sidebar, "Make sliders of a, K, decay").act()
    assert settings.error is None
    assert list(settings.problem.parameters) == ["a", "K", "decay"]


def test_a_new_event_is_placed_round_a_start_that_did_not_fit_the_old():
    settings = Settings(blank_starts()[1])
    settings.start = "500, 0"
    assert settings.error.key == "model.start"
    settings.kind = "hitting"
    assert settings.error is None
    assert not settings.problem.starts_in_target
