import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from fastbvs import InputError
from fastbvs.analysis import study_effects
from fastbvs.report import plots


def draw(plot, *arguments, **options):
    """Rendering is what fails on a name that is taken for mathematics."""
    ax = Figure().add_subplot()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def texts(items):
    return [item.get_text() for item in items]


pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def test_the_boxplot_marks_the_widest_gap(toy):
    counts = np.sort(toy.trace.selection_counts())[::-1]
    ax = draw(plots.plot_selection_counts, toy.trace, genes={"_first": "$G$"})
    assert texts(ax.texts) == ["$G$ (_first)", toy.names[1]]
    (band,) = ax.patches
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    assert (corners.min(), corners.max()) == (counts[2], counts[1])
    assert texts(ax.get_legend().get_texts()) == ["2 above the gap", "widest gap"]


def test_a_class_of_many_labels_goes_by_its_first():
    labels = ["healthy control | normal control | osteoarthritis", "RA | early RA"]
    ax = draw(plots.plot_probabilities, [0.2, 0.9], [0, 1], labels=labels)
    assert texts(ax.get_legend().get_texts()) == [
        "observed healthy control and 2 more",
        "observed RA | early RA",
    ]


def test_bars_are_pips_with_two_errors_each_way(toy):
    best = toy.trace.summary().head(3)
    ax = draw(plots.plot_inclusion, toy.trace, top=3, genes={"_first": "$G$"})
    assert [bar.get_width() for bar in ax.patches] == best["pip"].tolist()
    (low, _), (high, _) = ax.collections[0].get_segments()[2]
    assert high - low == pytest.approx(4 * best["mcse"].iloc[2])
    assert texts(ax.get_yticklabels())[:2] == ["$G$ (_first)", toy.names[1]]


def test_chains_and_halves_are_set_against_each_other(toy):
    def points(trace):
        return set(map(tuple, draw(plots.plot_chain_agreement, trace).lines[1].get_xydata()))

    def pips(first, second):
        shares = (np.bincount(draws.ravel(), minlength=12) / len(draws) for draws in (first, second))
        return set(zip(*(np.round(share, 3) for share in shares), strict=True))

    selected = toy.trace.draws("selected")
    assert points(toy.trace) == pips(*selected)
    assert points(toy.trace.subset(chains=[0])) == pips(selected[0, :100], selected[0, 100:])


def test_a_trace_has_a_line_for_each_chain(toy):
    ax = draw(plots.plot_trace, toy.trace, variable="variance")
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines], toy.trace.draws("variance")[..., 0]
    )
    with pytest.raises(InputError, match="variable is 'c'"):
        draw(plots.plot_trace, toy.trace, variable="c")


def test_effects_are_named_and_in_order(toy):
    ax = draw(plots.plot_group_effects, toy.trace)
    medians = np.median(toy.trace.draws("random_effects"), axis=(0, 1))
    assert texts(ax.get_yticklabels()) == ["$high^$<i>", "_low"]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), sorted(medians, reverse=True))
    with pytest.raises(InputError, match="no groups"):
        draw(plots.plot_group_effects, toy.run(groups=None))


def test_co_selection_is_the_covariance_of_the_indicators(toy):
    positions = toy.trace.features.get_indexer(toy.trace.select(top=5))
    held = (toy.trace.draws("selected").reshape(400, 4, 1) == positions).any(axis=1)
    shown = draw(plots.plot_co_selection, toy.trace, top=5).collections[0].get_array().reshape(5, 5)
    off = ~np.eye(5, dtype=bool)
    np.testing.assert_allclose(shown[off], np.cov(held.T, bias=True)[off], atol=1e-12)


def test_the_histogram_counts_each_class_and_keeps_its_name():
    ax = draw(plots.plot_probabilities, [0.01, 0.02, 0.99, 1.0], [0, 1, 1, 1], labels=("_no", r"$\yes$"))
    negative, positive = ([bar.get_height() for bar in bars] for bars in ax.containers)
    assert (negative, positive) == ([1] + [0] * 19, [1] + [0] * 18 + [2])
    assert texts(ax.get_legend().get_texts()) == ["observed _no", r"observed $\yes$"]


def test_roc():
    ax = draw(plots.plot_roc, [0.1, 0.4, 0.35, 0.8], [0, 0, 1, 1])
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [0, 0.5], [0.5, 0.5], [0.5, 1], [1, 1]]
    assert texts(ax.get_legend().get_texts()) == ["AUC 0.75"]
    with pytest.raises(InputError, match="one class"):
        draw(plots.plot_roc, [0.1, 0.4], [1, 1])


def test_calibration_bins_hold_equally_many_samples():
    p, outcomes = np.repeat([0.1, 0.5, 0.9], 16), np.arange(48) % 16 < np.repeat([0, 4, 16], 16)
    points, _, (bars,) = draw(plots.plot_calibration, p, outcomes.astype(int)).containers[0]
    np.testing.assert_allclose(points.get_xydata(), [[0.1, 0], [0.5, 0.25], [0.9, 1]])
    assert bars.get_segments()[0][:, 1] == pytest.approx([0, 1.96**2 / (16 + 1.96**2)], abs=1e-4)


def test_each_study_has_a_column_of_effects(toy):
    ax = draw(plots.plot_study_effects, toy.trace, features=["a", "_first"])
    effects = study_effects(toy.trace, ["a", "_first"])["effect"]
    np.testing.assert_allclose(ax.collections[0].get_array().ravel(), effects)
    assert texts(ax.get_xticklabels()) == effects["a"].index.tolist()
    assert [text.get_weight() for text in ax.texts] == ["normal", "normal", "bold", "bold"]
