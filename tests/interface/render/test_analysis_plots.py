import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text

import sojourn
from sojourn.grammar.diagnostics import ModelError
from sojourn.render.plots import plot_data as data
from sojourn.render.plots.figures import draw_plot
from sojourn.render.plots.style import save_figure
from sojourn.runtime.methods.decisions import confidence_ellipse

NAN = np.nan
LONG = "Скрининг каждые пять лет с последующим наблюдением всех пациентов"


def drawn(axes, gid):
    return next((artist for artist in axes.get_children() if artist.get_gid() == gid), None)


def words(axes):
    return [text.get_text() for text in axes.texts if text.get_text().strip()]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def assert_legible(figure):
    figure.draw_without_rendering()
    texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text().strip()]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
    assert [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)] == []
    assert [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []


def lines(*ys, **options):
    panels = [data.LinePanel("", np.arange(float(len(y))), np.array([y], dtype=float)) for y in ys]
    return draw_plot(data.LinePlot("", "x", "Cost (USD)", ["A"], panels, **options))


def cloud(effects, costs, style=1, shares=(0.25, 0.0004, 0.7496, 0)):
    return data.Scatter(f"S{style}", effects, costs, confidence_ellipse(effects, costs), shares, style)


def plane(*panels):
    return draw_plot(data.PlanePlot("", "x", "y", [data.PlanePanel("", scatters, 2.0) for scatters in panels]))


def tornado(low, high, base=10.0, break_even=None):
    panel = data.TornadoPanel("", base, [data.DrawnBar("p", low, high)], 0, break_even)
    return draw_plot(data.TornadoPlot("", "ICER", [panel])).axes[0]


@pytest.fixture(scope="module")
def li():
    model = sojourn.load("li2020_screening")
    return model, model.psa(400, workers=1, invalid="drop")


@pytest.mark.parametrize("name", ["ceac", "plane", "loss", "evpi", "evppi", "convergence"])
def test_no_text_overlaps_in_li_s_psa(li, name):
    assert_legible(li[1].plot(name))


def test_no_text_overlaps_in_li_s_tornadoes_and_regions(li):
    assert_legible(li[0].tornado().plot())
    assert_legible(li[0].tornado(on="icer", strategy="Scr_fol", against="Non_scr").plot())
    assert_legible(li[0].sweep(["rr_screened", "c_screen"], steps=5).plot())


def test_the_willingness_to_pay_has_its_unit(li):
    assert li[1].plot().axes[0].figure.get_supxlabel() == "Willingness to pay (USD per QALY gained)"


def test_curves_are_the_data_and_the_frontier_follows_the_leader():
    x, y = np.arange(4.0), np.array([[0.9, 0.6, 0.4, 0.1], [0.1, 0.4, 0.6, 0.9]])
    panel = data.LinePanel("", x, y, leading=np.array([0, 1, 1, 1]))
    axes = draw_plot(data.LinePlot("", "x", "y", ["A", "B"], [panel], "Frontier", shares=True)).axes[0]
    np.testing.assert_array_equal(drawn(axes, "line-1").get_data(), [x, y[1]])
    np.testing.assert_array_equal(drawn(axes, "leading-1").get_ydata(), [NAN, 0.4, 0.6, 0.9])


def test_a_lone_point_gets_a_dot_and_an_empty_panel_says_so():
    some, none = lines([1, NAN, 2, 3, NAN, 4], [NAN] * 6).axes
    assert drawn(some, "line-0").get_markevery() == [True, False, False, False, False, True]
    assert (words(none), ticks(none.yaxis)) == (["No value to show"], [])


def test_ticks_have_no_offsets():
    axes = lines([0, 3e7]).axes[0]
    assert (axes.get_ylabel(), ticks(axes.yaxis)[-1]) == ("Cost (USD, millions)", "30")
    assert "18,000,020" in ticks(lines([18_000_000, 18_000_050]).axes[0].yaxis)
    assert ticks(lines([0, 3e7], [0, 0], from_zero=True).axes[1].yaxis) == ["0"]


def test_long_labels_fit_and_stay_text(tmp_path):
    labels = [LONG, "W" * 60, "$5 or $x^2", "_first", "<b>&", "Usual"]
    panels = [data.LinePanel(label, np.arange(3.0) * 1e5, np.arange(18.0).reshape(6, 3) + 2e8) for label in labels]
    figure = draw_plot(data.LinePlot(LONG * 2, LONG * 2, LONG * 2, labels, panels))
    assert_legible(figure)
    save_figure(figure, tmp_path / "f.svg")
    written = list(ElementTree.parse(tmp_path / "f.svg").getroot().itertext())
    assert [written.count(label) for label in labels[2:]] == [2] * 4


def test_the_plane_puts_draws_mean_and_shares_in_their_places():
    effects, costs = np.array([1.0, 3, 8]), np.array([-5.0, 20, 6])
    axes = plane([own := cloud(effects, costs)]).axes[0]
    (left, right, bottom, top), inked = axes.images[0].get_extent(), axes.images[0].get_array()[..., 3] > 0
    rows = ((costs - bottom) / (top - bottom) * inked.shape[0]).astype(int)
    columns = ((effects - left) / (right - left) * inked.shape[1]).astype(int)
    assert inked[rows, columns].all() and inked.sum() == 3 * 9
    assert drawn(axes, "mean-1").get_xydata().tolist() == [[4, 7]]
    np.testing.assert_array_equal(drawn(axes, "ellipse-1").get_data(), own.ellipse)
    assert drawn(axes, "wtp").get_ydata() == pytest.approx(2 * drawn(axes, "wtp").get_xdata())
    shares = {text.get_position(): text.get_text() for text in axes.texts}
    assert shares == {(1, 1): "25.0%", (1, 0): "<0.1%", (0, 0): "75.0%", (0, 1): "0%"}


def test_a_far_draw_is_left_off_the_plane_and_owned_up_to():
    effects, costs = np.random.default_rng(1).uniform(size=(2, 10_000))
    effects[0] = 30
    figure = plane([cloud(effects, costs)])
    assert figure.axes[0].get_xlim()[1] < 3
    assert "at most 1 draw of each cloud" in figure.get_supxlabel().replace("\n", " ")


def test_a_plane_of_many_draws_is_a_small_file(tmp_path):
    normal = np.random.default_rng(1).normal
    figure = plane(*([cloud(*normal(style, size=(2, 100_000)), style) for style in (1, 2)] for _ in range(6)))
    for name in ("f.svg", "f.pdf"):
        save_figure(figure, tmp_path / name)
        assert (tmp_path / name).stat().st_size < 500_000


def test_a_tornado_s_bars_run_from_the_base_to_each_end():
    axes = tornado(data.DrawnEnd("0.1", 14.0), data.DrawnEnd("0.9", 7.0), break_even=5.0)
    low, high = drawn(axes, "low-0"), drawn(axes, "high-0")
    assert [(bar.get_x(), bar.get_width()) for bar in (low, high)] == [(10, 4), (10, -3)]
    assert low.get_facecolor() != high.get_facecolor()
    assert {text.get_text(): text.xy[0] for text in axes.texts if hasattr(text, "xy")} == {"0.1": 14, "0.9": 7}
    assert drawn(axes, "turn").get_xdata()[0] == 5
    assert drawn(tornado(data.DrawnEnd("0.1", 14.0), data.DrawnEnd("0.9", 7.0), break_even=500.0), "turn") is None


def test_ends_on_one_side_do_not_hide_each_other():
    axes = tornado(data.DrawnEnd("1", 12.0), data.DrawnEnd("2", 19.0))
    assert not drawn(axes, "low-0").get_bbox().fully_overlaps(drawn(axes, "high-0").get_bbox())


@pytest.mark.parametrize("value", [None, -900.0])
def test_a_marked_end_has_words_and_no_bar(value):
    axes = tornado(data.DrawnEnd("0.1", value, "dominant"), data.DrawnEnd("0.9", 17.0))
    assert drawn(axes, "low-0") is None and drawn(axes, "high-0") is not None
    assert words(axes) == ["0.1: dominant", "0.9"]
    assert axes.get_xlim()[0] > 0


def test_each_point_of_a_grid_lies_in_its_winner_s_region():
    x, y, winners = np.array([0.0, 1, 4]), np.array([10.0, 20]), np.array([[0, 0, 2], [0, 2, -1]])
    plot = data.RegionPlot("", "x", "y", x, y, (1, 12), ["A", "B", "C"], [data.RegionPanel("", winners)])
    axes = draw_plot(plot).axes[0]
    for (row, column), winner in np.ndenumerate(winners):
        point = np.clip([x[column], y[row]], [0.01, 10.01], [3.99, 19.99])
        assert [w for w in (-1, 0, 2) if drawn(axes, f"region-{w}").get_path().contains_point(point)] == [winner]
    assert drawn(axes, "region--1").get_hatch() and not drawn(axes, "region-0").get_hatch()
    assert drawn(axes, "base").get_xydata().tolist() == [[1, 12]]


def test_a_ranking_shows_what_is_worth_something_beside_the_whole():
    panels = [data.RankingPanel("", ["a", "b", "c"], [30, 10, 0], 40), data.RankingPanel("", ["a"], [0], 0)]
    some, none = draw_plot(data.RankingPlot("", "EVPPI", "EVPI", panels)).axes
    assert [bar.get_width() for bar in some.patches] == [30, 10]
    assert (ticks(some.yaxis), words(some), drawn(some, "whole").get_xdata()[0]) == (["a", "b"], ["75%", "25%"], 40)
    assert words(none) == ["No draw changes the decision"]


def test_too_many_panels_are_refused():
    with pytest.raises(ModelError, match="61 subgroups"):
        lines(*[[1, 2]] * 61)
