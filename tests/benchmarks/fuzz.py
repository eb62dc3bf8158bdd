"""Feed the parser mangled formulas. Each must be read, or refused with a place, quickly.

python -m tests.benchmarks.fuzz [SECONDS]
"""

import random
import sys
import time

from raresim_core import ProblemError
from raresim_core.problem.formula import derivative, evaluate, parse, to_mathml, to_text

NAMES = ("x", "y", "beta", "x1")
WORDS = r"""
x1 beta 1e3 1e999 .^ ** *^ -> ... np. and or not <= where max atan2 pow sin exp log2 sqrt ceil
\frac \frac12 \sqrt \left \right \cdot \beta \mathrm{e} \[Beta] \[ \]
\dot{x}= V(x,y)= lambda @(x) _{1}
"""
PIECES = [
    *"xyet2 0.,;:+-*/^()[]{}|<>=&~!$\\_'−×·√²⁻½βπ𝑥ʸ\n\0",
    *WORDS.split(),
]
SEEDS = [
    r"$V = \frac{\beta x^{2}}{2} + \sin^{2}(y)$",
    "where(-1 < |x| < 2 | y > 0, Exp[x]^2, 2xy/3)",
    "(x+1)^2 + y^2 <= 0.01",
]


def mangled(chance):
    pieces = (
        list(chance.choice(SEEDS))
        if chance.random() < 0.6
        else chance.choices(PIECES, k=chance.randint(1, 8))
    )
    for _ in range(chance.randint(0, 3)):
        at = chance.randint(0, len(pieces))
        pieces[at : at + chance.randint(0, 3)] = chance.choices(PIECES, k=chance.randint(0, 2))
    return "".join(pieces) * (chance.randint(2, 1500) if chance.random() < 0.002 else 1)


def check(text, condition):
    try:
        tree = parse(text, NAMES, condition)
    except ProblemError as error:
        assert error.position is None or 0 <= error.position <= len(text)
        assert str(error)
        return
    for form in (tree, derivative(tree, "x")):
        evaluate(form, dict.fromkeys((*NAMES, "t"), 0.7))
    assert to_mathml(tree)
    assert len(text) > 200 or parse(to_text(tree), NAMES, condition) is tree


if __name__ == "__main__":
    chance = random.Random(1)
    end = time.monotonic() + float(sys.argv[1] if sys.argv[1:] else 600)
    count = faults = 0
    while time.monotonic() < end and faults < 20:
        text, spent = mangled(chance), time.process_time()
        count += 1
        try:
            check(text, chance.random() < 0.3)
            assert time.process_time() - spent < 1, "too slow"
        except Exception as fault:
            faults += 1
            print(f"{text[:100]!r}: {fault!r:.150}", flush=True)
    print(f"{faults} faults in {count:,} formulas")
    sys.exit(bool(faults))
