"""Nothing unseen changes the answer, and nothing typed is lost."""

import sys
from pathlib import Path

import numpy as np
import pytest

import raresim_core as rs
from app.controls.parts import Note, Section
from app.controls.share import share_parts
from app.session import limits, links
from app.session.links import Moment
from app.session.sbml import PLACEHOLDER
from raresim_core.problem.geometry.frame import frame, scatter
from raresim_core.problem.kinds import keys_without_effect
from tests.app.test_sidebar import DECAY, field, opened, part
from tests.problem.sbml_files import reaction, sbml, species

OWN = """
name = "Grazing"
model.variables = ["grass", "sheep"]
model.drift = ["r*(1 - grass) - sheep", "-sheep"]
model.sigma = [0.1, 2]
model.epsilon = 0.1
model.dt = 0.01
model.start = [1, 0]
parameters = { r = 2, spare = 3 }
event = { kind = "exit", domain = "grass > 0.2", horizon = 4 }
method = { score = "-grass" }
scores = { plain = "-grass", both = "sheep - 2grass" }
"""


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.ALONE._replace(models=1000))


def said(sidebar):
    return "\n".join(one.label for one in sidebar.view.parts if isinstance(one, Note))


def summaries(sidebar):
    return [one.summary for one in sidebar.view.parts if isinstance(one, Section)]


def in_link(settings):
    query = links.query(Moment(settings.state(), "Watch").link())
    return links.read_link(links.fields_of(query), None)


def reloaded(settings):
    link = in_link(settings)
    again, sidebar = opened(link.problem)
    again.retype(link.typed or {})
    return again, sidebar


def test_a_potential_over_an_example_has_the_noise_of_a_potential():
    settings, sidebar = opened("duffing")
    assert "Noise shape σ: [0, 1]" in summaries(sidebar)[1]
    part(sidebar, "Potential V").act()
    field(sidebar, "Potential V").act("x^4/4 - x^2/2 + p^2/2")
    tables = rs.load("duffing").settings()
    model = {name: tables["model"][name] for name in ("variables", "epsilon", "dt", "start")}
    afresh = {"model": model | {"potential": settings.potential}, "name": "My model"}
    assert settings.problem == rs.Problem(
        {key: tables[key] for key in ("event", "method")} | afresh
    )
    assert summaries(sidebar)[1] == ""
    assert "went with its model. Noise shape σ: [0, 1] · Window" in said(sidebar)

    part(sidebar, "Keep them").act()
    field(sidebar, "Potential V").act("x^4 + p^2")
    assert settings.problem.model.sigma == ("0", "1")
    assert "went with" not in said(sidebar)


def test_an_examples_window_goes_so_that_new_sets_are_in_the_picture():
    settings, _ = opened("maier-stein")
    settings.drifts = ["9x - x^3", "-y"]
    settings.param.update(avoid="x <= -3", target="x >= 3")
    low, high = frame(settings.problem)[0]
    assert low < -3 and high > 3


@pytest.mark.slow
@pytest.mark.parametrize("name", rs.presets())
def test_no_example_leaves_a_folded_setting_under_another_model(name):
    settings, _ = opened(name)
    before, key = settings.state(), settings.model_key
    if key == "drift":
        settings.drifts = [f"cos({text})" for text in settings.drifts]
    else:
        setattr(settings, key, getattr(settings, key) + " + t")
    hidden = ("sigma", "window", "walls", "periodic", "mass")
    assert [settings.typed()[name] for name in hidden] == [""] * len(hidden)
    settings.restore(before)
    assert settings.problem == rs.load(name)


def test_a_look_at_the_other_form_or_a_changed_number_keeps_the_examples_noise():
    settings, _ = opened("duffing")
    settings.dynamics_from = "potential"
    settings.dynamics_from = "drift"
    assert settings.problem == rs.load("duffing")
    settings.drifts = ["p", "x - x^3 - 0.25*p"]
    assert (settings.sigma, settings.window) == ("[0, 1]", "")


