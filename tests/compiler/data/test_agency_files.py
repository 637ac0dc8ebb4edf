"""Files in agencies' own layouts are read unedited, and an error offers a line that reads them."""

import re
from pathlib import Path

import agency_files as files
import openpyxl
import pytest

import sojourn


def load(data, line, formula):
    if data is not None:
        Path("t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    line = line if line.startswith("table") else f'table t from "t.csv" {line}'
    return sojourn.loads(f"payoff v\n{line}\nstrategy S\n    v = {formula}\n")


def value(*arguments):
    return load(*arguments).run().to_dict()["results"][0]["payoffs"]["v"]


def warnings(*arguments):
    return [each.code for each in load(*arguments).diagnostics]


def first_error(*arguments):
    with pytest.raises(sojourn.ModelError) as caught:
        load(*arguments)
    return next(each for each in caught.value.diagnostics if each.severity == "error")


GBD_RATES = 'per 100_000 key age_name where sex_name == "Male" and metric_name == "Rate" and age_name != "<5 years"'
INFANTS = "age,q\n0-6 days,1\n7-27 days,2\n1-5 months,3\n6-11 months,4\n12-23 months,5\n2-4 years,6\n5+ years,7\n"
ALIGNED = """\
age             low    mid   high
-----------------------------------
0                 1      2      3
1 to 99                  5      6
100 and over      7             9
Source: invented
"""


@pytest.mark.parametrize(
    ("data", "clauses", "formula", "expected"),
    [
        (files.HMD, "key Age where Year == 2031", "t.Total[112]", 0.61),
        (files.HMD, "key Age where Year == 2031", "t[1] + t[1, 2]", 0.0002 + 0.00031),  # `Year` has no number
        (files.HMD, "key Year, Age", 't[2031.5, 1, "Male"]', 0.00031),
        (files.HMD.replace("\n", "\r\n"), "key Year where Age == 2", "t.Female[2030]", 0.7),
        (files.HMD, "key Year, Age interpolate", "t.Total[2030, 1.5] + t.Total[2030, 50]", 0.355175 + 0.71),
        (files.ONS, 'cells "F6:I9"', "t.qx[1]", 0.00021),
        (files.ONS, 'cells "$a$6:$d$900"', "t.qx[2]", 0.00017),
        ("sep=;\n" + files.ONS_OLDER.replace(",", ";"), 'cells "A4:A, E4:F"', "t.qx[1]", 0.00021),
        (files.SSA, "key Year, x", 't[2031, 1, "q(x)"]', 0.0003),
        (files.SSA, 'key x where Year == 2030 and "l(x)" < 100000', "t[1]", 0.0004),
        (files.SSA_WIDE, "key Year", "t[2031, 2 + 1]", 0.0002),
        (files.NCHS, 'cells "A3:D7"', "t.qx[1.99] + t.qx[2] + t.qx[50]", 1.00067),
        (files.NCHS.encode("cp1252"), 'cells "A3:D7"', "t.lx[0]", 100_000),
        ("age,q\n0–1,1\n1–5,2\n5–10,3\n10+,4\n", "", "t[4.9] + 10 * t[5]", 32),
        (files.WONDER, 'per 100_000 key "Age Groups", Sex', 't[3, "Male", "Crude Rate"]', 6e-5),
        (files.WONDER, 'key "Age Groups" where "Sex Code" == "M"', "t.Deaths[0]", 12),
        (files.WONDER, 'key "Age Groups" where Notes == "Total"', "t.Deaths[70]", 2100),
        (files.WONDER.replace("\t6.0", "\t6.0 (Unreliable)"), 'key "Age Groups", Sex', 't[3, "Male", "Crude Rate"]', 6),
        (files.GBD, GBD_RATES, "t.val[0] + t.upper[99]", 9.5e-5 + 31.25e-5),
        (files.GBD, "key sex_name, age_name where metric_id == 1", 't.val["Female", "All ages"]', 4000.5),
        (INFANTS, "key age", "t[0] + t[10 / 365] + t[29 / 365] + t[0.5] + t[1.99] + t[2]", 21),
        (files.SEER_EXPLORER, 'per 100_000 cells "A6:A10, E6:G10"', "t[11]", 0.014105),
        (files.SEER_STAT, 'key "Age recode with <1 year olds" where Sex == "Male"', "t.Count[7]", 2500),
        (ALIGNED, "", "t.mid[50] + t.high[50] + t.low[100] + t.high[100]", 27),
        ('"age" "risk of death"\n40 0.5\n41 0.25\n', "", 't[41, "risk of death"]', 0.25),
        ("Counts in 2031\nage  people\n0  100,000\n1  1,234,567\n", "", "t[0]", 100_000),
        ("stage,cost\nStage 1,250\nStage 2,300\n", "", 't["Stage 2"]', 300),
        ("0,0; 1,0\n2,5; 0,9\n", "columns time, alive interpolate", "t.alive[1.25]", 0.95),
        ("Digitised\n0 1\n2 0.9\n", 'columns time, "still alive"', 't[2, "still alive"]', 0.9),
        ("age,r\n20-24,1\n25-84,2\n85+,3\n20-85+,9\n", "", "t[90]", 3),
        ("age,r\n20 to 24,1\n20-85+,9\n25 to 84,2\n", "", "t[30]", 2),
        ("Year 2019\nWave 2\nRun 7\nage ,r\n0 ,20\n1 ,30\n\nNote: see\npage 3\ntable 4\nfigure 5\n", "", "t[1]", 30),
        ("Deaths, by age\nUtopia, 2031\nage  r\n0  1\n1  2\n2  3\n3  4\n4  5\n5  6\n", "", "t[1]", 2),
        ("país,edad,r\nPerú,0,1\nPerú,1,2\nChile,0,3\n".encode("latin-1"), 'key edad where país == "Perú"', "t[1]", 2),
    ],
)
def test_is_read_unedited(data, clauses, formula, expected):
    assert value(data, clauses, formula) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("data", "clauses", "expected"),
    [
        (files.HMD, "", {"t.Total[2031, 1]": 0.00025, "t.Total[1]": 0.00035}),
        (files.HMD, "key Age", {"t.Total[1, 2031]": 0.00025, "t.Total[1]": 0.00035}),
        (files.ONS, "", {"t.qx[1]": 0.00031, "t.qx[1] ": 0.00021}),
        (files.ONS, "key age", {"t.qx[1]": 0.00031, "t.qx[1] ": 0.00021}),
        (files.ONS_OLDER, "", {"t.qx[1]": 0.00031, "t.qx[1] ": 0.00021}),
        (files.SSA, "", {'t[2031, 1, "q(x)"]': 0.0003, 't[1, "q(x)"]': 0.0004}),
        (files.NCHS, "", {"t.qx[1]": 0.00041}),
        (files.NCHS, 'key "Age (years)"', {"t.qx[1]": 0.00041}),
        (files.WONDER, "", {'t.Deaths[3, "Male"]': 48, "t.Deaths[3]": 35}),
        (files.WONDER, 'key "Age Groups Code", Sex', {'t.Deaths[3, "Male"]': 48, "t.Deaths[3]": 35}),
        (files.GBD, "", {'t.val["Female", 2, "Rate"]': 6.5, "t.val[2]": 300.5}),
        (files.GBD, GBD_RATES.partition(" and age_name")[0], {"t.val[2]": 3.5e-5}),
        (files.SEER_EXPLORER, "", {"t[2]": 0.4, "t[2] ": 0.6}),
        (files.SEER_STAT, "", {'t.Count["Male", 2]': 17, "t.Count[2]": 28}),
        ("0,1\n2,0.9\n4,0.7\n", "", {"t[2]": 0.9}),
        ("Men\nage,q\n0,1\n1,2\n\nWomen\nage,q\n0,3\n1,4\n", "", {"t[1]": 2, "t[1] ": 4}),
        ("age,q\n0-4,1\n5+,2\nOther,3\n", "", {"t[7]": 2}),
        ("measure,age,val\nDeaths,0-4,1\nDeaths,5+,2\n", "", {"t.val[7]": 2}),
        ("cause,age,val\nFalls,0-4,1\nBurns,5+,2\n", "", {"t.val[7]": 2}),
        (None, "table t\n    age  sex  q\n    0  m  1\n    0  f  2\n    1  m  3", {'t[0, "f"]': 2}),
    ],
)
def test_each_line_that_an_error_offers_reads_the_file(data, clauses, expected):
    offered = re.findall(r"`(table t [^`]*)`", first_error(data, clauses, "t[1]").hint)
    rows = "".join(clauses.partition("\n")[1:])
    assert len(offered) >= len(expected)
    assert [value(data, line + rows, formula) for line, formula in zip(offered, expected, strict=False)] == list(
        expected.values()
    )


