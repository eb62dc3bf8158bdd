import math
import pickle
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import raresim_core as rs
from raresim_core.problem.dynamics.reactions import reactions_of
from raresim_core.problem.problem import notes_on
from tests.exact import assert_agrees
from tests.master_equation import exit_chance


def network(reactions, start=None, parameters=None, domain="1 < 2", horizon=1, score=None, **model):
    return rs.Problem(
        {
            "model": {"reactions": reactions, "start": start, **model},
            "parameters": parameters or {},
            "event": {"kind": "exit", "domain": domain, "horizon": horizon},
            "method": {"score": score},
        }
    )


def spelled(problem):
    return [(one.equation, one.rate_text) for one in reactions_of(problem)]


@pytest.mark.parametrize(
    "typed",
    [
        ["2P <-> D: k, 0.5", "-> P: 1", "D -> : 2"],
        ["2 P ⇌ D : k , 0.5", "∅ → P: 1", "D → ∅: 2"],
        ["P + P <--> D: (k, 0.5)", "0 --> P: 1", "0 <- D: 2"],
        ["bind: 2*P<->D:k,0.5", "R2:->P:1", "decay of D: D -> null @ 2"],
        "2P -> D: k; D -> 2P: 0.5; Ø -> P: 1; D -> 0: 2;",
        "# dimers; a -> b\r\n1. 2P ↔ D: k, 0.5  # fast; really\r\n\r\n2) ⟶ P: 1,\n(3) D —> *: 2\n",
        '["2P <-> D: k, 0.5", "-> P: 1", "D -> : 2"]',
        ["// pasted", "2\xa0P \\rightleftharpoons D: k, 0.5", "\u200b\t-> P: 1", "D −> : 2"],
        ["2P <=> D: k*P*(P-1)/2, 0.5 D", "=> P: 1", "D ⇒ : 2D"],
    ],
)
def test_reactions_as_people_type_them(typed):
    problem = network(typed, {"P": 9}, {"k": 2})
    assert (problem.model.dynamics, problem.model.epsilon) == ("jump", 1)
    assert (problem.model.variables, problem.model.start) == (("P", "D"), (9, 0))
    assert [jump.change for jump in problem.model.jumps] == [(-2, 1), (2, -1), (1, 0), (0, -1)]
    assert spelled(problem) == [
        ("2 P → D", "k*P*(P - 1)/2"),
        ("D → 2 P", "0.5*D"),
        ("∅ → P", "1"),
        ("D → ∅", "2*D"),
    ]
    assert rs.loads(problem.to_toml()) == problem == pickle.loads(pickle.dumps(problem))
    assert problem.replace(reactions="\n".join(problem.model.reactions)) == problem


def test_species_may_be_named_like_numbers_and_constants():
    typed = "2E + e -> 2E1 + Pi: 2e-3; I + N -> 2P2: 1E3; P_2 + Max -> S: β/N"
    problem = network(typed, dict.fromkeys(["E", "e", "I", "N", "Max"], 3), {"beta": 6})
    assert problem.model.variables == ("E", "e", "E1", "Pi", "I", "N", "P2", "Max", "S")
    rates = [problem.evaluate(rate, [3] * 9) for rate in problem.formulas.rates]
    assert rates == pytest.approx([0.002 * 3 * 3, 9000, 2 * 9])


def test_a_rate_is_typeset_whole():
    [reaction] = reactions_of(network("pair: 2 P -> D: 0.5", {"P": 2}))
    assert reaction.label == "pair"
    assert "<mn>2</mn>" in reaction.equation_mathml.partition("→")[0]
    [rate] = reaction.rate_mathml
    assert rate.startswith("<mfrac>") and rate.count("<mi>P</mi>") == 2
    assert reactions_of(rs.load("queue")) == ()


