import raresim_core as rs

HEADWIND = rs.load("headwind")
STEIN = rs.load("maier-stein")


def test_improving_headwind():
    assert rs.improve(HEADWIND, c=0.37).parameters == {"c": 0}


def test_improving_x_on_maier_stein():
    found = rs.improve(STEIN, "variance", score="x + c*y^2", parameters={"c": 0})
    before, after = (
        rs.run(problem, 300, seed=1).relative_variance
        for problem in (found.original, found.problem)
    )
    assert before > 5 * after
