"""Partitioned survival is refused by name, however a file spells it."""

import pytest
from trex import chance, decision, end, errors, imported, markov, node, state, tag, values, write

CURVES = end("PFS", 1), end("OS", 2)
SPELLINGS = {
    **{kind: node(kind, "Model", *CURVES) for kind in ("PartSA", "PARTSA", "PartitionedSurvival", "Survival", "PSM")},
    "subtype": markov("Model", state("Alive", 1), stop="_stage = 1", NodeSubtype="PartSANode"),
    "another attribute's value": chance("Model", end("OS", 1, 1), ModelType="partitioned survival"),
    "switch": chance("Model", end("OS", 1, 1), IsPartSA="true"),
    "curve's attribute": chance("Model", end("OS", 1, 1, SurvivalFunction="exp(-_time)")),
    "curve's type": chance("Model", node("SurvivalCurve", "OS", p=1)),
    "part": chance("Model", node("Terminal", "OS", tag("PartSAData"), p=1, pay=1)),
    "inner part": markov("Model", node("Terminal", "OS", tag("MarkovData", SurvFunc="1"), p=1), stop="_stage = 1"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("at_root", [False, True])
def test_every_spelling_is_refused_by_name(spelling, at_root):
    root = SPELLINGS[spelling] if at_root else decision(SPELLINGS[spelling], end("Other", 1))
    first = errors(root).splitlines()[0]
    assert "partitioned survival" in first
    assert "`share survival(os) - survival(pfs)`" in first
    assert str(imported(root)).endswith("The model does not run, because of its partitioned survival.")


def test_a_node_that_nobody_reaches_is_refused_too():
    idle = state("Idle", 0, node("PartSA", "Curves", *CURVES, p=1))
    assert "partitioned survival" in errors(decision(markov("M", state("Alive", 1), idle, stop="_stage = 1")))


def test_the_commands_and_the_account_name_it_once(cli):
    root = decision(node("PartSA", "Drug", *CURVES), node("PartSA", "Usual", *CURVES))
    run = cli("run", write(root), "--json")
    (fault,) = run.json["diagnostics"]
    assert (run.exit_code, fault["code"]) == (1, "untranslated")
    assert "partitioned survival (PartSA), as at Drug" in fault["message"]
    account = cli("import", "model.trex", "--json").json["not_carried"]
    named = {entry["path"] for entry in account if "partitioned survival" in entry["what"]}
    assert named == {"the whole model", "Drug", "Usual"}


def test_the_authors_words_and_the_preference_of_every_file_are_no_sign_of_it():
    survival = end("Partitioned survival", "survival", let={"survival": 3}, Comment="PartSA", IsPartSA="false")
    assert values(decision(survival), partSASurvivalTimeUnit=1) == [3]