def test_folded_settings_that_the_visitor_gave_stay():
    settings, _ = opened("duffing")
    settings.sigma = "[0, 2]"
    for one in (settings, reloaded(settings)[0]):
        one.drifts = ["-x", "-p"]
        assert (one.sigma, one.window) == ("[0, 2]", "")
    own, _ = opened(rs.loads(OWN))
    own.drifts = ["1 - grass", "-sheep^3"]
    assert own.sigma == "[0.1, 2]"


def test_an_examples_seam_is_still_the_examples_after_a_renaming():
    settings, _ = opened("phase-slip")
    settings.variables = "phi"
    assert "phi" in settings.periodic and settings.error is None
    settings.drifts = ["-phi"]
    assert settings.periodic == ""


def test_a_folded_section_says_what_is_not_the_default():
    settings, sidebar = opened("heavy-well")
    settings.max_steps = "1000"
    event, more = summaries(sidebar)
    assert more == "Dynamics: Langevin with inertia · Step limit: 1000"
    assert event == "Window: [[-1.7, 0.7], [-1, 1]]"
    settings.param.update(kind="exit", window="")
    assert summaries(sidebar)[0] == "Event: Leave a domain in time"


@pytest.mark.parametrize(
    "changes",
    [
        {"kind": ["exit"]},
        {"kind": ["terminal", "hitting"]},
        {"kind": ["stationary"]},
        {"dynamics": ["metropolis", "diffusion"]},
    ],
)
def test_a_change_of_event_leaves_no_old_keys(changes):
    settings, sidebar = opened("double-well")
    for name, texts in changes.items():
        for text in texts:
            setattr(settings, name, text)
    for problem in (in_link(settings).problem, rs.loads(part(sidebar, "Save").act().content)):
        assert keys_without_effect(problem.settings()) == []
        assert (problem.method.score is not None) == problem.kind.has_paths
    settings.dt = "soon"
    assert in_link(settings).typed == {"dt": "soon"}
    settings.param.update(kind="hitting", dynamics="diffusion", dt="0.01")
    assert settings.problem.event == rs.load("double-well").event


def test_an_opened_file_keeps_an_unused_key_and_the_page_says_so():
    settings, sidebar = opened("maier-stein")
    content = rs.load("double-well").to_toml().replace("[event]", "[event]\nhorizon = 3")
    part(sidebar, "Open").act(content.encode())
    assert "Horizon T has no effect" in said(sidebar)
    assert "Horizon T has no effect" in said(reloaded(settings)[1])
    part(sidebar, "Remove").act()
    assert settings.problem == rs.load("double-well") and "no effect" not in said(sidebar)


def test_serve_hands_the_page_no_key_that_a_change_left_behind(raresim, monkeypatch):
    monkeypatch.setattr("panel.command.main", lambda: None)
    monkeypatch.setattr(sys, "argv", [])
    changes = ("kind=exit", "domain=x < 1", "horizon=2", "threshold=5")
    raresim("serve", "double-well", "--port", "0", *(f"--set={change}" for change in changes))
    assert keys_without_effect(rs.loads(sys.argv[-1]).settings()) == ["threshold"]


SLOPED = [
    *map(rs.load, ("double-well", "allen-cahn", "three-well", "muller-brown")),
    rs.load("allen-cahn", ends="periodic", potential="sum(cos(u[i] - u[i-2]) + i*u) + mean(u)^2"),
    rs.load("double-well", potential="abs(x)^1.5/(2 + x^2) + max(x, 0)^2 - t*x", sigma="1 + x^2"),
]


