"""The commands for reviewers do not repeat what loading the model has done."""

from pathlib import Path

import pytest
from trex import chance, decision, end, write

import sojourn
from sojourn.analysis.cea.rollback import Rollback
from sojourn.analysis.validation import validate

OPTIONS = """
payoff cost
payoff qaly
compare cost per qaly wtp 100
param price = 50 range ±20%
strategy Old
    qaly = 1
strategy New
    option Treat
        cost = price
        qaly = 2
    option Wait
        qaly = 1.1
"""


@pytest.fixture
def calls(monkeypatch):
    """Record the calls of a function from now on."""

    def record(owner, name):
        made, function = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **keywords: made.append(args) or function(*args, **keywords))
        return made

    return record


def test_a_report_compiles_only_the_audits_two_variants(calls):
    model = sojourn.loads(OPTIONS)
    compiled, searched = calls(validate, "compile_model"), calls(validate, "warn_of_ranges")
    model.report(draws=0).save("report.html")
    assert 'type="range"' in Path("report.html").read_text(encoding="utf-8")
    assert (len(compiled), len(searched)) == (2, 0)


def test_a_report_does_not_check_an_import_again(calls):
    model = sojourn.load(write(decision(chance("Drug", end("cure", "5", 1)))))
    searched = calls(validate, "warn_of_ranges")
    model.report(draws=0)
    assert not searched


def test_a_report_sees_that_a_data_file_has_changed():
    Path("fee.csv").write_text("k,v\n0+,100\n")
    model = sojourn.loads('payoff cost\ntable fee from "fee.csv"\nstrategy A\n    cost = fee[0]\n')
    model.report(draws=0)
    Path("fee.csv").write_text("k,v\n0+,101\n")
    with pytest.raises(sojourn.ModelError, match="have changed since"):
        model.report(draws=0)


def test_an_audit_parses_no_more_often_for_more_scenarios(calls):
    counts, parsed = [], calls(validate, "parse_model")
    for size in (1, 9):
        scenarios = "".join(f"scenario S{number}\n    let price = {number}\n" for number in range(size))
        model = sojourn.loads(f"{OPTIONS}param idle = 3\n{scenarios}")
        parsed.clear()
        model.audit()
        counts.append(len(parsed))
    assert counts[0] == counts[1]


def test_a_drawing_rolls_back_only_the_leaves(calls):
    rolled = calls(Rollback, "expected_payoffs")
    sojourn.loads(OPTIONS).diagram("tree")
    assert len(rolled) == 3
