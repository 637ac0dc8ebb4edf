"""Wang's calibration: two seeds against each other, and the figures of docs/models.md against a plain trace."""

import math

import numpy as np
import pytest
from acceptance import WANG, misses, output_of
from folders import ROOT

import sojourn

PAGE = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
LESIONS = {"mild": "mD", "moderate": "MD", "severe": "SD"}


@pytest.fixture(scope="module")
def fits():
    return output_of(WANG), sojourn.load("wang2019_natural_history").calibrate(2, draws=2000, workers=1).to_dict()


def by_trace(targets, scenario):
    trace = sojourn.load("wang2019_natural_history", scenario=scenario).trace().to_dict()["traces"][0]
    counts = dict(zip(trace["states"], np.array(trace["counts"])[:-1].T, strict=True))
    alive, values = 100_000 - counts["Dead"], []
    for target in targets:
        first = int(target["key"][:2]) - 15
        band = slice(first, None if target["key"].endswith("+") else first + 5)
        found = (
            counts[LESIONS[target["measure"]]] if target["measure"] in LESIONS else np.array(trace["payoffs"]["cases"])
        )
        values.append(found[band].sum() / alive[band].sum())
    return np.array(values)


def test_the_case_holds(fits):
    assert misses(WANG, fits[0]) == []


def test_two_seeds_agree_and_the_page_gives_their_figures(fits):
    first, second = fits
    assert min(first["effective_size"], second["effective_size"]) >= 1000
    assert first["best"] == pytest.approx(second["best"], rel=1e-3)
    for name, own in first["posterior"].items():
        other = second["posterior"][name]
        assert own["mean"] == pytest.approx(other["mean"], abs=3.5 * math.hypot(own["error"], other["error"]))
        row = next(line for line in PAGE.splitlines() if line.startswith(f"| `{name}` |")).replace("−", "-")
        best, low, high = map(float, row.replace(" to ", "|").split("|")[-4:-1])
        assert best == pytest.approx(first["best"][name], abs=0.05 * own["sd"])
        assert (low, high) == pytest.approx((own["low"], own["high"]), abs=0.25 * own["sd"])

    targets, columns = first["targets"], []
    assert [target["base"] for target in targets] == pytest.approx(by_trace(targets, None), rel=1e-9)
    seen = np.array([target["observed"] for target in targets])
    people = np.array([3000 if target["measure"] in LESIONS else 100_000 for target in targets])
    for values in (by_trace(targets, "as_printed"), by_trace(targets, None)):
        errors = abs(values / seen - 1)
        deviance = 2 * people @ (seen * np.log(seen / values) + (1 - seen) * np.log((1 - seen) / (1 - values)))
        columns.append(
            [f"{np.median(errors):.0%}", f"{(errors < 0.2).sum()}", f"{errors.max():.0%}", f"{deviance:,.0f}"]
        )
    assert first["deviance"] == pytest.approx(deviance, abs=0.01)
    assert [pair for pair in zip(*columns, strict=True) if "| {} | {} |".format(*pair) not in PAGE] == []