@pytest.mark.slow
@pytest.mark.parametrize("problem", SLOPED, ids=lambda problem: problem.model.potential[:20])
def test_drift_after_a_potential_is_the_same_process(problem):
    settings, _ = opened(problem)
    before = settings.problem
    settings.dynamics_from = "drift"
    after, points = settings.problem, scatter(before, 5)
    assert settings.error is None and after.model.potential is None
    assert (after.name, after.model.window) == (before.name, before.model.window)
    for old, new in zip(
        *((*one.formulas.drift, *one.formulas.noise) for one in (before, after)), strict=True
    ):
        np.testing.assert_allclose(after.evaluate(new, points), before.evaluate(old, points))

    for one in (settings, reloaded(settings)[0]):
        one.dynamics_from = "potential"
        assert one.problem == before


def test_an_edited_drift_outlives_a_look_at_the_potential_but_not_a_new_one():
    settings, _ = opened("double-well")
    settings.dynamics_from = "drift"
    assert (settings.drifts, settings.sigma) == (["-x^3 + x"], "sqrt(2)")
    settings.drifts = ["x - x^3 + 0.1"]
    edited = settings.problem
    settings.dynamics_from = "potential"
    settings.dynamics_from = "drift"
    assert settings.problem == edited
    settings.dynamics_from = "potential"
    settings.potential = "3x^2"
    settings.dynamics_from = "drift"
    assert settings.problem.evaluate(settings.problem.formulas.drift[0], [2]) == -12


def test_a_slope_that_no_formula_gives_is_asked_for_and_never_run_as_zero():
    held_ends = rs.load("allen-cahn", ends=-1)
    for problem in (held_ends, rs.load("double-well", potential=lambda x: x**4)):
        settings, _ = opened(problem)
        settings.dynamics_from = "drift"
        assert (settings.error.key, settings.problem) == ("model.drift", problem)
        assert settings.sigma == "sqrt(2)"
        settings.dynamics_from = "potential"
        assert (settings.error, settings.problem) == (None, problem)


def test_scores_and_noise_follow_their_variables():
    settings, _ = opened(rs.loads(OWN))
    for text in ("g, sheep", "g, grass"):
        settings.variables = text
    assert settings.problem.scores == {"plain": "-g", "both": "grass - 2 g"}
    assert settings.problem.parameters == {"r": 2, "spare": 3}
    settings.variables = "grass, g"
    assert settings.problem.model.sigma == ("2", "0.1")
    settings.variables = "g"
    assert settings.scores == {"plain": "-g"}


def test_a_file_saved_with_faults_opens_everywhere_and_loses_nothing():
    settings, sidebar = opened(rs.loads(OWN))
    settings.epsilon = "0.2"
    sound = settings.problem
    settings.param.update(score="grass +\n'''é", horizon="7", parameters={"r": "two"})
    content = part(sidebar, "Save").act().content
    assert rs.loads(content) == sound
    again, sidebar = opened("queue")
    part(sidebar, "Open").act(content.replace(b"\n", b"\r\n"))
    assert again.typed() == settings.typed()
    assert field(sidebar, "r").error


def test_the_sample_of_an_unfinished_file_opens():
    settings, sidebar = opened("queue")
    part(sidebar, "Open").act(
        (Path(__file__).parents[1] / "formats/unfinished-1.toml").read_bytes()
    )
    assert (settings.score, settings.problem.method.score) == ("x + (", "x")


def test_a_problem_past_the_pages_limits_is_saved_as_it_was_typed():
    settings, sidebar = opened("double-well")
    settings.replicas = "1000000"
    assert settings.error is not None
    assert rs.loads(part(sidebar, "Save").act().content).method.replicas == 10**6


def bulky(count):
    """With so many scores to offer, whose digits do not compress."""
    sizes = np.random.default_rng(0).uniform(1, 2, count)
    return rs.load("double-well", scores={f"s{k}": f"{size}*x" for k, size in enumerate(sizes)})


