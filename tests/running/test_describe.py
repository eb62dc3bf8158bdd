"""`describe()` keeps its first line, and the warnings follow it."""

import raresim_core as rs


def assert_tells_all(found, warnings):
    assert warnings
    assert found.describe().splitlines() == [found.headline, *(f"Warning: {w}" for w in warnings)]


def test_a_result():
    doubtful = rs.run(rs.load("double-well", replicas=2, epsilon=0.05), 30, 1)
    assert_tells_all(doubtful, doubtful.warnings)
    sound = rs.run(rs.load("double-well"), 30, 1)
    assert sound.describe() == sound.headline
    assert sound.headline.endswith("%")


def test_a_prediction():
    found = rs.predict(rs.load("double-well", dt=0.2), nodes=65)
    assert_tells_all(found, found.warnings)


def test_a_limit_tells_why_there_is_none():
    found = rs.run(rs.load("double-well", algorithm="crude", replicas=1), 1, 1, extrapolate=True)
    assert_tells_all(found.limit, [found.warnings[found.cautions.index("no-limit")]])
    assert "doubts" not in found.to_dict()["limit"]


def test_the_commands_warn_once(raresim):
    for command in ("run", "predict"):
        arguments = (command, "double-well", "--set", "dt=0.2", "--set", "replicas=2")
        warnings = raresim(*arguments).out.split("Warning: ")[1:]
        assert len({warning.strip() for warning in warnings}) == len(warnings) > 0
