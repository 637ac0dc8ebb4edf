"""Places know their file."""

from pathlib import Path

import pytest

from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Location, Source, Span, describe_line
from sojourn.grammar.sources import SourceProvider
from sojourn.results.check import CheckResult

PART = str(Path("parts/part.sjn"))


def check_joined(main, part, **others):
    """Check a model whose main file ends by using `parts/part.sjn`."""
    texts = {"main.sjn": main + 'use "parts/part.sjn"\n', PART: part} | others
    sources = SourceProvider(buffers={Path(name): text for name, text in texts.items()})
    return check_model(Request(sources.read_main(Path("main.sjn"), "main.sjn"), sources))


def strategy(name, first, second):
    return f"strategy {name}\n    one: {first}\n        cost = 1\n    two: {second}\n"


def test_faults_at_the_same_offset_of_two_files_stay_apart():
    report = check_joined("strategy A\n    cost = x\npayoff cost\n", "strategy B\n    cost = y\n")
    assert [(fault.file, fault.line, fault.message) for fault in report.diagnostics] == [
        ("main.sjn", 2, "`x` is not defined."),
        (PART, 2, "`y` is not defined."),
    ]
    assert f"--> {PART}:2:12" in str(report.diagnostics[1])


def test_verdicts_on_the_same_line_of_two_files_stay_apart():
    report = check_joined(strategy("A", 0.5, 0.5) + "payoff cost\n", strategy("B", 0.5, 0.6))
    assert list(report.verdicts.items()) == [(Location("", 1), "proved"), (Location(PART, 1), "refuted")]
    assert [(fault.code, fault.file) for fault in report.diagnostics] == [("sum", PART)]
    result = CheckResult(report.diagnostics, report.verdicts)
    assert result.to_dict()["nodes"] == [
        {"line": 1, "verdict": "proved"},
        {"file": PART, "line": 1, "verdict": "refuted"},
    ]
    assert result.verdicts == {1: "proved"}
    assert "2 chance nodes" in result.summary


@pytest.mark.parametrize(
    ("main", "part", "file", "words"),
    [
        ("payoff cost\nstrategy A\n", "payoff cost\n", "main.sjn", f"is already given on line 1 of `{PART}`."),
        ("strategy A\n", "payoff cost\npayoff cost\n", PART, "is already given on line 1."),
        (
            "subtree T(a)\n    cost = a\npayoff cost\n",
            "strategy A\n    -> T(1, 2)\n",
            PART,
            "Line 1 of `main.sjn` declares",
        ),
        (
            "strategy A\n    cost = big\npayoff cost\n",
            "let zero = 0\nlet big = 1 / zero\n",
            PART,
            "Line 2 of `main.sjn`",
        ),
    ],
)
def test_a_message_names_the_file_of_a_line_only_if_it_is_another(main, part, file, words):
    (fault,) = check_joined(main, part).diagnostics
    assert fault.file == file
    assert words in f"{fault.message} {fault.hint}"


def test_each_file_finds_its_tables_in_its_own_folder():
    main = 'table outer from "t.csv"\npayoff cost\nstrategy A\n    cost = outer.v[0] + inner.v[0]\n'
    tables = {"t.csv": "k,v\n0,1\n", "parts/t.csv": "k,v\n0,20\n"}
    model = check_joined(main, 'table inner from "t.csv"\n', **tables).model
    assert model.base_case.totals.item() == 21
    assert model.files == [Path(PART), Path("t.csv"), Path("parts/t.csv")]


def test_a_flag_or_a_data_file_sees_the_main_file_as_home():
    line = Span(Source("main.sjn", "a\nb"), 2, 3)
    assert describe_line(line, Span(Source("--set", "x=1"), 0, 1)) == describe_line(line) == "line 2"
