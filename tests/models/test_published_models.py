"""docs/models.md gives the figures that the burden model and Xia's model come to, beside the papers' own."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
from folders import TESTS

import sojourn

PAGE = " ".join((TESTS.parent / "docs" / "models.md").read_text(encoding="utf-8").split())

# From the paper's Table 3 and text: men in 2013 and 2030, then women.
BURDEN = {
    "Years of life lost, thousands": ("years_lost", 1e3, (1948.66, 2607.73, 798.72, 756.41)),
    "Years with disability, thousands": ("years_disabled", 1e3, (177.96, 219.25, 78.05, 67.34)),
    "DALYs, thousands": ("dalys", 1e3, (2126.62, 2826.99, 876.77, 823.74)),
    "Expenditure, billion USD": ("expenditure", 1e9, (3.02, 8.89, 1.22, 2.37)),
    "Prevalence per 100,000": ("prevalence", 1e-5, (81.97, 96.39, 38.92, 31.57)),
    "DALYs per 100,000": ("daly_rate", 1e-5, (302.89, 384.31, 131.21, 115.91)),
}


def measures(model):
    return {trace["subgroup"]: trace["measures"] for trace in model.trace().to_dict()["traces"]}


def span(values, style=",.0f"):
    return f"{min(values):{style}} to {max(values):{style}}"


@pytest.fixture(scope="module")
def burden():
    return measures(sojourn.load("li2020_burden"))


def ours(burden, name, unit):
    return np.array([burden[sex][name][year - 2012] for sex in ("male", "female") for year in (2013, 2030)]) / unit


@pytest.mark.parametrize("title", BURDEN)
def test_the_burden_table(burden, title):
    name, unit, printed = BURDEN[title]
    cells = (f"{value:.2f} ({paper:.2f})" for value, paper in zip(ours(burden, name, unit), printed, strict=True))
    assert f"| {title} | {' | '.join(cells)} |" in PAGE


def test_the_distance_from_all_of_table_3(burden):
    gaps = []
    for expect in json.loads((TESTS / "cases" / "papers" / "li2020_burden.json").read_text(encoding="utf-8"))["expect"]:
        sex, name, stage = re.fullmatch(r"traces\[subgroup=(\w+)\].measures.(\w+)\[(\d+)\]", expect["path"]).groups()
        gaps += [burden[sex][name][int(stage)] / expect["value"] - 1] * (name != "expenditure")
    assert f"{len(gaps)} cells of Table 3, ours differ by {span(gaps, '+.2%')}".replace("-", "−") in PAGE


def test_the_distance_from_the_printed_rates(burden):
    gaps = [ours(burden, name, unit) / printed - 1 for name, unit, printed in BURDEN.values() if unit < 1]
    assert f"rates are {span(np.ravel(gaps), '.1%')} higher" in PAGE
    assert f"rates up to {np.max(gaps):.1%} too high" in PAGE


def test_the_burden_as_the_text_describes_it(burden):
    described = measures(sojourn.load("li2020_burden", scenario="as_described"))
    falls = [1 - np.divide(described[sex]["dalys"], burden[sex]["dalys"])[1:] for sex in burden]
    assert f"{span(np.ravel(falls), '.0%')} fewer DALYs" in PAGE


def test_xia():
    model = sojourn.load("xia2021_screening")
    rows = model.run().to_dict()["results"]
    assert model.diagnostics == ()
    assert [row["strategy"] for row in rows if row["best"]] == ["Every_2"] * 6
    totals = np.array([[row["payoffs"]["cost"], row["payoffs"]["qaly"]] for row in rows]).reshape(6, 6, 2)
    cost, qaly = (totals[:, 1:] - totals[:, :1]).reshape(-1, 2).T
    # From 60 on, the rarer schedules come to the same single screen.
    steps = [b - a for age in totals for a, b in pairwise(age[1:]) if not np.allclose(a, b, rtol=1e-12)]
    assert f"| QALYs gained | {span(qaly)} | 1,087 to 10,362 |" in PAGE
    assert f"| Incremental cost, million USD | {span(cost / 1e6, '.1f')} | 3.3 to 22.8 |" in PAGE
    assert f"| ICER, USD per QALY | {span(cost / qaly)} | 1,343 to 3,035 |" in PAGE
    assert f"schedule | {span([step[0] / step[1] for step in steps])} | 1,087 to 4,511 |" in PAGE