@pytest.mark.parametrize(
    ("data", "clauses", "formula", "words"),
    [
        (files.HMD, "key Age where Year == 2032", "t[1]", "The column `Year` has 2030 and 2031."),
        (
            files.HMD,
            "key Age where Year == 2030 and Male == 0.65",
            "t[1]",
            "In those rows, the column `Male` has 0.005",
        ),
        (files.WONDER, 'key "Age Groups" where Sex == "male"', "t[1]", 'has "Male", "Female"'),
        (files.WONDER, 'key "Age Groups" where Sex == Male', "t[1]", 'A text goes in quotes: "Male"'),
        (files.HMD, "key Age where Year == exp(1)", "t[1]", "cannot work out `exp(1)`"),
        (files.HMD, 'key Age where Year > "2030"', "t[1]", "Texts can only be compared"),
        (files.HMD, "key age", "t[1]", "Did you mean `Age`?"),
        (files.HMD, "key Age, Age", "t[1]", "listed twice"),
        (files.HMD, "key Year, Age", "t.Male[5]", "Write `t.Male[Year, Age]`"),
        (files.HMD, "key Year, Age", "t.Male[2030, 5]", "row `2030, 2+`, where it is empty"),
        (files.HMD, "key Year, Age", "t.Male[2033, 0]", "the `Year` 2033 is outside"),
        (files.WONDER, 'key "Age Groups", Sex', 't.Deaths["Male", 2]', "The keys come in this order"),
        (files.WONDER, 'key "Age Groups", Sex', 't.Deaths[2, "male"]', "Did you mean `Male`?"),
        (files.WONDER, 'key "Age Groups", Sex', 't.Deaths[0, "Female"]', "line 2 of `t.csv` has `Suppressed`"),
        (files.WONDER, 'key "Age Groups" where Sex == "Male"', "t.Sex[2]", "holds no numbers"),
        (files.SEER_EXPLORER, 'cells "A6:D10"', "t[0]", "has `^`"),
        (files.GBD, GBD_RATES, "t[2]", "This would read the first column of `t`, which is `measure_id`"),
        (files.ONS, 'cells "A6"', "t[1]", "not a range of cells"),
        (files.ONS, 'cells "A60:B70"', "t[1]", "from A1 to I9"),
        (files.ONS, 'cells "A6:A9, G7:G9"', "t[1]", "do not cover the same rows"),
        ("0,1\n2,0.9\n", "columns a, b, c", "t[1]", "names 3 columns, but the file has 2"),
        ("age,q\n40-45,1\n45-50,2\n", "key age", "t[42]", "overlap"),
        ("age,q\n70-79,1\n80-85+,2\n", "clamp", "t[82]", "`80-85+` is not a number or a band"),
        ("age a b c\n0 1.0 2.0 3.0\n1 5.0 6.0\n", "", "t.b[0]", "do not line up"),
        (ALIGNED, "", "t.low[50]", "where it is empty"),
        ("name,cost\nA,1\nB,tbc\n", "", 't["B"]', "line 3 of `t.csv` has `tbc`"),
        ("name,cost\nA,1\nC,3\nC,4\n", "", 't["C"]', "lines 3 and 4"),
        ("t,s\n0,1\n3,0.5\n3,0.8\n", "", "t[1]", "has a row already"),
        ("t,s\n0,1\n3,0.9\n4,0.8\n3,0.7\n", "", "t[1]", "has a row already"),
        ("t,s,u\n0,1,1\n3,1,1\n3,0.8,0.8\n", "", "t[1]", "has a row already"),
        ("age,w\n0,0.5\n1,120 (8%-17%)\n", "", "t[0]", "is not a number"),
    ],
)
def test_is_refused_with_the_cause(data, clauses, formula, words):
    fault = first_error(data, clauses, formula)
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.parametrize(
    ("data", "clauses", "formula", "codes"),
    [
        (files.HMD, "key Year, Age", "t.Total[2031, 1]", []),
        (files.SSA, "key Year, x", 't[2031, 1, "q(x)"]', []),
        (files.WONDER, 'per 100_000 key "Age Groups" where Sex == "Female"', 't[3, "Crude Rate"]', []),
        (files.WONDER, 'key "Age Groups" where Sex == "Female"', 't[3, "Crude Rate"]', ["data-scale"]),
        (files.GBD, GBD_RATES.removeprefix("per 100_000"), "t.val[2]", ["data-scale", "data-skipped", "data-skipped"]),
        ("Deaths per 100,000\n\nage,r\n0,1\n1,2\n", 'cells "A3:B5"', "t[0]", ["data-scale"]),
        ("sex,age,r,change (%)\nm,0,1,5\nm,1,2,6\n", "key age", "t.r[0]", []),
        ("sex,age,r,change (%)\nm,0,1,5\nm,1,2,6\n", "key age", 't[0, "change (%)"]', ["data-scale"]),
        ("sex,age,r\nm,0,1\nf,1,2\n", 'key age where sex == "m" or sex == "F"', "t[0]", ["data-filter"]),
        ("year,age,r\n2031,0,1\n2O31,1,2\n2031,2,3\n", "key age where year == 2031", "t[0]", ["data-filter"]),
        (files.SSA_WIDE, "key Year", "t[2031, 2]", ["data-keys"]),
        (files.NCHS, 'cells "A3:D7"', "t.qx[1]", []),
        (files.GBD, "key age_id where sex_id == 1 and metric_id == 1", "t.val[20]", ["data-keys"]),
        ("sex,age,r\nm,0,1\nm,1,1\nm,2,1\nf,0,2\nf,2,2\n", "key sex, age", 't["f", 1]', ["data-keys"]),
        ("age,r\n" + "".join(f"{age},1\n" for age in range(12) if age != 7), "key age", "t[7]", ["data-keys"]),
        ("sex,age,r\n" + "".join(f"{s},{a},1\n" for s in "mf" for a in (0, 1, 5, 10)), "key sex, age", 't["f", 7]', []),
    ],
)
def test_warns_only_of_what_could_change_a_number(data, clauses, formula, codes):
    assert warnings(data, clauses, formula) == codes


