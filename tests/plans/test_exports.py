import math

from raresim_core.plans.exports import csv_text


def test_text_stays_text_in_csv():
    assert (
        csv_text({"=a": ["=1+1", "-x", "x"], "n": [-1.5, math.nan, 2]})
        == "'=a,n\n'=1+1,-1.5\n'-x,\nx,2\n"
    )
