"""The audit compares the cohort's deaths with the life table's. Its figures are held against a naive loop."""

import math
import re
from functools import partial

import pytest
from audit_models import LIFE, changed, markov, partitioned

SLOW = "exponential(rate=0.05)"  # below the life table's hazard from the age of 80
BY_SEX = """\
table both key sex, age
    sex    age   qx
    men    0-79  0.04
    men    80+   0.12
    women  0-79  0.02
    women  80+   0.06
let men = life_table(both.qx, 60, "men")
let women = life_table(both.qx, 60, "women")
"""
SUBGROUPS = 'subgroup Men\n    let sex = "men"\nsubgroup Women\n    let sex = "women"\n'
POPULATION = "life_table(life.qx, 60)"


@pytest.fixture
def audit(only):
    return partial(only, "general_population")


def life_years(hazard):
    alive, years = 1.0, 0.0
    for quarter in range(160):
        after = alive * math.exp(-hazard(quarter / 4) / 4)
        alive, years = after, years + (alive + after) / 8
    return years


def of_population(year):
    return -math.log(1 - LIFE[60 + int(year // 10) * 10])


def one_state(branch, *edits):
    """A Markov chain in which this branch is the only way to death."""
    text = markov("    -> Ill at curve treated\n    -> Dead at curve population", f"    -> Dead{branch}")
    return changed(*edits, text=text)


@pytest.mark.parametrize("text", [partitioned(SLOW), one_state(f" at curve {SLOW}"), one_state(" at rate 0.05")])
def test_it_says_from_when_how_many_and_what_it_is_worth(audit, text):
    lived, floored = life_years(lambda _: 0.05), life_years(lambda year: max(0.05, of_population(year)))
    found = audit(text)
    assert found["outcome"] == "failed"
    assert "From year 20, at age 80, patients in strategy `Usual`" in found["detail"]
    assert f"{math.exp(-1):.1%} are alive" in found["detail"]
    assert f"take {lived - floored:.3g} from their {lived:.5g} life years" in found["detail"]
    assert "`at_least(" in found["detail"]


def test_the_year_is_that_of_the_cycle_in_which_the_hazards_cross(audit):
    def mean_hazard(year):
        return (math.log(1 + (year + 0.25) / 2) - math.log(1 + year / 2)) * 4

    text = partitioned("loglogistic(shape=1, scale=2)", "80-89  0.08", "80-89  0.03", "90-99  0.2", "90-99  0.03")
    crossing = next(k / 4 for k in range(80, 160) if mean_hazard(k / 4) < -math.log(0.97))
    assert crossing % 1
    assert f"From year {crossing:.3g}, at age {60 + crossing:.3g}" in audit(text)["detail"]


def test_a_cohort_of_any_size_has_the_same_figures(audit):
    assert audit(partitioned(SLOW) + "cohort 1000\n")["detail"] == audit(partitioned(SLOW))["detail"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (partitioned("hazard_ratio(population, 0.9)"), "From the start, at age 60"),
        (partitioned("joined(exponential(rate=0), population, at=4)"), "From the start, at age 60, until year 4,"),
        (partitioned(SLOW, POPULATION, "of(60)") + "let of(age) = life_table(life.qx, age)\n", "at age 80"),
        (partitioned(SLOW, f"let population = {POPULATION}", f"outcome norm = median({POPULATION})"), "at age 80"),
        (partitioned(SLOW, "90-99  0.2", ""), "at age 80"),
        (partitioned("exponential(rate=0.07)", POPULATION, "mixture(0.5, men, women)") + BY_SEX, "at age 80"),
        (one_state(" at rate 0.06 * frail") + "trait frail ~ uniform(0.9, 1)", "less likely to die"),
        (
            one_state(" at curve hazard_ratio(population, 0.5)", ", 60)", ", age)") + "trait age ~ uniform(60, 60)",
            "less likely to die",
        ),
    ],
    ids=["ratio", "early", "function", "outcome", "table ends", "mixture", "simulated", "age by person"],
)
def test_it_finds_the_life_table_wherever_it_is(audit, text, said):
    found = audit(text)
    assert found["outcome"] == "failed" and said in found["detail"], found["detail"]


@pytest.mark.parametrize(
    "os", ["exponential(rate=0.07)", "competing(exponential(rate=0.07), hazard_ratio(population, 0))"]
)
def test_each_subgroup_has_its_own_table(audit, os):
    text = partitioned(os, POPULATION, "life_table(both.qx, 60, sex)") + BY_SEX.split("let")[0]
    women_first = 'subgroup Women\n    let sex = "women"\nsubgroup Men\n    let sex = "men"\n'
    [fault] = audit(text + women_first)["faults"]
    assert "From year 20, at age 80, patients in strategy `Usual`, subgroup `Men`" in fault["message"]


YEARLY = ("cycle 3 months", "cycle 1 year")
GRADED = "table graded\n    age  qx\n" + "".join(f"    {a}  {0.006 * 1.1 ** (a - 60):.5f}\n" for a in range(60, 106))
BY_YEAR = (POPULATION, "life_table(graded.qx, 60)")


@pytest.mark.parametrize(
    "text",
    [
        partitioned(f"at_least({SLOW}, population)"),
        partitioned("population"),
        partitioned("hazard_ratio(population, 1.5)"),
        partitioned("joined(exponential(rate=1), exponential(rate=0.01), at=8)"),
        partitioned("joined(exponential(rate=0), population, at=2)", *YEARLY),
        partitioned("mixture(0.3, men, women)") + BY_SEX,
        partitioned("mixture(0.3, hazard_ratio(men, 1.1), women)") + BY_SEX,
        partitioned("women", POPULATION, "mixture(0.5, men, women)") + BY_SEX + "outcome norm = median(population)",
        partitioned("life_table(both.qx, 60, sex)") + BY_SEX + SUBGROUPS,
        partitioned("life_table(life.qx, 60)", "let population = life_table(life.qx, 60)", "outcome n = median(old)")
        + "let old = life_table(life.qx, 80)",
        one_state(": graded.qx[60 + _time] / 4", *BY_YEAR) + GRADED,
        one_state(" at rate graded.qx[60 + _time]", *BY_YEAR) + GRADED,
        one_state(": 1 - (1 - graded.qx[60 + _time]) ^ 5", *BY_YEAR, "3 months", "5 years") + GRADED,
        one_state(": graded.qx[60.5 + _time]", *BY_YEAR, *YEARLY, "qx, 60)", "qx, 60.5)") + GRADED,
        one_state(" at curve hazard_ratio(population, frail)") + "trait frail ~ uniform(1, 1.01)",
        one_state(" at curve population", "state Well", "state Well\n    inflow 0.1"),
    ],
    ids=range(16),
)
def test_what_only_looks_like_it_passes(audit, text):
    found = audit(text)
    assert found["outcome"] == "passed", found["detail"]


def test_a_tail_that_hardly_matters_is_told_of(audit):
    found = audit(partitioned("joined(exponential(rate=1), exponential(rate=0.001), at=8)"))
    assert re.search(rf"From year 8, .* {math.exp(-8):.4%} are alive.* too little to matter", found["detail"])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (partitioned(SLOW, f"let population = {POPULATION}", ""), "`at_least(os, life_table(life.qx, 63))`"),
        (
            markov("Ill at curve treated", "Ill at curve population", "Dead at curve population", "Dead at rate 0.001"),
            "no `life_table`",
        ),
        (partitioned(SLOW, "40 years", "2 years"), "too short"),
        (partitioned(SLOW, "qx, 60)", "qx, 30)"), "no hazard for these people"),
    ],
    ids=["no table", "a table of incidence", "short", "outside the table"],
)
def test_it_says_why_it_cannot_compare(audit, text, said):
    found = audit(text)
    assert found["outcome"] == "not_applicable" and said in found["detail"], found["detail"]