def test_a_step_falls_at_its_key_and_lines_lead_to_both_its_ends():
    curve = "t,s\n0,1\n2,0.9\n2,0.6\n4,0.5\n4,0.2\n"
    assert [value(curve, "", f"t[{at}]") for at in (1.9, 2, 4, 5.9)] == [1, 0.6, 0.2, 0.2]
    assert [value(curve, "interpolate", f"t[{at}]") for at in (1, 2, 3, 4)] == pytest.approx([0.95, 0.6, 0.55, 0.2])
    arms = "arm,t,s\nA,0,1\nA,2,1\nA,2,0.6\nB,0,1\nB,2,0.9\n"
    assert value(arms, "key arm, t", 't["A", 2] + t["B", 2]') == 1.5
    assert value(arms, 'key t where arm == "A"', "t[2]") == 0.6


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("0.12 (0.08-0.17)", [0.12, 0.08, 0.17]),
        ("0·12\n(0·08–0·17)", [0.12, 0.08, 0.17]),
        ("0,12 [0,08; 0,17]", [0.12, 0.08, 0.17]),
        ("0.12 (0.08,0.17)", [0.12, 0.08, 0.17]),
        ("12% (95% CI 8 to 17)", [0.12, 0.08, 0.17]),
        ("-0.5 (-0.9--0.1)", [-0.5, -0.9, -0.1]),
        ("1 234 (1 100–1 300)", [1234, 1100, 1300]),
    ],
)
def test_an_estimate_brings_its_interval(cell, expected):
    data = f'name,w,n\nA,"{cell}",7\nB,"{cell}",8\n'
    assert [value(data, "", f't.{name}["A"]') for name in ("w", "w_low", "w_high")] == expected
    assert value(data, "", 't["A", 2]') == 7


