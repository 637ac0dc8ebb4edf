import pytest
import xlsxwriter

import sojourn


def reading(formula, table):
    return f"payoff v\n{table}\nstrategy S\n    v = {formula}\n"


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 2, 1, row)


@pytest.mark.parametrize(
    "saved",
    [
        b"age,men,all women\n40-44,2,1.5\n45+,4,\n",
        b'\xef\xbb\xbf"age","men","all women"\r\n"40-44", 2, 1.5\r\n\r\n45+,4,-\r\n,,\r\n',
        b"age;men;all women\n40-44;2;1.5\n45+;4;\n",
        b"age,men,all women,,\n45+,400%,,,\n40 - 44,2,1.5,,\n",
        "age\tmen\tall women\n40–44\t2\t1.5\n45+\t4\t\n".encode("utf-16"),
    ],
)
def test_csv(saved, here, totals):
    (here / "data").mkdir()
    (here / "data" / "t.csv").write_bytes(saved)
    text = reading('t[44.5] + 10 * t.men[99] + 100 * t[40, "all women"]', 'table t from "t.csv" per 10')
    assert totals(text, folder="data")["v"] == pytest.approx(0.2 + 4 + 15)


def test_data_lies_beside_the_model(here):
    (here / "models").mkdir()
    (here / "models" / "t.csv").write_text("x,y\n1,7\n")
    (here / "t.csv").write_text("x,y\n1,8\n")
    (here / "models" / "m.sjn").write_text(reading("t[1]", 'table t from "t.csv"'))
    assert sojourn.load("models/m.sjn").run().to_dict()["results"][0]["payoffs"] == {"v": 7}


def test_workbook(here, totals, faults):
    workbook("in.xlsx", Notes=[["About"]], Life=[["age", "risk"], [40, 0.1 / 3], [45, "5%"], [50, None]])
    life = 'table t from "in.xlsx" sheet "Life"'
    assert totals(reading("t[41] + t[45]", life))["v"] == pytest.approx(0.1 / 3 + 0.05, rel=1e-15)
    assert "empty" in faults(reading("t[50]", life))[0].message
    assert faults(reading("t[41]", life.replace("Life", "life")))[0].hint == "Did you mean `Life`?"
    assert "several sheets" in faults(reading("t[41]", 'table t from "in.xlsx"'))[0].message


def test_a_bad_cell_is_placed_in_its_own_file(here, faults):
    workbook("in.xlsx", Life=[["age", "risk"], [40, 0.1], [45, "high"]])
    (here / "t.csv").write_text('age,risk\n\n40,"1,100"\n')
    found = faults(reading("t[40] + u[40]", 'table t from "in.xlsx"\ntable u from "t.csv"'))
    assert [(fault.file, fault.line) for fault in found] == [("in.xlsx[Life]", 5), ("t.csv", 3)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.xlsx", b"age,risk\n"),
        ("t.csv", b""),
        ("t.csv", b"PK\3\4\0"),
        ("t.csv", b'a,b\n1,"2\n'),
        ("t.csv", b"a,b\n1,nan"),
    ],
)
def test_unreadable_data(name, content, here, faults):
    (here / name).write_bytes(content)
    (fault,) = faults(reading("t[1]", f'table t from "{name}"'))
    assert fault.severity == "error"


STEPS = "\n    x   y   z\n    0   10  1\n    5   20  2\n    15  40  -"


@pytest.mark.parametrize(
    ("options", "formula", "value"),
    [
        ("", "t[24.9]", 40),
        ("", "t[25]", None),
        ("", "t[-0.1]", None),
        ("", "t[p * 50 - 10]", 20),
        ("", "t[0, 1 + (p > 0)]", 1),
        ("", 't[0, if(p > 1, "z", "y")]', 10),
        ("", "t[0, p]", None),
        ("clamp", "t[-9] + t[99]", 50),
        ("clamp", "t[0 / (p - p)]", None),
        ("interpolate", "t[10] + t[15]", 70),
        ("interpolate", "t[15.1]", None),
        ("interpolate", "t.z[5]", 2),
        ("interpolate", "t.z[6]", None),
    ],
)
def test_keys(options, formula, value, totals):
    text = reading(formula, f"param p = 0.3\ntable t {options}{STEPS}")
    if value is None:
        with pytest.raises(sojourn.ModelError):
            totals(text)
    else:
        assert totals(text) == {"v": value}


def test_a_life_table_mixes_single_years_and_bands(totals):
    table = "table t\n    age  q\n    0    1\n    1-4  2\n    5+   3"
    assert totals(reading("t[0.9] + 10 * t[4.9] + 100 * t[5]", table)) == {"v": 321}


def test_an_empty_column_of_keys_is_named(here, faults):
    (here / "t.csv").write_text("key,a,b\n,1,2\n,3,4\n")
    assert [found.message for found in faults('table t from "t.csv"\npayoff v\nstrategy S\n    v = t.a[1]')] == [
        "This row has no key."
    ]