def test_what_an_address_has_no_room_for_is_kept_whole():
    well, large = rs.load("double-well"), bulky(500)
    assert links.address(links.Link(well)) == (links.query(links.Link(well)), None)
    for link in (links.Link(large), links.Link(well, lesson=(0, 1), own=links.Link(large))):
        query, kept = links.address(link)
        assert len(query) < 1000 and "kept" in links.fields_of(query)
        assert links.read_link(links.fields_of(kept), None, links.MAX_KEPT) == link
    with pytest.raises(rs.ProblemError, match="has not kept it"):
        links.read_link(links.fields_of(links.address(links.Link(large))[0]), well)


def test_share_warns_of_a_long_link_and_of_the_model_from_before_a_lesson():
    settings, sidebar = opened("double-well")

    def shared(link):
        sidebar.view.show(share_parts(settings, "https://example.org/", link, "", shared))
        return said(sidebar)

    plain = links.Link(settings.problem, lesson=(0, 0))
    assert shared(plain) == ""
    assert "behind a login" in shared(links.Link(bulky(220)))
    assert "no room for the lesson" in shared(plain._replace(lesson_file=bulky(500).to_toml()))
    assert "from before the lesson" in shared(plain._replace(own=links.Link(rs.load("queue"))))
    part(sidebar, "Share only the lesson").act()
    assert part(sidebar, "Copy link").text == "https://example.org/" + links.query(plain)


def network(amounts, laws):
    """SBML, from the amounts by name and the laws by equation."""
    reactions = [reaction(f"r{number}", *law) for number, law in enumerate(laws.items())]
    return sbml([species(*amount) for amount in amounts.items()], reactions)


@pytest.mark.slow
@pytest.mark.parametrize(
    "content",
    [
        DECAY,
        network(
            {"shut": 60, "open": 0}, {"shut => open": "2000*shut", "open => shut": "9000*open"}
        ),
        network({"idle": 3, "rna": 30}, {"=> rna": "0.0003", "rna =>": "0.00001*rna"}),
        network({"fuel": 10**6, "ash": 0}, {"fuel => ash": "fuel"}),
        network({"off": 1, "on": 0}, {"off => on": "3*off", "on => off": "3*on"}),
    ],
    ids=["decay", "fast isomers", "slow birth and death", "large counts", "one gene"],
)
def test_sbml_opens_on_a_placeholder_that_can_happen_and_is_not_the_rule(content):
    settings, sidebar = opened("maier-stein")
    part(sidebar, "Open").act(content)
    assert settings.error is None and PLACEHOLDER in said(sidebar)
    counted = rs.run(settings.problem.replace(algorithm="crude", replicas=10_000), seed=1)
    assert 0 < counted.estimate < 0.2
    settings.horizon = "1"
    assert "placeholder" not in said(sidebar) + settings.problem.description


def test_sbml_with_very_many_notes_opens():
    law = "1.2345678*A*A*A/(1+A+B) - 2.3456789*B"
    cut = [reaction(f"r{number}", "A <=> B", law) for number in range(30)]
    settings, sidebar = opened("queue")
    part(sidebar, "Open").act(sbml([species("A", 6), species("B", 2)], cut))
    assert settings.problem.description.startswith(PLACEHOLDER)


def test_sbml_in_which_nothing_can_happen_says_so():
    settings, sidebar = opened("queue")
    part(sidebar, "Open").act(network({"a": 0, "b": 0}, {"a => b": "a"}))
    assert "No reaction can happen" in said(sidebar) and settings.problem == rs.load("queue")


def test_a_score_is_set_aside_for_an_algorithm_that_it_does_not_suit():
    settings, sidebar = opened("maier-stein")
    typed, settings.algorithm = settings.score, "restart"
    assert settings.problem.score_name == "committor" and "does not suit" in said(sidebar)
    again, _ = reloaded(settings)
    again.algorithm = "ams"
    assert again.problem == rs.load("maier-stein")
    part(sidebar, "Use my score").act()
    assert (settings.problem.method.score, settings.set_aside) == (typed, "")
    settings.algorithm = "splitting"
    assert settings.score == typed
