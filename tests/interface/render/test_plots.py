import itertools
from xml.etree import ElementTree

import numpy as np
import pytest

import sojourn
from sojourn.analysis.errors import CallError
from sojourn.render.plots.trace_plots import TracePanel, draw_traces

CHAIN = """
cohort 1000
cycle 1 month
horizon 6 months
timing start
let risk = 0.1
start Well
state Well "LABEL"
    -> Rare: 0.0001
    -> Dead: risk
    -> Well: #
state Rare absorbing
state Dead absorbing
"""
ARMS = "strategy A\nstrategy B\n    let risk = 0.2\n"


def plot(text, path=None, label="Well"):
    return sojourn.loads(text.replace("LABEL", label)).trace().plot(path)


def legend(owner):
    return [text.get_text() for text in owner.get_texts()]


def test_lines_are_shares_over_time_and_a_rare_state_has_its_own_scale():
    common, rare = plot(CHAIN).axes
    assert [legend(axes.get_legend()) for axes in (common, rare)] == [["Well", "Dead"], ["Rare"]]
    assert common.lines[0].get_xdata() == pytest.approx(range(7))
    assert common.lines[0].get_ydata() == pytest.approx(100 * 0.8999 ** np.arange(7))
    assert rare.get_xlabel() == "Months"
    assert rare.get_ylim()[1] < 0.1


def test_strategies_are_compared_state_by_state():
    figure = plot(CHAIN + ARMS)
    assert [axes.get_title("left") for axes in figure.axes] == ["Well", "Rare", "Dead"]
    assert [line.get_ydata()[1] for line in figure.axes[2].lines] == pytest.approx([10, 20])
    assert legend(figure.subfigs[0].legends[0]) == ["A", "B"]


def test_subgroups_are_columns_on_one_scale_and_no_panels_overlap():
    figure = plot(CHAIN + ARMS + "subgroup young\nsubgroup old\n    let risk = 0.3\n", label="A long name " * 4)
    assert [axes.get_title() for axes in figure.axes[:2]] == ["young", "old"]
    assert figure.axes[4].get_ylim() == figure.axes[5].get_ylim()
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.subfigs[0].legends)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("label", ["$5 to $10 $^^$", "<script>&amp;", "_first"])
def test_labels_stay_text(label, tmp_path):
    plot(CHAIN, tmp_path / "p.svg", label)
    assert label in [text.text for text in ElementTree.parse(tmp_path / "p.svg").iterfind(".//{*}text")]


def test_characters_without_a_font_get_one_warning(tmp_path):
    with pytest.warns(UserWarning, match="No font here has") as warned:
        plot(CHAIN, tmp_path / "p.png", "\U0010fff0\U0010fff1")
    assert len(warned) == 1


def test_a_file_is_written_whole_or_not_at_all(tmp_path):
    for name in ("p.jpg", "none/p.png"):
        with pytest.raises(CallError):
            plot(CHAIN, tmp_path / name)
    plot(CHAIN, tmp_path / "p.pdf")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"%PDF"]


def test_a_large_chain_says_what_it_leaves_out():
    figure = draw_traces("", [TracePanel("", "", "", [f"S{i}" for i in range(1000)], 1, np.ones((3, 1000)))])
    assert figure.subfigs[0].get_suptitle() == "the 30 fullest of 1,000 states"


def test_too_many_arms_are_refused():
    panels = [TracePanel("", f"A{i}", "", ["Well"], 1, np.ones((3, 1))) for i in range(40)]
    with pytest.raises(sojourn.ModelError, match="--strategy"):
        draw_traces("", panels)


def test_an_open_cohort_is_plotted_in_people():
    figure = plot(CHAIN.replace("cohort 1000", "cohort 50000").replace("    -> Rare", "    inflow 10010\n    -> Rare"))
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(100 - 50 * 0.8999 ** np.arange(7))
    assert figure.subfigs[0].get_supylabel() == "People (thousands)"


def test_a_partitioned_chain_is_plotted_as_its_curves():
    text = "cohort 70\nhorizon 4 years\ntiming start\nstate Alive\n    share 0.5 ^ _time\nstate Dead\n    share #\n"
    assert plot(text).axes[0].lines[0].get_ydata() == pytest.approx([100, 50, 25, 12.5, 6.25])
