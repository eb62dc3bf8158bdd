"""A plot's CSV holds its data, and not the outlines that are drawn."""

import csv
import io

import numpy as np
import pytest

import raresim_core as rs
from app.figures import comparison, studies, sweep
from app.figures.chart import Chart, Scale, Series, Shade, banded
from app.figures.chart_figure import ChartFigure
from app.figures.exports import csv_file
from app.figures.levels import LEVEL, LevelAxis, LossFigure
from app.tabs.watch.tab import Watch
from tests.app.visiting import Visit

WELL = rs.load("double-well", epsilon=0.2, replicas=20, dt=0.01)


def rows_of(figure, series=None):
    if isinstance(chart := figure, Chart):
        figure = ChartFigure("Test")
        figure.display(chart)
    rows = csv.DictReader(io.StringIO(csv_file(figure).content.decode("utf-8-sig")))
    return [row for row in rows if series in (None, row["series"])]


def column(rows, heading):
    return np.array([float(row[heading]) for row in rows])


@pytest.mark.slow
def test_loss_has_each_of_its_parts_once():
    loss, figure = rs.loss(rs.load("maier-stein"), nodes=65), LossFigure(LevelAxis())
    figure.display(loss)
    assert loss.loss_under.max() > 0
    assert loss.loss_over.max() > 0
    for name, part in {
        "Loss_U": loss.loss_under,
        "Loss_O": loss.loss_over,
        "loss": loss.loss,
    }.items():
        assert np.array_equal(column(rows_of(figure, name), LEVEL), loss.levels)
        assert np.array_equal(column(rows_of(figure, name), "Loss"), part)


def test_the_variance_by_level_adds_up():
    shares, figure = rs.predict(WELL, nodes=65).shares, LossFigure(LevelAxis(), shares=True)
    figure.display_shares(shares)
    rows = rows_of(figure, "ideal") + rows_of(figure, "excess")
    areas = column(rows, "variance / level") * (column(rows, "bin to") - column(rows, "bin from"))
    assert areas.sum() == pytest.approx(shares.relative_variance)


@pytest.mark.slow
def test_a_comparison_gives_every_run_though_it_draws_some():
    found = rs.compare(WELL, ["N=10", "N=20"], 700, 1)
    every, histograms, means, _ = comparison.charts(found)
    result, across = found.results[1], "log10 of one run's estimate"
    assert every.sample.startswith("A sample: 1,20")
    assert 10 ** column(rows_of(every, "N=20"), across) == pytest.approx(
        np.exp(result.log_estimates)
    )
    [mean] = rows_of(every, "N=20: mean")
    assert (float(mean["low"]), float(mean["high"])) == result.log10_interval

    bins = rows_of(histograms, "N=20")
    edges = [*column(bins, "bin from"), float(bins[-1]["bin to"])]
    counts, _ = np.histogram(column(rows_of(every, "N=20"), across), edges)
    assert column(bins, "density") * np.diff(edges) * 700 == pytest.approx(counts)

    so_far = rows_of(means, "N=20")
    assert column(so_far, "runs").tolist() == list(range(1, 701))
    assert float(so_far[-1]["log10 of estimate"]) == pytest.approx(result.log10_estimate)


@pytest.mark.slow
def test_every_chart_of_a_study_has_a_legend_and_labels_and_no_outline_in_its_csv():
    charts = [
        *comparison.charts(rs.compare(WELL, ["N=10", "N=20"], 25, 1)),
        *sweep.charts(rs.sweep(WELL, "epsilon", [0.2, 0.3], 25, 1, candidates=["N=10", "N=20"])),
        *studies.tail(rs.tail(WELL, 5, 1)),
        *studies.reactive(rs.reactive_paths(WELL, 5, 1), "x"),
        *studies.ideal(rs.ideal("norm", 2, 10, 1, 30, 1)),
    ]
    for chart in charts:
        assert chart.x.label
        assert chart.y.label
        drawn = [one for one in chart.series if not one.is_empty]
        assert {one.color for one in drawn} <= {one.color for one in chart.series if one.label}
        assert all(one.data is not None for one in drawn if one.style == "area")
        assert all(row["series"] for row in rows_of(chart)), chart.title


@pytest.mark.slow
def test_a_watched_run_says_what_is_a_sample():
    visit = Visit(WELL.replace(replicas=300))
    watch = visit.open(Watch)
    watch.transport.speed = 1e9
    visit.settle()
    view = watch.showing.scene
    run = view.playback.run
    visit.until(lambda: view.side_position == len(run.entries))
    paths = rows_of(view.genealogy)
    assert len(paths) == len(run.entries)
    assert column(paths, "alive").sum() == 300
    iterations = rows_of(view.progression, "iteration")
    assert column(iterations, "iteration")[-1] == run.entries["iteration"][-1]
    assert iterations[0]["log10 of chance"] == ""
    assert iterations[0]["note"].startswith("A sample: 300 of ")
    lines = rows_of(view.landscape, "paths 0")
    assert lines[0]["note"].startswith("A sample: up to 100 paths")
    assert int(lines[-1]["line"]) > 1
    assert not rows_of(view.landscape, "handles")


def test_an_image_gives_bounds_that_hold_and_an_axis_may_have_any_name():
    x, y = np.meshgrid(np.arange(0.5, 30), np.arange(0.5, 20))
    shade = Shade("sum", banded(x + 2 * y, 10, 50), np.array([[0, 30], [0, 20]]), 10, 50)
    dot = Series([1], [2], "dot", "ink", "=1+1")
    chart = Chart("Test", "", Scale("low"), Scale("x"), [dot], shade)
    rows = rows_of(chart, "sum")
    values = column(rows, "low (axis)") + 2 * column(rows, "x")
    assert len(values) == 600
    assert ((column(rows, "low") <= values + 1e-9) & (values <= column(rows, "high") + 1e-9)).all()
    assert len(rows_of(chart, "'=1+1")) == 1
