"""The oddities of agencies' exports: wrapped notes, periods beside their years, and changes of territory."""

import re
from pathlib import Path

import agency_files as files
import pytest

import sojourn

WONDER = (
    '"Notes"\t"Age"\tDeaths\tCrude Rate\n\t"< 1 year"\t30\t1.5\n\t"1-4 years"\t40\t2.5\n'
    '"---"\n"Calculate Rates Per: 100,000"\n"1. These replace the figures of May 4,"\n"2031."\n"2. See the help."\n'
)
POPULATION = "Utopia, Population size\n\n  Year   Age   Total\n" + "".join(
    f"  {year:5}  {age:3}   {place}{age[0]}\n"
    for place, year in enumerate(["2030", "2031-", "2031+", "2032"], 1)
    for age in ("0", "1+")
)
SEER_STAT = "".join(
    f'"{year}","00 years",{place}.25,7\n"{year}","01+ years",{place}.5,8\n"{year}","Unknown",~,0\n'
    for place, year in enumerate(["2030-2031", "2030", "2031"], 1)
)
NAMES = "columns year, age, rate, count"
WHO = ',,"2031","2030"\nIndicator,Age Group,Male,Male\nnMx,&lt;1 year,0.5,0.6\nnMx,1-4  years,0.25,0.3\n'
WIDE = "Risk of death, by age\nYear,0,1,2\n2030,0.1,0.2,0.3\n2031,0.4,0.5,0.6\n"


def read(data, line, formula):
    """The formula's value, and the codes of the warnings."""
    Path("t.csv").write_text(data)
    line = line if line.startswith(("table", "params")) else f'table t from "t.csv" {line}'
    model = sojourn.loads(f"payoff v\n{line}\nstrategy S\n    v = {formula}\n")
    return model.run().to_dict()["results"][0]["payoffs"]["v"], [each.code for each in model.diagnostics]


@pytest.mark.parametrize(
    ("data", "clauses", "formula", "expected", "codes"),
    [
        (WONDER, "per 100_000 key Age", 't[2, "Crude Rate"]', 2.5e-5, []),
        (WONDER + '"3. Rates are "rough" here."\n', "per 100_000 key Age", 't[2, "Crude Rate"]', 2.5e-5, []),
        (WONDER, "per 100_000 key Age", "t.Deaths[2]", 4e-4, ["data-per"]),
        ("age,deaths\n0,5\n1,6\n", "per 1000 key age", "t.deaths[1]", 0.006, []),
        (POPULATION, "key Year, Age", "t[2031, 1] + t[2032, 0]", 31 + 40, ["data-skipped"]),
        (POPULATION, "key Age where Year == 2032", "t[1]", 41, []),
        (POPULATION, 'key Age where Year == "2031-"', "t[1]", 21, []),
        (POPULATION, 'key Year, Age where Year != "2031-"', "t[2031, 1]", 31, []),
        (SEER_STAT, f"{NAMES} key age where year == 2030", "t.rate[5]", 2.5, ["data-skipped"]),
        (SEER_STAT, f"{NAMES} key year, age", "t.rate[2030, 0]", 2.25, ["data-skipped"] * 2),
        ("year,r\n2030-2034,1\n2035-2039,2\n", "where year == 2035", "t[2036]", 2, []),
        ("m,s\n12,100.0%*#\n24,90.0%\n36,#+\n48,+\n", "", "t[12] + t[24]", 1.9, ["data-footnote"]),
        (WHO, 'cells "A2:C4" key "Age Group"', "t[0.5]", 0.5, []),
        ("x,mx,qx\n0,0.3,0.2\n1,0.1,0.09\n2,0.2,0.18\n", 'cells "B1:C4" clamp', "t[1]", 0.2, ["data-keys"]),
        ('y,"Rate per 1,000"\n0,5\n1,6\nNote: see the Percent Change\n', "per 1000", "t[1]", 0.006, []),
        ("age,2030,2031\n0,1,2\n1,3,4\n", "", "t[1, 2]", 4, []),
        ("name,n\na,1\nb,2\n~c,\n", "", "sum(1 for row in t)", 3, []),
        ("name,value,dist,se\np,200,gamma,10%\n", 'params from "t.csv"', "p", 200, ["data-percent"]),
        ("name,value,dist,se\np,20%,beta,2%\n", 'params from "t.csv"', "p", 0.2, []),
        ("Parameter,Variable,Value\nRisk of death,p,0.2\n", 'params from "t.csv"', "p", 0.2, ["data-skipped"]),
    ],
)
def test_is_read_with_these_warnings(data, clauses, formula, expected, codes):
    assert read(data, clauses, formula) == (pytest.approx(expected, rel=1e-12), codes)


@pytest.mark.parametrize(
    ("data", "clauses", "formula", "expected"),
    [
        (POPULATION, "", "t[2032, 1]", 41),
        (SEER_STAT, "", "t.value2[2031, 0]", 3.25),
        (WHO, "", "t[2]", 0.25),
        (WIDE, "", 't[2031, "1"]', 0.5),
        (files.ONS, 'cells "F7:I9"', "t.qx[1]", 0.00021),
    ],
)
def test_the_first_line_that_the_error_offers_reads_the_file(data, clauses, formula, expected):
    with pytest.raises(sojourn.ModelError) as caught:
        read(data, clauses, formula)
    offered = re.findall(r"`(table t [^`]*)`", caught.value.diagnostics[0].hint)
    assert read(data, offered[0], formula)[0] == expected


def test_a_year_with_two_territories_is_not_chosen_in_silence():
    with pytest.raises(sojourn.ModelError, match="`Year` tells the rows apart"):
        read(POPULATION, "key Age where Year == 2031", "t[1]")


def hint_of(data, formula):
    with pytest.raises(sojourn.ModelError) as raised:
        read(data, "", formula)
    return raised.value.diagnostics[0].hint


def test_no_line_is_offered_that_only_puts_the_error_off():
    assert "cells" not in hint_of('k,v\n1,"120,000"\n', "t[1]")


def test_a_line_that_passes_over_a_faulty_column_says_so():
    data = 'k,v,w\n1,"120,000",3\n2,5,4\n'
    offer = re.search("If the model does not need this column, write `(.*)`", hint_of(data, "t.w[2]"))
    assert read(data, offer[1], "t.w[2]") == (4, [])


@pytest.mark.parametrize(("clauses", "first", "second"), [("", '"a"', '"b"'), ("key k", "1", "2")])
def test_an_ambiguous_cell_is_an_error_only_where_it_is_read(clauses, first, second):
    data = f'k,v\n{first},"120,000"\n{second},5\n'
    assert read(data, clauses, f"t[{second}]") == (5, [])
    with pytest.raises(sojourn.ModelError, match=r"may mean 120000 or 120\.000") as raised:
        read(data, clauses, f"t[{first}]")
    assert len(raised.value.diagnostics) == 1