def test_an_interval_can_be_a_param_s_range():
    Path("t.csv").write_text("name,w\nA,0.12 (0.08-0.17)\n")
    model = load(None, 'table t from "t.csv"\nparam t.w range t.w_low .. t.w_high', 't["A"]')
    assert "0.17" in model.tornado(on="v").to_frame().to_csv()


def test_a_column_that_only_a_range_reads_is_checked_too():
    Path("t.csv").write_text("age;w;high\n0;1;2,5\n1;1;2.5\n")
    line = 'table t from "t.csv" key age'
    assert value(None, line, "t.w[0]") == 1
    with pytest.raises(sojourn.ModelError, match="has a decimal point, but `2,5` has a comma"):
        load(None, line + "\nparam t.w range 0 .. t.high", "t.w[0]")


def test_a_bad_cell_among_named_rows_leaves_the_others_readable():
    assert value("name,n,cost\nA,1,5\nB,2,tbc\nC,3,1\nC,4,2\n", "", 't.cost["A"] + t.n["B"]') == 7


def test_cells_of_a_workbook_have_its_addresses():
    book = openpyxl.Workbook()
    for row, cells in enumerate([["Males", None, None, "Females"], ["x", "q", None, "x", "q"], [0, 1, None, 0, 3]], 5):
        for column, cell in enumerate(cells, 2):
            book.active.cell(row, column, cell)
    book.save("t.xlsx")
    offered = re.findall(r"`(table t [^`]*)`", first_error(None, 'table t from "t.xlsx" key x', "t[0]").hint)
    assert offered == [f'table t from "t.xlsx" cells "{cells}" key x' for cells in ("B6:C7", "E6:F7")]
    assert [value(None, line, "t[0]") for line in offered] == [1, 3]


