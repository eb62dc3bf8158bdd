"""SBML files whose meaning is easy to miss: signs, sizes, units, drawings and symbols."""

import gzip
import math

import pytest
from scipy import stats

import raresim_core as rs
from tests.exact import assert_agrees
from tests.problem.sbml_files import dissolved, listed, reaction, sbml, species
from tests.problem.test_sbml import (
    EVENT,
    PAIR,
    PLAIN,
    TURN,
    notes,
    opened,
    package,
    rates,
    with_law,
)

VALUES = {"eff": 0.6, "tau": 2, "zero": 0}
SYMBOLS = "http://www.sbml.org/sbml/symbols"


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("(1 - eff)*A", [2.4]),
        ("A*(1 - eff)*(tau - 1)/(3 - tau)", [2.4]),
        ("ln(2)/tau*A", [3 * math.log(2)]),
        ("-ln(0.5)/tau*A", [3 * math.log(2)]),
        ("(1 - Drug)*A", [4.5]),
        ("tau - eff", [1.4]),
        ("(tau - 2)*A", [0]),
        ("(1 - eff)*(A - 2*B)", [2.4, 1.6]),
        ("(1 - eff)*A - ln(tau)*B", [2.4, 2 * math.log(2)]),
        ("(eff - 1)*B", [0, 0.8]),
        ("A + -zero*B", [6, 0]),
    ],
)
def test_a_factor_without_species_is_never_cut(law, expected):
    pools = [*PAIR, species("Drug", 0.25, boundaryCondition="true")]
    problem = opened(sbml(pools, [reaction("r", "A <=> B", law)], parameters=VALUES))
    assert rates(problem) == pytest.approx(expected)
    assert ("cut in two" in notes(problem)) == (len(expected) == 2)


def test_reactants_and_products_that_are_held_fixed_still_make_a_net_rate():
    pools = [*PAIR, species("L", 5, constant="true"), species("M", 3, constant="true")]
    assert rates(opened(sbml(pools, [reaction("r", "L <=> M + A", "2*(L - M)")]))) == [10, 6]


def test_the_note_gives_both_rates_of_every_cut():
    both = [reaction("one", "A <=> B", "3*A - 5*B"), reaction("two", "B <=> ", "2*(B - 1)")]
    said = notes(opened(sbml(PAIR, both)))
    assert "one goes forwards at 3*A and backwards at 5*B" in said
    assert "two goes forwards at 2*B and backwards at 2." in said


def test_an_efficacy_thins_the_births_and_invents_no_deaths():
    """Level 2 makes a reaction reversible unless it says otherwise."""
    made = reaction("r", " <=> B", "(1 - eff)*10", 2).replace('reversible="true"', "")
    content = sbml([species("B", 0)], [made], 2, parameters=VALUES)
    problem = opened(content, domain="B < 14", score="committor")
    assert_agrees(rs.run(problem, runs=100, seed=1), stats.poisson(4).sf(13))


@pytest.mark.parametrize(
    ("level", "size", "count", "rate"), [(3, 3, 30, 20), (3, None, 10, 20), (2, None, 10, 20)]
)
def test_a_compartment_of_no_dimensions_keeps_a_size_that_it_has(level, size, count, rate):
    content = sbml([dissolved("A", 10)], [reaction("r", "A => ", "2*A", level)], level, size=size)
    problem = opened(content.replace(b'id="cell"', b'id="cell" spatialDimensions="0"'))
    assert (problem.model.start, rates(problem)) == ((count,), [rate])


@pytest.mark.parametrize("held", [{"boundaryCondition": "true"}, {"constant": "true"}, {}])
def test_a_species_keeps_its_amount_as_the_compartment_grows(held):
    """The cell has the size 2 at first, so there are 12 of L and 10 of B."""
    pools = [species("A", 4), dissolved("L", 6, **held), dissolved("B", 5)]
    turns = [reaction("r", " => A", "L"), reaction("s", "B => ", "cell*B")]
    problem = opened(sbml(pools, turns, size=None, rules={"cell": "A/2"}))
    start = dict(zip(problem.model.variables, problem.model.start, strict=True))
    assert (start["B"], rates(problem)) == (10, [6, 10])
    assert rates(problem, list((start | {"A": 12}).values())) == [2, 10]


def test_a_compartment_that_grows_with_time_dilutes_a_boundary_species():
    def growing(law):
        pools = [species("A", 0), dissolved("L", 6, boundaryCondition="true")]
        return sbml(pools, [reaction("r", " => A", law)], rules={"cell": "2 + time"})

    assert rates(opened(growing("cell*L"))) == [12]
    with pytest.raises(rs.ProblemError, match="depends on time"):
        opened(growing("L"))


