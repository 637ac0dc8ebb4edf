"""A table with several keys gives what a plain search of its rows gives, in every part of the product."""

import itertools
import math
import random
from pathlib import Path

import numpy as np
import pytest
from office import differing_cells, edited, needs_office, recalculate, results_in, sheets_of

import sojourn
from sojourn.compiler.data.tables import read_table
from sojourn.grammar.diagnostics import Diagnostics, Source
from sojourn.grammar.parser import parse
from sojourn.grammar.sources import SourceProvider
from sojourn.runtime.ir.term_factory import Terms
from sojourn.workbook.worksheets import ALL_PASS

RISKS = {(year, age, sex): (year - 2029) * (age - 58) / (100 if sex == "m" else 200)
         for year in (2030, 2032) for age in (60, 62, 64) for sex in "mf"}  # fmt: skip
LIFE = "year,age,sex,q\n" + "".join(f"{year},{age},{sex},{q}\n" for (year, age, sex), q in RISKS.items())
MODEL = """\
payoff years
horizon 4 years
timing start
table life from "life.csv" key year, age, sex
let age = 60 + _stage
subgroup Men
    weight 0.5
    let sex = "m"
subgroup Women
    weight 0.5
    let sex = "f"
start Alive
state Alive
    years = 1
    -> Dead: life.q[2030 + _stage, age, sex]
    -> Alive: #
state Dead absorbing
"""


@pytest.fixture(autouse=True)
def life(here):
    Path("life.csv").write_text(LIFE)


