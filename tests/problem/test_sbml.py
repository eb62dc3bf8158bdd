import math
import pickle
import sys

import pytest

import raresim_core as rs
from raresim_core.problem.dynamics.reactions import reactions_of
from raresim_core.problem.problem import notes_on
from tests.exact import assert_agrees
from tests.master_equation import exit_chance
from tests.problem import sbml_files
from tests.problem.sbml_files import dissolved, listed, reaction, sbml, species

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EVENT = {"kind": "exit", "domain": "1 < 2", "horizon": 1}
PAIR = [species("A", 6), species("B", 2)]
TURN = [reaction("turn", "A => B", "k*A", k=3)]
PLAIN = sbml(PAIR, TURN)
FILE = '[model]\nsbml = "m.xml"\n[event]\nkind = "exit"\ndomain = "B < 8"\nhorizon = 1\n'


def opened(content, **changes):
    return rs.loads(content, EVENT | changes)


def rates(problem, point=None):
    at = problem.model.start if point is None else point
    return [float(problem.evaluate(one.rate, at)) for one in reactions_of(problem)]


def notes(problem):
    return " ".join(note.sentence for note in notes_on(problem) if note.code == "sbml")


def package(name, required):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'xmlns:{name}="{space}" {name}:required="{required}"'


@pytest.mark.slow
@pytest.mark.parametrize("level", [2, 3, 3.2])
def test_a_model_with_every_feature_agrees_with_the_master_equation(level):
    content = sbml(
        [
            dissolved("P", None),
            dissolved("D", 0),
            dissolved("Source", 3, boundaryCondition="true"),
            species("total"),
        ],
        [
            reaction("pair", "2 P <=> D", "cell*(pairs(k, P, cell) - off*D)", level, k=0.4),
            reaction("feed", "Source => P", "cell*k*Source/(1 + total/20)", level, k=0.25),
            reaction("decay", "P => ", "k*P*cell", level),
        ],
        level,
        size=4,
        functions={"pairs": "lambda(c, x, v, c*x*(x - 1/v)/2)"},
        parameters={"k": 0.5, "off": None, "n": 8},
        initial={"off": "4*k", "P": "n/cell"},
        rules={"total": "(P + 2*D)*cell"},
    )

    def moves(p, d):
        pairing = [(0.1 * math.comb(p, 2), (p - 2, d + 1)), (2 * d, (p + 2, d - 1))]
        return [*pairing, (3 / (1 + (p + 2 * d) / 20), (p + 1, d)), (0.5 * p, (p - 1, d))]

    problem = opened(content, domain="total < 18", horizon=3, score="total")
    truth = exit_chance(moves, (8, 0), lambda p, d: p + 2 * d < 18, 3)
    assert_agrees(rs.run(problem, 200, seed=1, threads=1), truth)
    assert "sbml" not in problem.to_toml()
    assert rs.loads(problem.to_toml()) == problem == pickle.loads(pickle.dumps(problem))
    # What the file computes follows what it is computed from, also once it is saved.
    changed = problem.replace(k=1, n=10, pair_k=0.8)
    assert changed == opened(
        content, **problem.settings()["event"], score="total", k=1, n=10, pair_k=0.8
    )
    assert changed.model.start == (10, 0)
    assert rates(changed, [10, 5]) == pytest.approx([9, 20, 1.5, 10])


