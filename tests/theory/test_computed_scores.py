import pytest

import raresim_core as rs

STEIN = rs.load("maier-stein")


@pytest.mark.slow
def test_the_committor_is_nearly_ideal():
    result = rs.run(STEIN, 200, seed=1, score="committor")
    assert result.relative_variance < 1.5 * -result.log_estimate
