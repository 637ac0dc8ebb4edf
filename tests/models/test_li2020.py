"""The shipped model gives Tables 6 and 7 of Li 2020, on screening for esophageal cancer."""

import pytest
from folders import ROOT

import sojourn

PAGE = (ROOT / "docs" / "models.md").read_text(encoding="utf-8").replace("−", "-")

# For 100,000 people. The cost is in millions of USD, and the QALYs are in thousands.
TABLES = """
    age  strategy    cases   deaths    cost     qaly
    40   Non_scr   1010.62   776.76   40.02  1655.24
    40   Scr_nfol   711.21   555.45   35.14  1655.59
    40   Scr_fol    708.61   553.32   35.17  1655.69
    45   Non_scr   1010.04   778.32   40.63  1557.40
    45   Scr_nfol   719.08   587.97   38.65  1557.31
    45   Scr_fol    708.81   579.22   38.78  1557.68
    50   Non_scr    994.97   766.49   40.52  1437.30
    50   Scr_nfol   726.70   642.84   44.85  1436.15
    50   Scr_fol    701.17   619.77   45.29  1437.07
    55   Non_scr    962.42   746.15   39.83  1295.22
    55   Scr_nfol   748.82   767.25   58.84  1291.50
    55   Scr_fol    691.03   709.45   60.30  1293.66
    60   Non_scr    857.84   649.89   35.20  1120.73
    60   Scr_nfol   720.35   829.78   70.82  1114.21
    60   Scr_fol    637.03   738.52   74.17  1117.47
    65   Non_scr    710.26   512.38   28.49   908.42
    65   Scr_nfol   696.12   952.77   95.20   896.88
    65   Scr_fol    576.12   806.34  103.19   901.82
"""
UNITS = {"cases": 1, "deaths": 1, "cost": 1_000_000, "qaly": 1000}

# Of screening with follow-up, in USD per QALY.
ICERS = """
    age  against        icer
    40   Non_scr   -10942.57
    45   Non_scr    -6611.73
    40   Scr_nfol     299.57
    45   Scr_nfol     359.67
    50   Scr_nfol     471.63
    55   Scr_nfol     675.76
    60   Scr_nfol    1026.61
    65   Scr_nfol    1617.72
"""


def rows(table):
    return [pytest.param(*line.split(), id="-".join(line.split()[:2])) for line in table.strip().splitlines()[1:]]


@pytest.fixture(scope="module")
def results():
    found = sojourn.load("li2020_screening").run().to_dict()["results"]
    return {(row["subgroup"].removeprefix("age_"), row["strategy"]): row for row in found}


@pytest.mark.parametrize(("age", "strategy", *UNITS), rows(TABLES))
def test_totals(results, age, strategy, cases, deaths, cost, qaly):
    totals = [results[age, strategy]["payoffs"][payoff] / unit for payoff, unit in UNITS.items()]
    assert totals == pytest.approx([float(cell) for cell in (cases, deaths, cost, qaly)], abs=0.013)
    ours = dict(zip(UNITS, totals, strict=True))
    cells = {"cost": cost, "qaly": qaly, "cases": cases, "deaths": deaths}
    assert " | ".join([f"`{strategy}`", *(f"{ours[name]:.3f} ({cell})" for name, cell in cells.items())]) in PAGE


@pytest.mark.parametrize(("age", "against", "icer"), rows(ICERS))
def test_icers(results, age, against, icer):
    ours, theirs = results[age, "Scr_fol"]["payoffs"], results[age, against]["payoffs"]
    found = (ours["cost"] - theirs["cost"]) / (ours["qaly"] - theirs["qaly"])
    assert found == pytest.approx(float(icer), rel=0.002)
    assert f"`{against}` | {found:,.2f} | {float(icer):,.2f} |" in PAGE
