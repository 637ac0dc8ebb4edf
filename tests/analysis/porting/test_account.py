"""The account lists whatever is left out, and a refusal names its cause."""

from pathlib import Path

import pytest
from trex import (
    both,
    chance,
    decision,
    distribution,
    end,
    errors,
    halving,
    imported,
    jump,
    markov,
    node,
    state,
    table,
    tag,
    tracker,
    variable,
    write,
)

import sojourn


def account(*model, **preferences):
    return " ".join(str(imported(*model, **preferences)).split()).partition("Not carried over")[2]


def faults(file):
    with pytest.raises(sojourn.ModelError) as fault:
        sojourn.load(file)
    return [each for each in fault.value.diagnostics if each.severity == "error"]


def test_a_file_that_is_wholly_read_loses_nothing():
    model = halving(NameID="Node1"), variable("x", ShowInTree="false")
    assert account(*model, fontNode_1="Arial", maximumCost=5, useMaximumCost="false").startswith(" - Nothing.")


def test_an_unknown_element_or_attribute_is_listed_wherever_it_stands():
    root = decision(halving(label="Life", Novel="secret"), halving(label="Other", Novel="secret", Blank=""))
    next(root.iter("StateReward")).append(tag("Bonus", Value="secret"))
    next(root.iter("Prob")).text = "secret"
    rows = table("t", {1: 1})
    rows[0].set("Weight", "secret")
    model = root, rows, tag("Gadget", tag("Inner"), Code="secret")
    found = account(*model)
    assert "The attribute `Novel` of `Node`, which the import does not know, at `Life` and `Other`." in found
    assert "The element `Bonus`, which the import does not know, at `Alive`." in found
    assert all(words in found for words in ("`Weight` of `Row`", "`Gadget`", "`text` of `Prob`"))
    assert not any(word in found for word in ("secret", "Inner", "Blank"))
    assert len(imported(*model).to_dict()["not_carried"]) == 5
    assert any("`Novel`" in each.message for each in sojourn.load("model.trex").diagnostics)


def test_known_omissions_are_in_a_modeller_s_words_and_warn_nobody():
    rows = table("unused", dict.fromkeys(range(9), 1))
    entries = (
        tag("CalibrationSets", tag("Targets", Name="Prevalence")),
        rows,
        variable("x", None, 5),
        variable("y", 1, 2),
    )
    root = halving(rewards=("x", "x", 0), stop={1: "_stage = 3", 2: "_stage = 9"}, let={"x": 1})
    found = account(root, *entries, storedAbstract_0_UserName="Main tornado", monteNumSamples=5, newSwitch="secret")
    expected = ["Calibration set-ups", "Stored analyses: `Main tornado`", "Settings of analyses", "Stop rules that"]
    expected += [
        "Preferences that the import does not know: `newSwitch`",
        "without a low end",
        "root: `y`.",
        "`unused`",
    ]
    assert [words for words in expected if words not in found] == []
    assert "secret" not in found
    assert not sojourn.load("model.trex").diagnostics


def test_amounts_that_stand_where_they_do_not_count_are_listed():
    chain = markov("M", state("Well", 1, jump("Well", 1, label="Stay", pay=5)), stop="_stage = 1")
    found = account(decision(chain, chance("Tree", jump("Well", 1, reward=3, label="Moved"))))
    assert "only rewards count, at `Stay`." in found
    assert "only payoffs count, at `Moved`." in found


def test_one_kind_of_loss_is_said_once_but_recorded_for_each_place():
    names = [f"p{number}" for number in range(10)]
    root = halving(("+".join(names),) * 3, let=dict.fromkeys(names, "_stage"))
    model = root, *(variable(name, 1, 2) for name in names)
    assert "At the root's p0, p1, p2, p3, p4, p5, p6 and 3 more: the sensitivity range" in account(*model)
    assert account(*model).count("sensitivity range") == 1
    assert [each["path"] for each in imported(*model).to_dict()["not_carried"]] == [f"the root's {n}" for n in names]
    assert len(sojourn.load("model.trex").diagnostics) == 1


def test_formulas_that_fail_for_one_reason_are_one_entry():
    found = account(decision(end("A", 'User("a")'), end("B", 'User("b")')))
    assert found.startswith(' - At A; B: `User("a")` and `User("b")`: it calls Python. The model')