def in_units(level, unit=None, model="", **part):
    attributes = " ".join(f'{key}="{value}"' for key, value in part.items())
    definition = f'<unitDefinition id="substance">{listed("Units", f"<unit {attributes}/>")}'
    more = listed("UnitDefinitions", definition + "</unitDefinition>") if part else ""
    pools = [species("A", 6, substanceUnits=unit)]
    return sbml(pools, [reaction("r", "A => ", "A", level)], level, model=model, more=more)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (in_units(2), "moles (the default of Level 2)"),
        (in_units(2, kind="mole", scale=-9), "units of 1e-09 mole"),
        (in_units(2, kind="item", multiplier=1000), "units of 1000 item"),
        (in_units(3, "substance", kind="item", scale=3), "units of 1000 item"),
        (in_units(3, "gram"), "grams"),
        (in_units(3, model='substanceUnits="dimensionless"'), "units of dimensionless"),
        (in_units(3, "item", model='extentUnits="mole"'), "moles"),
        (in_units(2, "item"), None),
        (in_units(2, kind="item"), None),
        (in_units(3, "substance", kind="item", scale=-3, multiplier=1000), None),
        (in_units(3), None),
    ],
    ids=range(11),
)
def test_any_unit_but_plain_items_gets_a_note(content, words):
    said = notes(opened(content))
    assert f"amounts are in {words}," in said if words else said == ""


LAYOUT = """<listOfLayouts xmlns="http://projects.eml.org/bcb/sbml/level2">
<layout id="1 bad"><dimensions width="wide"/><stray/></layout></listOfLayouts>"""
GLYPH = (
    '<layout:listOfLayouts><layout:layout layout:id="A"><a/></layout:layout></layout:listOfLayouts>'
)
OLD_TURN = [reaction("turn", "A => B", "k*A", 2, k=3)]


@pytest.mark.parametrize(
    "content",
    [
        sbml(PAIR, OLD_TURN, 2, head=package("layout", "false")),
        sbml(PAIR, OLD_TURN, 2, more=f"<annotation>{LAYOUT}</annotation>"),
        sbml(PAIR, TURN, head=package("layout", "false"), more=GLYPH),
        gzip.compress(PLAIN),
    ],
    ids=range(4),
)
def test_neither_a_faulty_drawing_nor_gzip_changes_the_model(content):
    assert opened(content).settings()["model"] == opened(PLAIN).settings()["model"]


def test_a_packed_file_is_opened_by_its_name(tmp_path):
    (tmp_path / "m.xml.gz").write_bytes(gzip.compress(PLAIN))
    (tmp_path / "p.toml").write_text('[model]\nsbml = "m.xml.gz"\n')
    assert rates(rs.load(tmp_path / "p.toml", EVENT)) == [18]
    assert rs.load(tmp_path / "m.xml.gz", EVENT).name == "m"


@pytest.mark.parametrize(
    ("content", "words"),
    [(gzip.compress(PLAIN)[:-20], "damaged"), (gzip.compress(PLAIN + b" " * 10**7), "10,000,000")],
    ids=["cut short", "too large"],
)
def test_a_packed_file_that_cannot_be_read_is_refused(content, words):
    with pytest.raises(rs.ProblemError, match=words):
        opened(content)


def with_symbol(url, level, applied=False):
    symbol = f'<csymbol encoding="text" definitionURL="{url}"> A </csymbol>'
    symbol = f"<apply>{symbol}<ci>B</ci></apply>" if applied else symbol
    content = with_law("1e-23*B", level=level)
    return content.replace(b"<ci> B </ci>", symbol.encode())


@pytest.mark.parametrize("level", [2, 3, 3.2])
def test_a_csymbol_means_its_url_and_not_its_label(level):
    assert rates(opened(with_symbol(f"{SYMBOLS}/avogadro", level))) == pytest.approx([6.02214179])
    for url, applied, words in [
        (f"{SYMBOLS}/time", False, "depends on time"),
        (f"{SYMBOLS}/rateOf", True, "It uses rateOf"),
        (f"{SYMBOLS}/distrib/poisson", True, "draws a random number"),
        ("urn:own", False, "the csymbol 'urn:own'"),
    ]:
        with pytest.raises(rs.ProblemError, match=words):
            opened(with_symbol(url, level, applied))


@pytest.mark.parametrize(
    "opening", ["", '<?xml version="1.0"?>\n', '\n<?xml\nversion="1.0"?>\n<!DOCTYPE\nsbml>\n']
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_fault_is_placed_on_its_own_line(opening, newline):
    body = PLAIN.decode().partition("\n")[2]
    body = body.replace("<listOfComp", "<notes>\n<p>\n</p></notes>\n<!--\n--><listOfComp")
    for old, new in [
        ('<species id="B"', '<species odd="1"\nid="B"'),
        ("</model>", "<listOfRules>\n<algebraicRule odd='1'/></listOfRules></model>"),
    ]:
        text = opening + body.replace(old, new)
        line = text[: text.index("odd=")].count("\n") + 1
        with pytest.raises(rs.ProblemError, match=rf"[Ll]ine {line}\b"):
            opened(text.replace("\n", newline).encode())


def test_level_3_version_1_may_borrow_the_functions_of_version_2():
    assert rates(opened(with_law("max(A, B)", head=package("l3v2extendedmath", "true")))) == [6]
