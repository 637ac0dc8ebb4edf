from pathlib import Path

import openpyxl
import pytest

from sojourn import CallError, ModelError
from sojourn.analysis.survival.reading import read_trial
from sojourn.analysis.survival.trial import TrialOptions

PLAIN = "time,died,arm\n1.5,1,b\n2,0,a\n3.25,1,a\n4,0,b\n"


def read(content, **options):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trial(Path("t.csv"), TrialOptions(**{"unit": "months", "time": "time", "event": "died"} | options))


def patients(trial):
    return {
        g.label: list(zip(g.observed.times.tolist(), g.observed.events.tolist(), strict=True)) for g in trial.groups
    }


def errors(content, **options):
    with pytest.raises(ModelError) as raised:
        read(content, **options)
    return [fault for fault in raised.value.diagnostics if fault.severity == "error"]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PLAIN, {}),
        (PLAIN.replace(",", ";").replace(".", ","), {}),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), {}),
        (f"Trial 7, final cut\n\n{PLAIN}\n,,\n", {}),
        ('"","time","died","arm"\n"1",1.5,TRUE,"b"\n"2",2,FALSE,"a"\n"3",3.25,TRUE,"a"\n"4",4,FALSE,"b"\n', {}),
        (PLAIN.replace(",1,", ",Yes,").replace(",0,", ", no ,"), {}),
        (PLAIN.replace(",1,", ",1.0,"), {}),
        (PLAIN.replace(",1,", ",2,").replace(",0,", ",1,"), {"event": "died=2"}),
        (PLAIN.replace(",1,", ",Dead,").replace(",0,", ",alive,"), {"event": "died=dead"}),
        ("time,CNSR,arm\n1.5,0,b\n2,1,a\n3.25,0,a\n4,1,b\n", {"event": None, "censored": "CNSR"}),
        (PLAIN + "-1,,c\n", {"where": 'arm != "c"'}),
    ],
)
def test_every_way_to_write_the_same_patients(content, options):
    trial = read(content, by="arm", **options)
    assert patients(trial) == {"a": [(2, 0), (3.25, 1)], "b": [(1.5, 1), (4, 0)]}
    assert not trial.warnings


@pytest.mark.parametrize(
    ("where", "times"),
    [
        ("arm=a", [2, 3.25]),
        ('arm = "a"', [2, 3.25]),
        ("arm='b'", [1.5, 4]),
        ("died=1.0", [1.5, 3.25]),
        ("time>=3.25", [3.25, 4]),
        ('arm == "a" and died == 1', [3.25]),
    ],
)
def test_where_keeps_rows_and_counts_the_others(where, times):
    trial = read(PLAIN, where=where)
    assert (trial.groups[0].observed.times.tolist(), trial.rows_left_out) == (times, 4 - len(times))


def test_a_workbooks_sheet():
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet("OS")
    for row in [("time", "died"), (1.125, True), (2, False)]:
        sheet.append(row)
    book.save("t.xlsx")
    options = {"unit": "days", "time": "time", "event": "died"}
    assert patients(read_trial(Path("t.xlsx"), TrialOptions(**options, sheet="OS"))) == {None: [(1.125, 1), (2, 0)]}
    with pytest.raises(ModelError, match="--sheet"):
        read_trial(Path("t.xlsx"), TrialOptions(**options))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("-1,1,a", "is negative"),
        (",1,a", "time is missing"),
        ("NA,1,a", "time is missing"),
        ("#DIV/0!,1,a", "time is missing"),
        ("12+,1,a", "is no number"),
        ("2021-03-04,1,a", "is no number"),
        ("inf,1,a", "is no number"),
        ("1e300,1,a", "cannot be a patient's time"),
        ("0,1,a", "at time 0"),
        ("5,,a", "does not say whether"),
        ("5,2,a", "holds `0`, `1` and `2`"),
        ("5,1,", "group is missing"),
        ("5,1,NA", "group is missing"),
        ("5,1", "2 cells"),
        ("5,5,1,a", "4 cells"),
    ],
)
def test_a_faulty_row_is_an_error_at_its_line(row, words):
    [fault] = errors(PLAIN.replace("2,0,a", row), by="arm")
    assert (fault.file, fault.line) == ("t.csv", 3) and words in fault.message