@pytest.mark.parametrize(
    ("equation", "law", "expected"),
    [
        ("A <=> B", "3*A - 5*B", [18, 10]),
        ("A <=> B", "-5*B + 3*A", [18, 10]),
        ("A <=> B", "3*A + -1*5*B", [18, 10]),
        ("A <=> B", "-(5*B - 3*A)", [18, 10]),
        ("A <=> B", "cell*(3*A - 5*B)/(A + B)", [18 / 8, 10 / 8]),
        ("A <=> B", "3*A*(1 - B/(A*0.6))", [18, 10]),
        ("A <=> B", "A*(5 - B) - 5*B", [18, 10]),
        ("A <=> B", "2*(A - B) + 1*(A - 3*B)", [18, 10]),
        ("A <=> B", "piecewise(3*A - 5*B, A > 1, 0)", [18, 10]),
        ("2 A <=> B", "A*(A - 1)/2 - 5*B", [15, 10]),
        ("2 A <=> B", "A*(A - 1)/2", [15]),
        ("A <=> B", "3*A", [18]),
        ("A => B", "3*(A - B)", [12]),
    ],
)
def test_a_reversible_law_is_split_in_two(equation, law, expected):
    problem = opened(sbml(PAIR, [reaction("r", equation, law)]))
    assert rates(problem) == pytest.approx(expected)
    assert all(map(math.isfinite, rates(problem, [0, 3])))
    assert ("calls r reversible" in notes(problem)) == ("<" in equation and len(expected) == 1)