@given(st.integers(1, 6), st.integers(1, 3), st.integers(0, 9), st.integers(0, 4))
def test_mass_action_counts_the_sets_of_molecules(of_a, of_b, a, b):
    problem = network(f"{of_a} A + {of_b} B -> C: 3", {"A": a, "B": b})
    rate = problem.evaluate(problem.formulas.rates[0], problem.model.start)
    assert rate == 3 * math.comb(a, of_a) * math.comb(b, of_b)


def test_a_constant_may_be_undefined_where_the_reactants_are_gone():
    problem = network("S + I -> 2 I: 2/(S + I); I -> : 1; S -> : 1", {"S": 1, "I": 1})
    assert problem.evaluate(problem.formulas.rates[0], [[0, 0], [1, 3]]).tolist() == [0, 1.5]


@pytest.mark.parametrize(
    ("typed", "words", "marked"),
    [
        ("A - B: 1", "no whole arrow", "- B"),
        ("A > B: 1", "no whole arrow", "> B"),
        ("A = B: 1", "no whole arrow", "= B"),
        ("A <= B: 1", "no whole arrow", "<= B"),
        ("A <=-> B: 1", "unbalanced", "<=->"),
        ("A ->> B: 1", "unbalanced", "> B"),
        ("A -=> B: 1", "unbalanced", "-=>"),
        ("A -> B -> C: 1", "two arrows", "-> C"),
        ("A -> B", "rate is missing", ""),
        ("A -> B: ", "rate is missing", ""),
        ("A <-> B: 1", "two rates", ""),
        ("A <-> B: 0,5", "two rates", ",5"),
        ("A <-> B: 1, 2, 3", "two rates", ", 3"),
        ("A -> B: 0,5", "0.5 or the two numbers", ",5"),
        ("A -> B: 2*C", "'C' is not known", "C"),
        ("A -> B: 1 + t", "depends on t", "1 + t"),
        ("A + -> B: 1", "missing beside a +", "-> B"),
        ("A B -> C: 1", "not a species", "B -> C"),
        ("0.5 A -> B: 1", "whole number", "0.5"),
        ("A -> 2 exp: 1", "cannot name a species", "exp"),
        ("A -> k: 1", "both a species and a parameter", "k:"),
        ("A + X -> A:X: 1", "colon", ": 1"),
        ("X:A -> B: 1", "label, or part of a complex", ":A"),
        ("-> : 1", "no species", "->"),
        ("21 A -> B: 1", "at most 20", "1"),
    ],
)
def test_a_fault_is_named_and_marked(typed, words, marked):
    with pytest.raises(rs.ProblemError) as caught:
        network(["# first", "-> X: k", typed], parameters={"k": 1})
    error = caught.value
    assert error.key == "model.reactions"
    assert f"reaction 2, {typed.strip()!r}" in error.message and words in error.message
    rest = error.text[error.position :]
    assert rest.startswith(marked) if marked else not rest


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": {"Prot": 1}}, "model.start: 'Prot' is not a variable"),
        ({"start": {"P": -1}}, "model.start: P starts at -1"),
        ({"start": "P = 2.5"}, "model.start: P starts at 2.5"),
        ({"variables": ["M", "Q"]}, "reaction 3.*species 'P' is not among"),
        ({"k_p": -1}, r"rate of reaction 3, .* is -2 at \(M = 2, P = 50\)"),
        ({"reactions": "# none"}, "There are 0 reactions"),
        ({"reactions": [{"rate": 1}]}, "is not a reaction"),
        ({"reactions": ["-> M: 1"] * 1001}, "There are 1,001 reactions"),
        ({"reactions": [f"A{n} -> B{n}: 1" for n in range(600)]}, "reaction 501.*over 1,000"),
    ],
)
def test_a_network_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(rs.ProblemError, match=message):
        rs.load("gene-burst", changes)


def test_variables_give_the_order_and_a_start_may_follow_a_parameter():
    problem = network("S + I -> 2 I: 1/N", {"S": "N - 1", "I": 1}, {"N": 9}, variables="I, S")
    assert problem.replace(N=30).model.start == (1, 29)
    assert problem.model.jumps[0].change == (1, -1)


