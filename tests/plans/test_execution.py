import raresim_core as rs

WELL = rs.load("double-well")


def test_running_until_an_error():
    found = [rs.run(WELL, seed=1, until_error=0.02, threads=threads) for threads in (1, 3)]
    assert found[0].relative_error <= 0.02 < rs.run(WELL, found[0].runs * 3 // 4, 1).relative_error
    assert (found[0].runs, found[0].estimate) == (found[1].runs, found[1].estimate)
    assert rs.run(WELL, seed=1, until_error=0.9, min_runs=30).runs == 30
    assert "has not come down" in " ".join(rs.run(WELL, 60, 1, until_error=1e-4).warnings)