@pytest.mark.parametrize(
    ("law", "value"),
    [
        ("log(2, 8*B) + log10(100) + ln(exponentiale)", 7),
        ("root(3, 4*B) + sqrt(A + 3) + B^-1", 5.5),
        ("ceil(A/4) + floor(A/4) + abs(-B) + factorial(3)", 11),
        ("piecewise(1, A < 2 || B > 5, 7, xor(A > 1, !(B > 1)), 3)", 7),
        ("piecewise(4, 1 < B < A) + (A >= 6)", 5),
        ("max(A, B, 1) + min(A, B) + rem(A, 4) + quotient(A, 4)", 11),
        ("sec(0) + arctan(0) + sin(pi/2) - -A", 8),
        ("1.1e-5", 1.1e-5),
        ("+".join(["A"] * 1200), 7200),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mathml_keeps_its_meaning(law, value):
    assert rates(opened(sbml(PAIR, [reaction("r", "A => B", law)], 3.2))) == pytest.approx([value])


def test_stoichiometries_and_conversion_factors():
    pools = [species("A", 9), species("B", 0, conversionFactor="ten")]
    burst = '<speciesReference id="burst" species="B"/>'
    made = reaction("r", f"A + A => {burst}", "burst*A")
    values = {"parameters": {"two": 2, "ten": 10}, "initial": {"burst": "1 + 2"}}
    problem = opened(sbml(pools, [made], model='conversionFactor="two"', **values))
    assert (problem.model.jumps[0].change, rates(problem)) == ((-4, 30), [27])
    assert "computed from ten, two" in notes(problem)
    computed = f"<stoichiometryMath>{sbml_files.math('2*3')}</stoichiometryMath>"
    made = reaction("r", f'A => <speciesReference species="B">{computed}</speciesReference>', "A")
    assert opened(sbml(PAIR, [made], 2)).model.jumps[0].change == (-1, 6)


def test_species_that_no_reaction_changes():
    pools = [*PAIR, species("E", 2), species("Idle", 5), species("F", 7, constant="true")]
    content = sbml(pools, [reaction("r", "A => B", "E*F*A")], size=None)
    problem = opened(content, start={"E": 3, "F": 10})
    assert (problem.model.variables, problem.model.start) == (("A", "E", "B"), (6, 3, 2))
    assert (dict(problem.parameters), rates(problem)) == ({"F": 10, "Idle": 5}, [180])


def test_ids_that_are_no_names_here_are_renamed():
    long = "x" * 50
    pools = [species("t", 2), species("null", 3), species("S_1", 5), species("S1", 7)]
    turn = reaction("r", "t + null => S_1 + S1", f"t*null*S_1*S1*exp*{long}*e")
    problem = opened(sbml(pools, [turn], parameters={"exp": 11, long: 13, "e": 17}))
    assert problem.model.variables == ("t_", "null_", "S_1", "S1_")
    assert rates(problem) == [510510]
    assert "t is t_" in notes(problem)


def test_the_problem_file_and_changes_override_the_model(tmp_path, raresim, monkeypatch):
    content = sbml(
        PAIR, [reaction("r", "A => B", "k*sbml_rate*A", k=3)], parameters={"sbml_rate": 1}
    )
    (tmp_path / "m.xml").write_bytes(content)
    (tmp_path / "p.toml").write_text(FILE + "[parameters]\nk = 5\n[model.start]\nA = 7\n")
    problem = rs.load(tmp_path / "p.toml")
    assert (problem.model.start, rates(problem)) == ((7, 2), [35])
    assert rates(rs.load(tmp_path / "p.toml", k=1, sbml_rate=2)) == [14]
    assert rs.Problem({"model": {"sbml": tmp_path / "m.xml"}, "event": EVENT}).model.start == (6, 2)

    monkeypatch.chdir(tmp_path)
    assert "sbml = 'm.xml' under [model]" in " ".join(raresim("run", "m.xml").err.split())
    settings = ["kind=exit", "domain=A > 0", "horizon=1", "algorithm=crude", "k=0.25"]
    flags = [word for setting in settings for word in ("--set", setting)]
    found = raresim.json("run", "m.xml", "--runs", 2000, "--seed", 1, "--threads", 1, *flags)
    assert abs(found["estimate"] - (1 - math.exp(-0.25)) ** 6) < 4 * found["standard_error"]


def test_a_file_takes_the_place_of_another_model():
    content = sbml(PAIR, [reaction("r", "A => B", "k_p*A", k_p=3)])
    problem = rs.load("gene-burst", sbml=content, domain="B < 8", score="B")
    assert (problem.model.start, rates(problem)) == ((6, 2), [18])


def test_text_cannot_name_a_file(tmp_path, monkeypatch):
    (tmp_path / "m.xml").write_bytes(PLAIN)
    monkeypatch.chdir(tmp_path)
    for attempt in (lambda: rs.loads(FILE), lambda: rs.load("queue").replace(sbml="m.xml")):
        with pytest.raises(rs.ProblemError, match=r"model\.sbml: .* cannot name one"):
            attempt()


def test_what_leaves_the_dynamics_alone_is_passed_over_with_a_note():
    bound = listed("Constraints", f"<constraint>{sbml_files.math('A < 3')}</constraint>")
    port = '<comp:listOfPorts><comp:port comp:id="p" comp:idRef="A"/></comp:listOfPorts>'
    head = f"{package('comp', 'true')} {package('arrays', 'true')} {package('own', 'false')}"
    more = f"{bound}{port}<own:things/>"
    problem = opened(sbml(PAIR, TURN, head=head, more=more, model='substanceUnits="mole"'))
    assert problem == opened(PLAIN)
    assert "constraints, ports" in notes(problem) and "in moles" in notes(problem)
    assert notes(opened(PLAIN)) == ""


def with_law(law, equation="A => B", **parts):
    return sbml(PAIR, [reaction("turn", equation, law)], **parts)


def with_rule(rule):
    return sbml(PAIR, TURN, parameters={"x": 1}, more=listed("Rules", rule))


ONE = sbml_files.math("1")
DOSE = f'<event id="dose"><trigger>{sbml_files.math("time > 1")}</trigger></event>'
PART = '<comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="x"/></comp:listOfSubmodels>'
DOUBLING = {f"f{n + 1}": f"lambda(x, f{n}(f{n}(x)))" for n in range(40)} | {
    "f0": "lambda(x, x + x)"
}
CHAIN = {f"p{n}": f"p{n + 1}" for n in range(900)}
REFUSED = {
    "the event 'dose'": sbml(PAIR, TURN, more=listed("Events", DOSE)),
    "a rate rule for 'x'": with_rule(f'<rateRule variable="x">{ONE}</rateRule>'),
    "an algebraic rule": with_rule(f"<algebraicRule>{ONE}</algebraicRule>"),
    "fast reaction 'r'": sbml(PAIR, [reaction("r", "A => B", "A", attributes='fast="true"')]),
    "reaction 'turn': It has a delay": with_law("delay(A, 1)"),
    "rule for 'x': It has a delay": with_law("A", parameters={"x": 1}, rules={"x": "delay(A, 1)"}),
    "'turn': It uses rateOf": with_law("rateOf(A)", level=3.2),
    "'turn': Its rate depends on time": with_law("A*time"),
    "submodels": sbml(PAIR, TURN, head=package("comp", "true"), more=PART),
    "package 'qual'": sbml(
        PAIR, TURN, head=package("qual", "false"), more="<qual:listOfTransitions/>"
    ),
    "package 'own'": sbml(PAIR, TURN, head=package("own", "true"), more="<own:things/>"),
    "'turn': It is reversible, but": with_law("ln(A/B)", "A <=> B"),
    "its law cannot be": with_law("2*(A - B) + A - 3*B", "A <=> B"),
    "cannot be split": with_law("(A - B)*(A - 3)", "A <=> B"),
    "'turn': It has no kinetic law": with_law(None),
    "gives 0.5 of B": with_law("A", "A => 0.5 B"),
    "species 'C' is not defined": with_law("A", "A => C"),
    "'k' is not defined": with_law("k*A"),
    "'k' has no usable value": with_law("k*A", level=2, parameters={"k": None}),
    "'cell' has no usable value": with_law("cell*A", level=2, size=None),
    "'A' has no initial amount": sbml([species("A"), PAIR[1]], TURN),
    "A starts at 1e-18": sbml([dissolved("A", 1e-3), PAIR[1]], TURN, size=1e-15),
    "'x' depends on itself": with_law("x", parameters={"x": 1}, rules={"x": "x + 1"}),
    "'f' calls itself": with_law("f(A)", functions={"f": "lambda(x, f(x))"}),
    "over 3,000 terms": with_law("f40(A)", functions=DOUBLING),
    "too deeply": with_law("p0", parameters=dict.fromkeys([*CHAIN, "p900"], 1), rules=CHAIN),
    "over 150 deep": PLAIN.replace(b"</model>", b"<a>" * 200 + b"</a>" * 200 + b"</model>"),
    "over 10,000,000 bytes": PLAIN + b" " * 10**7,
    "declares entities": PLAIN.replace(b"<sbml", b'<!DOCTYPE sbml [<!ENTITY a "b">]><sbml'),
    "not whole XML": PLAIN[:-30],
    "'html' and not SBML": b"<html></html>",
    "Line \\d+ is not valid SBML": PLAIN.replace(b"stoichiometry", b"stochiometry"),
    "not valid SBML": sbml(PAIR, TURN, more=f"<listOfEvent>{DOSE}</listOfEvent>"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_followed_is_refused_by_name(message):
    with pytest.raises(rs.ProblemError, match=message) as caught:
        opened(REFUSED[message])
    assert caught.value.key in ("model.sbml", "model.start")


TEXT = PLAIN.decode().replace('id="m"', 'id="m" name="Modèle"')


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("UTF-8", "UTF-16").encode("utf-16-be"),
        TEXT.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        ("\n\n" + TEXT).replace("\n", "\r\n").encode("cp1252"),
        TEXT.partition("\n")[2],
        TEXT.replace("<sbml", '<!-- a > b --><!DOCTYPE sbml SYSTEM "absent.dtd"><sbml'),
        TEXT.replace("<listOfReactions>", "<listOfRules/><listOfReactions>"),
        TEXT.replace("<listOfComp", "<notes>Not XHTML</notes><listOfComp"),
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_however_it_was_saved(content):
    assert opened(content) == opened(PLAIN)


def test_without_the_library_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(rs.ProblemError, match=r"raresim\[sbml\]"):
        opened(sbml_files.HEADS[2].join(["<sbml ", "/>"]))