def years_lived(sex, risks=RISKS):
    alive = np.cumprod([1, *(1 - risks[2030 + t // 2 * 2, 60 + t // 2 * 2, sex] for t in range(3))])
    return alive.sum()


def years_in(result):
    return [row["payoffs"]["years"] for row in result.to_dict()["results"]]


def search(rows, keys, *, interpolate, clamp):
    """The value for the keys (number, name, number), by narrowing the rows down one key at a time."""
    rows = [row for row in rows if row[1] == keys[1]]
    for place in (0, 2):
        starts, key, between = sorted({row[place] for row in rows}), keys[place], interpolate and place == 2
        if not starts:
            return math.nan
        if clamp:
            key = min(max(key, starts[0]), starts[-1])
        end = starts[-1] if between or len(starts) == 1 else 2 * starts[-1] - starts[-2]
        if key != starts[-1] and not starts[0] <= key < end:
            return math.nan
        if between:
            return np.interp(key, starts, [row[3] for row in sorted(rows)])
        rows = [row for row in rows if row[place] == max(start for start in starts if start <= key)]
    return rows[0][3]


@pytest.mark.parametrize("seed", range(24))
def test_a_look_up_finds_what_a_plain_search_finds(seed):
    chooser, interpolate, clamp = random.Random(seed), bool(seed & 1), bool(seed & 2)
    places = chooser.sample(list(itertools.product((1, 2, 5), "abc", (0, 1, 3, 4))), chooser.randint(1, 30))
    rows = [(*place, chooser.random()) for place in places]
    line = f"table t key x, name, y {'interpolate' * interpolate} {'clamp' * clamp}\n    x  name  y  v\n"
    text = line + "".join(f"    {' '.join(map(str, row))}\n" for row in rows)
    terms = Terms()
    table = read_table(parse(Source("m.sjn", text), Diagnostics()).body[0], SourceProvider(), terms)
    asked = list(itertools.product((0, 1, 2.5, 5, 7.5, 9), "abcd", (-1, 0, 0.25, 3, 4, 4.5, 9)))
    xs, names, ys = zip(*asked, strict=True)
    found = table.rows(np.array(xs), np.array([float(terms.code(name)) for name in names]), np.array(ys))
    values = np.where(np.isnan(found), np.nan, np.interp(found, range(len(rows)), table.columns[0].cells))
    np.testing.assert_allclose(values, [search(rows, keys, interpolate=interpolate, clamp=clamp) for keys in asked])


def test_by_the_clock():
    assert years_in(sojourn.loads(MODEL).run()) == pytest.approx([years_lived("m"), years_lived("f")])


def test_by_person():
    by_person = MODEL.replace("age, sex]", 'age, if(is_man, "m", "f")]').replace('let sex = "m"', "")
    by_person = by_person.replace('let sex = "f"', "") + "trait is_man ~ bernoulli(0.25)\n"
    expected = 0.25 * years_lived("m") + 0.75 * years_lived("f")
    assert years_in(sojourn.loads(by_person).simulate(people=20_000, workers=1))[0] == pytest.approx(expected, abs=0.02)


def test_each_cell_of_a_column_can_be_a_param():
    model = sojourn.loads(MODEL + "param life.q ~ beta range ±10%")
    assert years_in(model.run()) == pytest.approx([years_lived("m"), years_lived("f")])
    psa = model.psa(draws=400, workers=1)
    assert psa.to_dict()["results"][1]["mean"]["years"] == pytest.approx(years_lived("f"), abs=0.002)


@pytest.mark.parametrize("in_subgroups", [False, True])
def test_targets_take_their_rows_by_every_key(in_subgroups):
    model = MODEL.replace("life.q[2030 + _stage, age, sex]", 'if(sex == "m", p_men, p_women)')
    model = model.replace('table life from "life.csv" key year, age, sex', "table seen key sex, age\n    sex age share")
    seen = "".join(f"\n    {sex} {60 + t} {(1 - p) ** t}" for sex, p in (("m", 0.2), ("f", 0.1)) for t in (1, 2, 3))
    target = "target alive = seen.share by sex, age ~ normal(sd=0.001)\n"
    model = model.replace("age share", "age share" + seen) + "measure alive = count(Alive) over count(Alive, Dead)\n"
    model += "param p_men ~ uniform(0, 0.5)\nparam p_women ~ uniform(0, 0.5)\ncalibrate p_men, p_women\n"
    model = model.replace("    weight 0.5\n", "    weight 0.5\n    " + target) if in_subgroups else model + target
    fit = sojourn.loads(model).calibrate(draws=200, workers=1).to_dict()
    assert len(fit["targets"]) == 6
    assert list(fit["best"].values()) == pytest.approx([0.2, 0.1], abs=0.002)


def test_a_target_must_give_every_key():
    target = "measure alive = count(Alive)\ntarget alive = life.q by age ~ normal(sd=1)"
    with pytest.raises(sojourn.ModelError, match="`by year, age, sex`"):
        sojourn.loads(MODEL + target)


def test_a_diff_names_the_cell_and_gives_its_effect():
    Path("other.csv").write_text(LIFE.replace("2030,60,f,0.01", "2030,60,f,0.5"))
    old, new = (MODEL.replace("life.csv", name) for name in ("life.csv", "other.csv"))
    diff = sojourn.loads(old).diff(sojourn.loads(new.replace("years = 1", "years = 2")))
    assert "q[2030, 60, f]" in str(diff.to_dict())
    effect = (years_lived("f", RISKS | {(2030, 60, "f"): 0.5}) - years_lived("f")) / 2  # on the pooled row
    assert f"{effect:.5f}" in str(diff)


def test_a_report_shows_the_rows_that_are_kept():
    only_men = MODEL.replace("age, sex\n", 'age where sex == "m"\n').replace("age, sex]", "age]")
    sojourn.loads(only_men).report(draws=0, workers=1).save("report.html")
    page = Path("report.html").read_text()
    assert "0.18" in page and "0.09<" not in page


def test_an_age_that_counts_cycles_is_noticed_in_any_key():
    monthly = MODEL.replace("horizon 4 years", "cycle 1 month\nhorizon 4 months").replace("let age = 60 + _stage\n", "")
    model = sojourn.loads(monthly.replace("2030 + _stage, age,", "2030, 60 + _stage,"))
    assert "units" in [warning.code for warning in model.diagnostics]


@needs_office
def test_a_workbook_finds_the_same_rows_and_follows_a_changed_cell(tmp_path):
    curve = "table km interpolate\n    t s\n    0 1\n    2 0.9\n    2 0.5\n    5 0.2\n"
    models = {
        "plain": MODEL,
        "lines": MODEL.replace("age, sex\n", "age, sex interpolate clamp\n").replace(
            "age, sex]", "3 * age - 123, sex]"
        ),
        "steps": MODEL.replace("years = 1", "years = km[_stage]") + curve,
        "open": MODEL.replace("years = 1", "years = u[_stage]") + "table u interpolate\n    t v\n    0 1\n    2+ 0.5\n",
    }
    for name, text in models.items():
        sojourn.loads(text).workbook().save(f"{name}.xlsx")
    files = [edited(f"{name}.xlsx", tmp_path / f"blank_{name}.xlsx", {}) for name in models]
    first_of_women = list(sojourn.loads(MODEL)._checked.lookups.tables["life"].keys).index("2030, 60, f")
    files.append(edited("plain.xlsx", tmp_path / "changed.xlsx", {("life.q", first_of_women): 0.5}))
    computed = list(map(sheets_of, recalculate(files, tmp_path)))
    for name, sheets in zip(models, computed, strict=False):
        assert differing_cells(sheets_of(f"{name}.xlsx"), sheets) == []
        assert sheets["Results"][1][0] == ALL_PASS
    changed = [cells[1] for cells, _ in results_in(computed[-1])]
    assert changed[:2] == pytest.approx([years_lived("m"), years_lived("f", RISKS | {(2030, 60, "f"): 0.5})])