def test_a_thousand_reactions_and_species():
    ring = [f"X{n} -> X{(n + 1) % 1000}: 2" for n in range(1000)]
    problem = network(ring, {"X999": 4}, domain="X0 < 3")
    assert problem.dimension == len(problem.model.jumps) == 1000
    assert problem.evaluate(problem.formulas.drift[0], problem.model.start) == 8


def test_a_whole_rate_that_would_go_below_zero_is_refused_at_the_start():
    with pytest.raises(rs.ProblemError, match=r"reaction 1.*backwards.*B = 0.*take B below 0"):
        network("A <=> B: A, 1", {"A": 3})


def test_a_whole_rate_that_would_go_below_zero_is_named_when_a_path_gets_there():
    problem = network(
        "-> Y: 0.001; use: 2 X => Y: 5", {"X": 7}, domain="Y < 9", horizon=99, score="Y"
    )
    message = r"model\.reactions: .*reaction 2, 'use: .* is 5 at \(Y = 3, X = 1\).*take X below 0"
    with pytest.raises(rs.ProblemError, match=message):
        rs.run(problem, 1, seed=1, threads=1)


@pytest.mark.parametrize(
    ("typed", "codes"),
    [
        ("S + I -> 2 I: 2*S*I/9", ["mass-action"]),
        ("S + I -> 2 I: 2/(S + I); I -> : 1 + I", []),
        ("S + I -> 2 I: 2; l -> : 1", ["idle-reaction"]),
        ("S + I -> 2 I + R: 2; R -> : 1", []),
    ],
)
def test_likely_slips_get_a_note(typed, codes):
    assert [note.code for note in notes_on(network(typed, {"S": 8, "I": 1}))] == codes


def test_a_whole_rate_may_stay_positive_where_paths_end():
    problem = network("=> X: 1; X => : 2", {"X": 1}, score="X")
    ruin = problem.replace(kind="hitting", avoid="X <= 0", target="X >= 10")
    assert_agrees(rs.run(ruin, 100, seed=1, threads=1), 1 / (2**10 - 1))


def test_trimers_at_small_counts_agree_with_the_master_equation():
    def moves(a, b):
        return [(0.05 * math.comb(a, 3), (a - 3, b + 1)), (2 * b, (a + 3, b - 1))]

    problem = network("3 A <-> B: 0.05, 2", {"A": 13}, domain="B < 4", horizon=2, score="B")
    truth = exit_chance(moves, (13, 0), lambda a, b: b < 4, 2)
    assert_agrees(rs.run(problem, 100, seed=1, threads=1), truth)


def test_a_long_chain_of_reactions_agrees_with_its_binomial_law():
    chain = [f"X{n} -> X{n + 1}: 1" for n in range(120)]
    problem = network(chain, {"X0": 5}, domain="X120 < 3", horizon=115, score="X120")
    truth = stats.binom(5, stats.gamma(120).cdf(115)).sf(2)
    assert_agrees(rs.run(problem.replace(algorithm="crude"), 30, seed=1, threads=1), truth)


@pytest.mark.slow
def test_the_gene_preset_agrees_with_the_master_equation():
    def moves(m, p):
        made = [(2 * (m < 30), (m + 1, p)), (5 * m, (m, p + 1))]
        return [*made, (m, (m - 1, p)), (0.2 * p, (m, p - 1))]

    truth = exit_chance(moves, (2, 50), lambda m, p: p < 150, 10)
    assert_agrees(rs.run(rs.load("gene-burst"), 100, seed=1, threads=1), truth)


def test_the_saved_sample_opens():
    problem = rs.load(Path(__file__).parents[1] / "formats" / "reactions-1.toml")
    assert problem.model.start == (99, 1, 0)
    assert spelled(problem) == [
        ("S + I → 2 I", "beta/N*S*I"),
        ("I → R", "I"),
        ("R → I", "0.01*R"),
        ("R → S", "R/(1 + R)"),
    ]
