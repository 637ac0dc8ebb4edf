"""Workbooks with survival curves are edited, recalculated by LibreOffice, and held against the engine."""

import pytest
from office import differing_cells, edited, needs_office, recalculate, results_in, sheets_of

import sojourn
from sojourn.workbook.worksheets import ALL_PASS

DATA = """
cycle 3 months
horizon 12 years
timing start
payoff years
param first_age = 62.3
param scale = 2
param hr = 0.7
param wanes = 2
param join = 1.1
param until = 5
param slope = 2.75
param first, second = 0.1, 0.2 ~ mvnormal(cov=[[0.0123, 0.001], [0.001, 0.04]])
table life
    age    qx
    60-64  0.01
    65-69  0.05
    70     0.2
    71     1
param life.qx ~ normal(sd=0.001)
table line interpolate clamp
    age  qx
    63   0.02
    66   0.021
    70   0.6
    90   1
table both key sex, age
    sex  age    qx
    f    50-64  0.01
    f    65+    0.03
    m    60-66  0.02
    m    67+    0.07
table km
    months  alive
    0       1
    6       0.8
    17      0.45
    30      0.4
table arms key arm, years
    arm  years  alive
    a    0.5    0.9
    a    2      0
    b    1      0.7
    b    7      0.6
let control = loglogistic(shape=1.5 + first, scale=scale)
let population = life_table(life.qx, first_age)
let os = at_least(waning(hazard_ratio(control, hr), control, start=wanes, end=4), population)
let trial = joined(steps(km.alive, unit="months"), control, at=join)
let fitted = spline(gamma=[-2.08, slope, 0.229], knots=[-1.62, 0.57, 1.91])
"""
CHAIN = """
track man = 0 in 0 .. 1
start Well
state Well
    years = restricted_mean(os, _time) + survival(os) + hazard(control)
    -> Ill: 0.1
        set man = 1
    -> Ill: 0.02
    -> Late: 0.05
    -> Well: #
state Ill
    tunnels 6
    years = 1 per year
    -> Dead at curve joined(os, life_table(both.qx, first_age, if(man, "m", "f")), at=join)
    -> Dead at curve cured(0.2, at_least(trial, exponential(rate=0.3))) since entry
    -> Ill: #
state Late
    years = 2 per year
    -> Dead at curve mixture(0.4, gengamma(mu=-2, sigma=0.3 * scale, Q=0.8), gamma(shape=2, rate=9))
    -> Dead at curve competing(life_table(line.qx, first_age), population, steps(arms.alive, "a"))
    -> Late: #
state Dead absorbing
"""
READINGS = [
    *(f"{reading}({curve}, until)" for reading in ("survival", "restricted_mean") for curve in ("os", "trial")),
    *(f"median({curve})" for curve in ("os", "trial", "fitted", "mixture(0.3, os, fitted)", "population")),
    'median(steps(km.alive, unit="months"))',
    'survival(steps(arms.alive, "b"), until) + survival(steps(arms.alive, "a"), until)',
    "restricted_mean(life_table(line.qx, first_age), until + 30)",
    'restricted_mean(time_ratio(os, scale), 3) + survival(life_table(both.qx, first_age, "m"), until)',
    "hazard(os, until) + hazard(population, until) + survival(population, 20)",
    "median(hazard_ratio(gengamma(mu=1, sigma=scale, Q=-0.4), hr))",
]
OUTCOMES = "start A\nstate A absorbing\n    years = 1\n"
OUTCOMES += "".join(f"outcome o{number} = {reading}\n" for number, reading in enumerate(READINGS))
MODELS = {"chain": DATA + CHAIN, "outcomes": DATA + OUTCOMES}
INPUTS = {"first_age": 60.7, "scale": 3.1, "hr": 0.5, "wanes": 0.6, "join": 2.2, "until": 6.9, "slope": 3}
# The changes in the sheet, the same as changes of the model's text, and the same as `--set`.
CHANGES = {
    "none": ({}, {}, {}),
    "inputs": (INPUTS, {}, INPUTS),
    "cells": (
        {("life_qx", 1): 0.4, ("line_qx", 1): 0.3, ("both_qx", 2): 0.5, ("km_alive", 1): 0.5},
        {"69  0.05": "69  0.4", "0.021": "0.3", "66  0.02": "66  0.5", "6       0.8": "6       0.5"},
        {},
    ),
}
FAULTS = {
    "past the rows": ("outcomes", {"until": 400}, "cannot follow a time past the rows"),
    "far median": ("outcomes", {"hr": 0.01}, "cannot follow the median"),
    "a key": ("outcomes", {("life_from", 1): 66, ("life_to", 0): 66}, "keys of this table must stay"),
    "rising steps": ("outcomes", {("km_alive", 2): 0.9}, "cannot rise"),
    "too young": ("chain", {"first_age": 55}, "key must lie in its table"),
    "no probability": ("chain", {("life_qx", 0): 1.2}, "No results"),
}


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    """Each model's sheets as written, and as recalculated after each change."""
    folder = tmp_path_factory.mktemp("curves")
    for name, text in MODELS.items():
        sojourn.loads(text).workbook().save(folder / f"{name}.xlsx")
    cases = {(name, key): (name, change[0]) for name in MODELS for key, change in CHANGES.items()} | FAULTS
    files = [edited(folder / f"{c[0]}.xlsx", folder / f"edited{n}.xlsx", c[1]) for n, c in enumerate(cases.values())]
    written = {name: sheets_of(folder / f"{name}.xlsx") for name in MODELS}
    return written | dict(zip(cases, map(sheets_of, recalculate(files, folder)), strict=True))


@needs_office
@pytest.mark.parametrize("key", CHANGES)
@pytest.mark.parametrize("name", MODELS)
def test_the_results_are_the_engines(books, name, key):
    sheets, text = books[name, key], MODELS[name]
    for old, new in CHANGES[key][1].items():
        text = text.replace(old, new)
    [result] = sojourn.loads(text, set=CHANGES[key][2]).run().to_dict()["results"]
    assert sheets["Results"][1][0] == ALL_PASS
    assert results_in(sheets)[0][0][1] == pytest.approx(result["payoffs"]["years"], rel=1e-9)
    if name == "outcomes":
        assert sheets["Outcomes"][-1][1:] == pytest.approx(list(result["outcomes"].values()), rel=1e-9)


@needs_office
@pytest.mark.parametrize("name", MODELS)
def test_every_cell_is_saved_with_its_value(books, name):
    assert differing_cells(books[name], books[name, "none"])[:5] == []


@needs_office
@pytest.mark.parametrize("key", FAULTS)
def test_a_change_that_it_cannot_follow_gives_a_message_and_no_number(books, key):
    assert FAULTS[key][2] in books[key]["Results"][1][0]
    assert results_in(books[key])[0][0][1] == "invalid"


@needs_office
def test_a_covariance_matrix_is_given_once(books):
    assert [row[:3] for row in books["chain"]["Inputs"] if "0.0123" in str(row)] == [["(1) first", 0.0123, 0.001]]


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ("median(hazard_ratio(gamma(shape=2, rate=1), 0.01))", "median of this curve"),
        ("restricted_mean(os, 9e4)", "rows"),
    ],
)
def test_a_reading_that_it_cannot_hold_is_refused(reading, words):
    with pytest.raises(sojourn.ModelError, match=f"workbook cannot hold .*{words}"):
        sojourn.loads(f"{DATA}start A\nstate A absorbing\n    years = 1\noutcome o = {reading}").workbook()
