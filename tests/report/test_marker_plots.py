from itertools import pairwise

import numpy as np
import pytest

import fastbvs
from fastbvs import InputError, analysis
from fastbvs.report import plots
from tests.report.test_plots import draw, texts

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def test_the_volcano_puts_each_marker_on_its_side(toy):
    table = analysis.markers(toy.trace)
    ax = draw(plots.plot_volcano, toy.trace)
    _, falling, rising = (line.get_xydata().tolist() for line in ax.lines[:3])
    for name, side in zip(toy.names, (rising, falling), strict=False):
        assert [table.loc[name, "log_fold_change"], -np.log10(table.loc[name, "p_value"])] in side
    assert set(toy.names[:2]) <= set(texts(ax.texts))


def test_a_diamond_spans_the_overall_interval(toy):
    ax = draw(plots.plot_forest, toy.trace, features=["_first"])
    limits = analysis.markers(toy.trace).loc["_first", ["lower", "effect", "upper"]].tolist()
    assert ax.patches[0].get_xy()[:3, 0].tolist() == limits
    assert set(texts(ax.texts)) == {"_first", *toy.groups}
    with pytest.raises(InputError, match="no test of 'z'"):
        draw(plots.plot_forest, toy.trace, features=["z"])


def test_the_heat_map_has_each_class_of_each_study_under_headings_that_fit(toy):
    labels = np.array(["healthy joints and osteoarthritis", "rheumatoid arthritis of the knee"])
    short_run = {"model": fastbvs.Model(size=2), "draws": 5, "burn_in": 5, "progress": False}
    trace = fastbvs.sample(toy.X, fastbvs.Ordered(labels[toy.y], labels), toy.groups, **short_run)
    ax = draw(plots.plot_heat_map, trace, features=toy.names[:2])
    signs = np.sign(ax.collections[0].get_array()).reshape(2, 4)
    assert signs.tolist() == [[-1, -1, 1, 1], [1, 1, -1, -1]]
    ax.figure.set_size_inches(2.5, 3)
    ax.clear()
    plots.plot_heat_map(trace, ax, features=2)
    assert all(a.x1 < b.x0 for a, b in pairwise(text.get_window_extent() for text in ax.texts[:2]))
