"""Every public function and class says what it takes, gives and raises, with an
example that works.
"""

import doctest
import inspect
import re

import pytest

import raresim_core as rs

PUBLIC = [getattr(rs, name) for name in rs.__all__]


def section(thing, title):
    found = re.search(rf"^{title}:\n((?:(?: .*)?\n)*)", inspect.getdoc(thing) + "\n", re.MULTILINE)
    return found[1] if found else ""


def documented(text):
    return set(re.findall(r"^    \**(\w+):", text, re.MULTILINE))


@pytest.mark.parametrize("thing", PUBLIC, ids=rs.__all__)
def test_it_is_documented(thing):
    if inspect.isclass(thing):
        fields = {name for name in inspect.get_annotations(thing) if not name.startswith("_")}
        assert fields - documented(section(thing, "Attributes")) == set()
        members = [name for name in vars(thing) if not name.startswith("_") and name not in fields]
        assert [name for name in members if not inspect.getdoc(getattr(thing, name))] == []
    else:
        arguments = set(inspect.signature(thing).parameters)
        assert documented(section(thing, "Args")) == arguments
        assert section(thing, "Returns")
        assert section(thing, "Raises") or not arguments


@pytest.mark.slow
@pytest.mark.parametrize("thing", PUBLIC, ids=rs.__all__)
def test_its_example_works(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(thing, extraglobs={"rs": rs}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