def test_one_run_reports_each_kind_of_fault_once_with_its_lines():
    missing, negative, at_zero = errors(PLAIN + "-1,0,a\n,1,a\n-2,1,a\n0,1,a\n")
    assert (missing.line, negative.line, at_zero.line) == (7, 6, 9)
    assert "1 more row, at line 8" in negative.message


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", {}, "is empty"),
        ("time,died\n", {}, "no rows"),
        (PLAIN, {"time": "tme"}, "Did you mean `time`"),
        (PLAIN, {"event": "died=dead"}, "No row has `dead`"),
        (PLAIN, {"where": "arm == b"}, "goes in quotes"),
        (PLAIN, {"where": "time > 9"}, "No row meets"),
        (PLAIN, {"where": "arm=a and died=1"}, "A condition reads"),
        (PLAIN, {"where": "time >"}, "A condition reads"),
        ('time,died\n"1,250",1\n7,0\n', {}, "two numbers"),
        ("time,died\n" + "".join(f"{n},1\n" for n in range(1, 200)), {"by": "time"}, "199 groups"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(content, options, words):
    assert any(words in f"{fault.message} {fault.hint}" for fault in errors(content, **options))


@pytest.mark.parametrize(
    ("content", "options", "line", "words"),
    [
        (PLAIN + "5,1,A\n", {"by": "arm"}, 6, "two groups"),
        (PLAIN + "5,9,a\n", {"event": "died=1"}, 6, "`0` and `9` all count"),
        (PLAIN.replace("time", "os_days"), {"time": "os_days"}, 1, "is read as months"),
        (PLAIN.replace("died", "CNSR"), {"event": "CNSR"}, 1, "is read as an event"),
        (PLAIN, {"event": None, "censored": "died"}, 1, "is read as censored"),
        (PLAIN.replace("arm", "PARAMCD"), {}, 1, "one endpoint"),
        ("time,died,age\n1,1,70\n2,1,\n3,1,50\n", {"where": "age > 60"}, 3, "1 row with no value in `age`"),
        (PLAIN + "lost to follow up in May,,\n", {}, 6, "not read"),
        ("# Trial 7\nid,time,died,arm\n1,2,1,a\n#2,3,1,a\n3,4,0,a\n", {}, 4, "not read"),
    ],
)
def test_what_may_be_misread_gives_a_warning(content, options, line, words):
    [found] = read(content, **options).warnings
    assert found.line == line and words in found.message


@pytest.mark.parametrize("labels", [["2", "10", "100"], ["control", "Drug", "NR"]])
def test_groups_are_sorted_as_numbers_or_whatever_their_case(labels):
    trial = read("time,died,arm\n" + "".join(f"1,1,{label}\n" for label in reversed(labels)), by="arm")
    assert [group.label for group in trial.groups] == labels


@pytest.mark.parametrize(
    "options",
    [
        {"unit": None},
        {"unit": "fortnights"},
        {"time": None},
        {"event": None},
        {"censored": "died"},
        {"events": 3},
        {"at_risk": Path("t.csv")},
    ],
)
def test_options_that_do_not_go_together_are_a_wrong_call(options):
    with pytest.raises(CallError) as raised:
        read(PLAIN, **options)
    assert "--" in raised.value.hint and "--" not in str(raised.value)


@pytest.mark.parametrize(
    ("content", "line", "said"),
    [
        ("time,died,AVALU\n30,1,DAYS\n45,0,DAYS\n", 2, "read as months, but the column `AVALU` says `DAYS`"),
        ("time,died\n300,1\n1800,0\n", 3, "In months, the time `1800` is 150 years"),
        ("time,died\n3,1\n999,0\n30,0\n", 3, "may be a code for a missing one"),
    ],
)
def test_times_that_cannot_be_in_their_unit_get_a_warning(content, line, said):
    (found,) = read(content).warnings
    assert found.line == line
    assert said in found.message


def test_long_follow_up_in_the_right_unit_gets_none():
    assert not read("time,died,AVALU\n400,1,Day\n999,0,Day\n", unit="days").warnings


def test_adams_several_codes_of_censoring_lead_to_the_right_flag():
    content = "time,CNSR\n1,0\n2,1\n3,2\n"
    (fault,) = errors(content, event=None, censored="CNSR")
    assert "`--event CNSR=0`" in fault.hint
    trial = read(content, event="CNSR=0")
    assert patients(trial) == {None: [(1, 1), (2, 0), (3, 0)]}
    assert "`1` and `2` all count as censored" in trial.warnings[0].message
