"""The source that a fit writes gives, in a model, the curves and the uncertainty that were fitted."""

import re
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from trials import write_trial

import sojourn
from sojourn.analysis.survival.trial import UNITS

COLUMNS = {"time": "time", "event": "died", "unit": "months"}


def read_curves(formulas):
    """A model in which each payoff is one formula."""
    lines = ['use "os.sjn"', *(f"payoff p{index}" for index in range(len(formulas))), "strategy All"]
    return sojourn.loads("\n".join(lines + [f"    p{index} = {each}" for index, each in enumerate(formulas)]))


def values(formulas):
    model = read_curves(formulas)
    assert not model.diagnostics
    return list(model.run().to_dict()["results"][0]["payoffs"].values())


@pytest.mark.parametrize(
    ("unit", "grouping"),
    [*((unit, {}) for unit in UNITS), ("weeks", {"by": "arm"}), ("days", {"by": "arm", "joint": True})],
)
def test_every_curve_is_the_one_that_was_fitted(cli, unit, grouping):
    at = [0.5, 12, 150]
    result = sojourn.fit(write_trial(arms="abc", people=120), **COLUMNS | {"unit": unit}, **grouping, at=at)
    result.save("os.sjn")
    assert cli("fmt", "--check", "os.sjn").exit_code == 0
    formulas, expected = [], []
    for fit in result.to_dict()["fits"]:
        for curve in fit["predictions"]:
            name = "_".join(filter(None, ["os", fit["family"], curve["group"]]))
            formulas += [*(f"survival({name}, {time * UNITS[unit]!r})" for time in at), f"median({name})"]
            expected += [*curve["survival"], curve["median"] * UNITS[unit]]
    assert values(formulas) == pytest.approx(expected, rel=1e-9)


def test_a_model_that_uses_one_curve_has_no_warnings_and_draws_its_standard_errors():
    result = sojourn.fit(write_trial(people=200), **COLUMNS, by="arm", joint=True)
    result.save("os.sjn")
    model = read_curves(["ln(cumulative_hazard(os_spline2_drug, 1) / cumulative_hazard(os_spline2_control, 1))"])
    psa = model.psa(4000, invalid="drop", workers=1)
    [row], fit = psa.to_dict()["results"], result.to_dict()["fits"][8]
    assert not model.diagnostics and {each.code for each in psa.diagnostics} <= {"draws-dropped", "no-comparison"}
    assert row["mean"]["p0"] == pytest.approx(fit["parameters"]["armdrug"], abs=0.01)
    assert row["sd"]["p0"] == pytest.approx(fit["se"]["armdrug"], rel=0.04)


def test_the_draws_of_every_family_agree_with_the_data_where_they_are_many():
    """A covariance with a wrong sign, scale or order would spread them far wider than Greenwood's formula does."""
    result = sojourn.fit(write_trial(people=300), **COLUMNS, at=[12])
    result.save("os.sjn")
    fits, [share] = result.to_dict()["fits"], result.to_dict()["groups"][0]["survival"]
    psa = read_curves([f"survival(os_{fit['family']}, 1)" for fit in fits]).psa(1000, invalid="drop", workers=1)
    ratios = np.array(list(psa.to_dict()["results"][0]["sd"].values())) / np.sqrt(share * (1 - share) / 600)
    assert ratios.min() > 0.7 and ratios.max() < 1.05


def test_the_warning_of_invalid_draws_gives_the_share_that_a_psa_drops():
    result = sojourn.fit(write_trial(people=20), **COLUMNS)
    result.save("os.sjn")
    [message] = [each.message for each in result.diagnostics if "below 0, and so" in each.message]
    share = float(re.search(r"([\d.]+)% of `spline3`", message)[1]) / 100
    psa = read_curves(["survival(os_spline3, 30)"]).psa(4000, invalid="drop", workers=1).to_dict()
    assert 0.02 < share == pytest.approx(psa["invalid_draws"] / 4000, abs=0.02)


def test_labels_become_distinct_names_and_no_text_escapes(cli):
    endings = {
        "HER2+": "HER2_plus",
        "HER2-": "HER2_minus",
        "<65": "under_65",
        "1": "1",
        "a b": "a_b_2",
        "a_b": "a_b",
        "log_rate": "log_rate",
        "???": "group",
        "对照": "对照",
        'x"\\\nlet evil = 1 //\u2028”': "x_let_evil_1",
    }
    data = write_trial("it's \u2028a trial.csv", endings, people=15)
    result = sojourn.fit(data, **COLUMNS, by="arm", joint=True, where='time > 0 or arm == "1"\n', at=[12])
    result.save("os.sjn")
    source = Path("os.sjn").read_text(encoding="utf-8")
    assert cli("fmt", "--check", "os.sjn").exit_code == 0
    assert not [line for line in source.splitlines() if line.startswith("let evil")]
    assert sha256(Path(data).read_bytes()).hexdigest() in source
    curves = result.to_dict()["fits"][0]["predictions"]
    found = values([f"survival(os_exponential_{endings[curve['group']]}, 1)" for curve in curves])
    assert found == pytest.approx([curve["survival"][0] for curve in curves], rel=1e-12)


@pytest.mark.parametrize(
    ("file", "name", "let"), [("pfs.sjn", None, "pfs"), ("2 fits.sjn", None, "curve_2_fits"), ("f.sjn", "os", "os")]
)
def test_the_names_start_with_the_files_or_the_one_given(file, name, let):
    sojourn.fit(write_trial(people=20), **COLUMNS).save(file, name=name)
    assert f"let {let}_weibull = weibull(" in Path(file).read_text(encoding="utf-8")


def test_the_steps_are_each_groups_kaplan_meier_curve(cli):
    Path("t.csv").write_text("time,died,arm\n2,1,a\n3,0,a\n5,1,a\n5,1,a\n8,0,a\n0.00001,1,b\n6,1,b\n")
    flags = ["t.csv", "--time", "time", "--event", "died", "--unit", "months", "--by", "arm", "--steps"]
    assert cli("fit", *flags).exit_code == 2
    assert cli("fit", *flags, "-o", "os.sjn").exit_code == 0
    assert cli("fmt", "--check", "os.sjn").exit_code == 0
    formulas = [f"survival(os_km_{arm}, {month} / 12)" for arm in "ab" for month in (1, 2, 5, 8)]
    assert values(formulas) == pytest.approx([1, 4 / 5, 4 / 15, 4 / 15, 0.5, 0.5, 0.5, 0])