def test_what_must_be_mended_comes_first_and_what_changes_no_total_last():
    root = decision(halving(("x",) * 3), end("B", 'User("b")'), let={"x": "_stage"})
    found = account(root, variable("x", 1, 2), monteNumSamples=5, newSwitch="true")
    words = ["calls Python", "the sensitivity range", "`newSwitch`", "Also left out", "Settings of analyses"]
    assert sorted(words, key=found.index) == words


def test_the_guess_with_the_largest_change_comes_first():
    root = decision(end("A", "100 + Int(-0.5)"), end("B", "t[9]"), end("C", "10 + Debug(1)"))
    text = str(imported(root, table("t", {1: 1})))
    words = ["A key outside", "`Debug`", "`Int`"]  # by 100%, 9% and 1%
    assert sorted(words, key=text.index) == words


def test_a_long_list_of_names_is_whole_in_json():
    names = [f"v{number}" for number in range(6)]
    model = end("A", 1), *(variable(name, 1, 2) for name in names)
    assert "at the root: `v0`, `v1`, `v2` and 3 more." in account(*model)
    assert [each["names"] for each in imported(*model).to_dict()["not_carried"]] == [names]


def test_names_without_a_line_are_in_a_comment_or_the_account():
    root = decision(chance("A", end("a", "p", 1), master=1, CloneMasterName="Course"), let={"p": "dist_p"})
    model = root, distribution("dist_p", "Beta", alpha=1, beta=1), variable("planned")
    assert "// p: dist_p\n" in imported(*model).text
    assert "// planned, without a definition\n" in imported(*model).text
    assert "clone masters that have no copies: `Course`." in account(*model)


def test_a_node_that_is_not_translated_is_said_to_be_lost_whole():
    assert "At A: the whole node, as Sojourn has no node" in account(decision(node("DES", "A"), end("B", 1)))


def test_all_traits_make_one_error_where_a_cohort_is_asked_for():
    drawn = [distribution(name, None, n, "Sample1stOrderTrials", mean=0, stddev=1) for n, name in enumerate("ab", 1)]
    with pytest.raises(sojourn.ModelError) as fault:
        sojourn.load(write(end("A", "a + b"), *drawn)).run()
    messages = [each.message for each in fault.value.diagnostics if each.severity == "error"]
    assert messages == ["`a` and `b` differ from person to person, so this model must be simulated."]


def test_a_link_to_a_database_is_named_without_its_details():
    rows = table("t", {1: 1})
    options = {"user": "secret", "password": "secret", "query": "select secret"}
    rows.extend(tag("DataProviderOptions", key=key, value=value) for key, value in options.items())
    result = imported(end("A", "t[1]"), rows, TreePassword="secret")
    assert "Links to databases" in str(result)
    assert "secret" not in str(result) + result.text + str(result.to_dict())


def test_undefined_variables_are_one_list_that_shrinks_as_they_are_filled_in():
    first = chance("A", end("a", "cost + Cost + x", "p"), end("b", "here", "#"), let={"x": "x + 1"})
    model = (
        decision(first, end("B", "here + cost", let={"here": 1}), let={"idle": "nowhere"}),
        variable("p", Label="Risk"),
    )
    for file in both(*model):
        (fault,) = faults(file)
        assert (fault.code, fault.message) == ("undefined", "4 variables are not defined: `cost`, `here`, `p` and `x`.")
    source = Path("model.sjn")
    assert "// Risk\nlet p = untranslated(" in source.read_text()
    placeholder = 'untranslated("", "TreeAge\'s file does not define it")'
    source.write_text(source.read_text().replace(placeholder, "0.5", 3))
    assert [fault.message for fault in faults(source)] == ["`x` is not defined."]
    source.write_text(source.read_text().replace(placeholder, "1"))
    assert [arm["payoffs"]["payoff_1"] for arm in sojourn.load(source).run().to_dict()["results"]] == [1.75, 1.5]


@pytest.mark.parametrize("formula", ["GlobalNGet(1; _trial; 1)", 'GlobalNExport(1; "a")', "Global(1; 1)", "globaln(1;"])
def test_global_matrices_are_named_first_whatever_their_arguments(formula):
    model = decision(end("A", f"n + {formula}", sets={"n": "_trial"})), tracker("n")
    for file in both(*model):
        assert f"global matrices (`{formula.partition('(')[0]}`)" in faults(file)[0].message
    assert errors(*model).count("global matrices") == 1
    assert str(imported(*model)).endswith("because of its global matrices.")


