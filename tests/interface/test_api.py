import pickle

import networkx as nx
import numpy as np
import pytest

import sojourn

ARRIVALS = """
payoff v
strategy S
    early: 0.6
        let risk = 0.1
        -> Cancer
    late: #
        let risk = 0.5
        -> Cancer
markov Cancer
    horizon 3 years
    timing start
    start Alive
    state Alive
        v = 1
        -> Dead: risk * _tunnel / 2
        -> Alive: #
    state Dead absorbing
"""


@pytest.fixture(scope="module")
def li():
    return sojourn.load("li2020_screening")


def test_the_graph_holds_the_model_and_cannot_be_changed(li):
    graph = li.graph
    assert isinstance(graph, nx.MultiDiGraph)
    assert sum(kind == "state" for _, kind in graph.nodes(data="kind")) == 11
    assert [edge["formula"] for edge in graph["Normal"]["Death"].values()] == ["d_nor"]
    assert nx.has_path(graph, "Normal", "PFS_Adv")
    with pytest.raises(nx.NetworkXError):
        graph.add_node("Cured")


def test_matrices(li):
    matrices = li.matrices(strategy="Scr_fol", subgroup="age_40")
    assert matrices.shape == (39, 11, 11)
    assert matrices.sum(axis=2) == pytest.approx(1)
    assert matrices[[0, 38], 0, 10] == pytest.approx([122.41e-5, 4094.67e-5])
    with pytest.raises(ValueError, match="Say which subgroup"):
        li.matrices(strategy="Scr_fol")


def test_each_arrival_has_its_own_matrices_and_they_share_a_trace():
    model = sojourn.loads(ARRIVALS)
    with pytest.raises(ValueError, match="2 for late"):
        model.matrices()
    assert model.matrices(arrival=2)[:, 0, 1] == pytest.approx([0.25, 0.5, 0.75])
    assert model.matrices(arrival=1, tunnel=2)[:, 0, 1] == pytest.approx([0.1] * 3)
    assert np.isnan(model.matrices(arrival=2, tunnel=20)[:, 0]).all()
    (trace,) = model.trace().to_dict()["traces"]
    assert np.array(trace["counts"])[:2, 0] == pytest.approx([1, 0.6 * 0.95 + 0.4 * 0.75])


def test_formulas_keep_the_model_s_names(li):
    (matrix,) = li.matrix(strategy="Non_scr", subgroup="age_40", symbolic=True).to_dict()["matrices"]
    row = dict(zip(matrix["states"], matrix["rows"][0], strict=True))
    assert (row["Normal"], row["IC"], row["LGIN"]) == ("1 - d_nor - p_onset", "p_onset * late_IC", "0")


def test_set_leaves_the_model_as_it_was(li):
    before = li.run().to_dict()
    assert li.set(rr_screened=0.84).run().to_dict()["results"][1] != before["results"][1]
    assert li.scenario("as_described").run().to_dict()["results"][0] != before["results"][0]
    assert li.run().to_dict() == before
    with pytest.raises(ValueError, match="not a number"):
        li.set(rr_screened=float("nan"))


def test_a_model_error_carries_every_fault_and_pickles():
    with pytest.raises(sojourn.ModelError) as caught:
        sojourn.loads("payoff v\nstrategy S\n    a: x\n    b: y\n")
    faults = pickle.loads(pickle.dumps(caught.value)).diagnostics
    assert [(fault.code, fault.line, fault.column) for fault in faults] == [("undefined", 3, 8), ("undefined", 4, 8)]


def test_frames_and_notebooks(li):
    frame = li.run().to_frame()
    assert frame.shape[0] == 18
    assert frame.set_index(["subgroup", "strategy"]).loc[("age_40", "Scr_fol"), "icer"] == pytest.approx(
        299.57, rel=2e-3
    )
    page = sojourn.loads('payoff v "<b>"\nstrategy S "<script>"\n    v = 1\n').run()._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<b>" not in page


def test_measures_pool_over_cycles_and_subgroups():
    text = """
horizon 2 years
timing start
payoff cases
measure incidence = cases over count(Well)
start Well
state Well
    -> Ill: p
        cases = 1
    -> Well: #
state Ill absorbing
subgroup A
    weight 3
    let p = 0.5
subgroup B
    weight 1
    let p = 1
"""
    found = sojourn.loads(text).trace().to_dict()
    assert found["traces"][1]["measures"]["incidence"] == [1, None]
    assert found["pooled"][0]["measures"]["incidence"] == [2.5 / 4, 0.5]
    assert found["pooled"][0]["overall"]["incidence"] == pytest.approx(3.25 / 5.5)


def test_a_tree_is_drawn_from_any_branch():
    text = "payoff v\n" + "".join(
        f"strategy {name}\n    ill: 0.5\n        dies: 0.25\n            v = {v}\n        lives: #\n    well: #\n"
        for name, v in (("A", 400), ("B", 800))
    )
    dot = sojourn.loads(text).diagram("tree", root="B > ill").dot
    assert ("dies" in dot, "200" in dot, "well" in dot) == (True, True, False)
    with pytest.raises(ValueError, match="`A > ill` or `B > ill`"):
        sojourn.loads(text).diagram("tree", root="ill")