def test_the_sheet_that_an_error_offers_has_numbers():
    book = openpyxl.Workbook()
    book.active["A1"] = "Contents"
    for cells in (["x", "q"], [0, 0.5], [1, 0.25]):
        (book["2031"] if "2031" in book else book.create_sheet("2031")).append(cells)
    book.save("t.xlsx")
    assert '`sheet "2031"`' in first_error(None, 'table t from "t.xlsx"', "t[0]").hint


def test_a_file_that_has_changed_is_read_anew():
    assert [value(f"a,b\n0,{number}\n", "", "t[0]") for number in (1, 2)] == [1, 2]


@pytest.mark.parametrize("word", ["key", "cells", "columns", "params", "where"])
def test_the_new_words_stay_free_as_names(word, totals):
    assert totals(f"payoff {word}\nstrategy S\n    {word} = 1") == {word: 1}
    assert totals(f"payoff v\nparam {word} = 2\nstrategy S\n    {word}: 1\n        v = {word}") == {"v": 2}
    table = f"table {word} key {word} where {word} > 0\n    x  {word}\n    3  1\n    4  0\n"
    assert totals(f"payoff v\n{table}strategy S\n    v = {word}[1]") == {"v": 3}
    chain = f"payoff v\nhorizon 1 year\ntiming start\nstart {word}\nstate {word} absorbing\n    v = 4"
    assert totals(chain) == {"v": 4}