def infection(risk):
    well = state("Well", "#", jump("Ill", risk, sets={"n": "n + 1"}), jump("Well", "#", sets={"n": "n + 0.3"}))
    return markov("M", well, state("Ill", 0.1, jump("Ill", 1), rewards=("n", "n", 0)), stop="_stage = 3"), tracker("n")


@pytest.mark.parametrize(
    ("risk", "switch"),
    [
        ("0.5 * StateProb(2)", "true"),
        ("0.5 * StateProb(2)", None),
        ("_parallel_trials_clock", None),
        ("1 / _trial", "true"),
    ],
)
def test_parallel_trials_are_named_first(risk, switch):
    for file in both(*infection(risk), monteRunParallelTrials=switch):
        assert "runs as parallel trials" in faults(file)[0].message


def test_neither_is_blamed_for_another_fault():
    assert "parallel" not in errors(*infection("missing"), monteRunParallelTrials="true")
    assert imported(*infection(0.1), monteRunParallelTrials="true").ok
    root = decision(end("A", "x + missing", let={"x": 1}), let={"x": "GlobalN(1; 1; 1)"})
    assert "global" not in errors(root)


@pytest.mark.parametrize(
    ("other", "is_a_guess"),
    [({"mainPayoff": 2}, True), ({"wccEnabled": "true"}, True), ({"mainPayoff": 1, "wccEnabled": "false"}, False)],
)
def test_which_set_of_preferences_applies_is_a_guess_if_they_differ(other, is_a_guess):
    def preferences(settings):
        return tag("PreferenceSet", *(tag("Preference", Name=name, Value=value) for name, value in settings.items()))

    result = imported(end("A", {1: 1, 2: 2}), preferences({"mainPayoff": 1}), preferences(other))
    assert "maximize payoff_1" in result.text
    assert ("several sets of preferences" in str(result)) == is_a_guess


def test_global_discounting_of_a_transition_reward_is_a_guess_with_a_size():
    root = markov("M", state("A", 1, jump("A", 1, reward=100)), stop="_stage = 3")
    (guess,) = imported(root, useGlobalDiscounting="true", globalDiscountingDiscountRate1=0.25).to_dict()["guesses"]
    assert guess["change"] == pytest.approx(1 - 1 / 1.25)


def test_annuity_and_distsamp_are_guesses():
    result = imported(end("A", "Annuity(0.25; 3) + 0 * DistSamp(1)"), distribution("d", None, mean=1, stddev=1))
    annuity, distsamp = result.to_dict()["guesses"]
    assert annuity["change"] == pytest.approx(1 - 1 / 1.25)
    assert "`DistSamp`" in distsamp["rule"]


def test_the_or_in_treeages_own_stop_rule_is_no_guess():
    root = markov("M", state("A", 1, rewards=(1, 1, 0)), stop="_stage > 10 & (_stage > 100 | _stage_reward < .001)")
    assert "`|`" not in str(imported(root))


def test_a_file_that_is_run_directly_warns_of_within_cycle_correction():
    root = markov("M", state("A", 1, rewards=(0, 0, "_stage"), parts=("Startup", "Fixed", "Rate")), stop="_stage = 3")
    (warning,) = sojourn.load(write(root, wccEnabled="true")).diagnostics
    assert "Within-cycle correction" in warning.message


@pytest.mark.parametrize("rate", [None, "Sample1stOrderTrials"])
def test_the_imports_own_lines_give_no_warnings(rate):
    entries = distribution("d", "Table", 1, rate, table="t"), distribution("e", "Dirichlet", 2, rate, a="List(1; 3)")
    root = chance("A", end("a", "d", "Dist(2; 1)"), end("b", 0, "#"))
    result = imported(root, *entries, table("t", {1: 0.25, 3: 0.75}))
    assert result.ok
    assert [each.message for each in result.diagnostics if each.code == "unused"] == []


def test_totals_of_head_counts_are_not_headed_per_person():
    new = state("New", None, jump("A", 10), NodeSubtype="EntryNode")
    for states in ([state("A", 1, rewards=(1, 1, 0)), new], [state("A", 500, rewards=(1, 1, 0))]):
        model = sojourn.load(write(markov("M", *states, stop="_stage = 2", ProbCoherency="Allow")))
        assert "Totals for the whole cohort" in str(model.run())
        assert not model.diagnostics


def test_loose_text_after_an_element_is_listed():
    root = decision(end("A", 1))
    root[0].tail = "a stray remark"
    assert "`text`" in str(imported(root))
