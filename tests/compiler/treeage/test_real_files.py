"""Real TreeAge files. They are other people's work, so they are read from beside the checkout."""

import json
import math

import pytest
from acceptance import misses, output_of
from folders import SHARED

import sojourn

CASES, FILES = SHARED / "cases" / "treeage", SHARED / "treeage" / "files"
pytestmark = pytest.mark.skipif(
    not (CASES.is_dir() and FILES.is_dir()), reason="there are no shared TreeAge files beside the checkout"
)
each_case = pytest.mark.parametrize("file", sorted(CASES.glob("*.json")), ids=lambda file: file.stem)


@each_case
def test_the_case_holds_on_the_trex(file):
    assert misses(file, output_of(file)) == []


@each_case
def test_the_case_holds_on_the_imported_source(cli, here, file):
    case = json.loads(file.read_text(encoding="utf-8"))
    assert cli("import", file.parent / case["model"], "-o", "ported.sjn").exit_code == case["exit"]
    (here / "ported.json").write_text(json.dumps(case | {"model": "ported.sjn"}), encoding="utf-8")
    assert misses(here / "ported.json", output_of(here / "ported.json")) == []


def test_a_model_that_must_be_simulated_says_so(cli):
    result = cli("run", FILES / "ventilation.trex", "--json")
    assert result.exit_code == 1
    assert any("sojourn simulate" in found["hint"] for found in result.json["diagnostics"])


def test_a_microsimulation_agrees_with_treeages_saved_psa():
    saved = [  # the mean and the standard deviation of 1,000 draws
        {"cost": (75_517, 6_712), "effectiveness": (8.279, 1.30)},
        {"cost": (86_915, 7_771), "effectiveness": (8.448, 1.30)},
    ]
    results = sojourn.load(FILES / "ventilation.trex").psa(600, people=300, workers=1).to_dict()["results"]
    for ours, theirs in zip(results, saved, strict=True):
        for payoff, (mean, sd) in theirs.items():
            assert abs(ours["mean"][payoff] - mean) < 4 * math.hypot(ours["error"][payoff], sd / 1000**0.5)


def test_a_large_tree_is_drawn_to_a_depth_and_from_a_node(here):
    model = sojourn.load(FILES / "throat_surgery.trex")
    for root in (None, "TORS"):
        model.diagram("tree", depth=2, root=root).save("tree.dot")
        text = (here / "tree.dot").read_text(encoding="utf-8")
        assert "TORS" in text
        assert ("TLM" in text) == (root is None)
        assert text.count("->") < 50
